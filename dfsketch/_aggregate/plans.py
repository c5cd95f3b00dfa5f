"""What a call computes: its rows, its keys and its outputs."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple, TypeVar, cast

import pyarrow as pa

from dfsketch._aggregate.outputs import AnyOutput, Exact, Merged, Sketched
from dfsketch._base.errors import IncompatibleSketchError, naming
from dfsketch._engine.merge import Fold, merge_bodies, merge_groups, merge_runs, sort_by_group
from dfsketch._engine.morsels import Groups
from dfsketch._filters.filter_tree import Filter
from dfsketch._format import cells
from dfsketch._operations.column_operations import Output, sketch_estimates
from dfsketch._operations.durations import Duration
from dfsketch._sources.needs import Form, Needs, Use
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family

# Output name to a state for each group. Until `finish`, the bodies may be drafts.
States = dict[Hashable, Sketches]

Item = TypeVar("Item")

GROUPING = "grouping"  # The column that tells subtotals.


class PeriodWindow(NamedTuple):
    key: Hashable
    length: Duration | None  # None covers all periods so far.


@dataclass
class Plan:
    keys: list[Hashable]
    # The result's columns after the keys. Without any, all columns of sketches are merged.
    outputs: Mapping[Hashable, AnyOutput]
    _: KW_ONLY
    where: Filter | None = None
    every: dict[Hashable, Duration] = field(default_factory=dict)
    time_zone: str | None = None
    # Without `time_zone`, the zone in which each key is cut, where it is known beforehand.
    zones: dict[Hashable, str | None] = field(default_factory=dict)
    week_start: int = 0  # Days after Monday.
    window: PeriodWindow | None = None
    subtotals: str | None = None
    is_rollup: bool = False

    def __post_init__(self) -> None:
        names = [*self.result_keys, *self.outputs]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the result would have two columns named {name!r}")
        for name in self.every.keys() - self.keys:
            raise ValueError(f"every names {name!r}, which is not among the keys {self.keys}")
        if self.time_zone and not (self.every or self.filters):
            raise ValueError("time_zone is for cutting periods, so it needs every={key: period}")
        if self.window and self.window.key not in self.keys:
            raise ValueError(
                f"window names {self.window.key!r}, which is not among the keys {self.keys}"
            )
        if self.window and any(
            one.fold is not merge_runs for one in self._outputs_of(Merged).values()
        ):
            raise ValueError("a window merges sketches, and cannot intersect them")
        if self.subtotals not in (None, "rollup", "cube"):
            raise ValueError(f"subtotals must be 'rollup' or 'cube', not {self.subtotals!r}")

    @classmethod
    def merging(cls, keys: list[Hashable], columns: Iterable[Hashable], fold: Fold) -> Plan:
        return cls(keys, {name: Merged(name, fold=fold) for name in columns}, is_rollup=True)

    @property
    def sketched(self) -> dict[Hashable, Sketched]:
        return self._outputs_of(Sketched)

    @property
    def exact(self) -> dict[Hashable, Exact]:
        return self._outputs_of(Exact)

    def _outputs_of(self, kind: type[Item]) -> dict[Hashable, Item]:
        return {name: output for name, output in self.outputs.items() if isinstance(output, kind)}

    @property
    def filters(self) -> list[Filter]:
        return list(filter(None, [self.where, *(one.where for one in self.outputs.values())]))

    @property
    def result_keys(self) -> list[Hashable]:
        return [*self.keys, GROUPING] if self.subtotals else self.keys

    @property
    def counted(self) -> dict[Hashable, list[Family]]:
        """The columns whose values are hashed, each with the families that read it."""
        families: dict[Hashable, list[Family]] = {}
        for measure in self.sketched.values():
            for name in measure.columns if measure.family.reads_values else ():
                families.setdefault(name, []).append(measure.family)
        return families

    @property
    def needs(self) -> Needs:
        sketched, exacts = self.sketched.values(), self.exact.values()
        merged = [output.column for output in self._outputs_of(Merged).values()]
        values = [name for measure in sketched for name in measure.columns]
        values += [*(one.weights for one in sketched if one.weights is not None), *merged]
        names = [*self.keys, *values, *(exact.column for exact in exacts)]
        counts = [exact.counts for exact in exacts if exact.counts is not None]
        tested = [name for where in self.filters for name in where.columns]
        ranked = [exact.column for exact in exacts if exact.is_extreme]
        ranked += [name for where in self.filters for name in where.ranked_columns]
        forms = [Form(name, Use.KEY) for name in self.keys]
        forms += filter(None, (exact.form for exact in exacts))
        forms += [Form(name, Use.SUM) for name in counts]
        forms += [Form(name, Use.FILTER) for name in tested]
        return Needs(
            _distinct([*names, *counts, *tested]),
            _distinct(values),
            _distinct(forms),
            optional=[GROUPING] if self.is_rollup and GROUPING not in names else [],
            sampled=[
                name
                for name, families in self.counted.items()
                if any(family.image_format for family in families)
            ],
            ranked=_distinct(ranked),
            zones={name: self.time_zone or self.zones.get(name) for name in self.every},
            where=self.where,
            filters=self.filters,
            finds_sketches=not self.outputs,
            are_sketches=self.is_rollup or bool(merged),
            keeps_values=any(measure.family.keeps_values for measure in sketched),
        )

    def has_window_on(self, key: Hashable) -> bool:
        return self.window is not None and self.window.key == key

    def sketch_output(self, name: Hashable) -> Sketched | Merged:
        """A rollup that names no columns merges those that it has found."""
        return cast(Sketched | Merged, self.outputs.get(name, Merged(name)))

    def merge(self, name: Hashable, states: Sketches, groups: Groups) -> Sketches:
        if isinstance(output := self.sketch_output(name), Merged):
            with naming(f"column {output.column!r}"):
                return merge_groups(states, groups, output.fold)
        family, (order, offsets) = output.family, sort_by_group(groups, len(states))
        return Sketches.of(family, merge_bodies(family.drafter, states.bodies[order], offsets))

    def sketch_columns(self, states: States, groups: int) -> States:
        """The states of each column that comes from sketches, also where no batch gave any."""
        if groups and not (self.outputs or states):
            raise ValueError(
                "no column holds sketches; build them with aggregate(), "
                "turn text from to_text() back with .sketch.from_text(), "
                "or read BigQuery's or PostgreSQL's with .sketch.from_bytes(format=...)"
            )
        names = [name for name in self.outputs or states if name not in self.exact]
        return {name: states.get(name, Sketches.all_missing(groups)) for name in names}

    def finish(self, name: Hashable, sketches: Sketches, estimate: bool) -> tuple[Output, pa.Array]:
        return _finished(self.sketch_output(name), sketches, estimate)


def _finished(
    output: Sketched | Merged, sketches: Sketches, estimate: bool
) -> tuple[Output, pa.Array]:
    of_sketches, reduction = Output.FLOAT if estimate else Output.SKETCH, output.reduction
    if reduction is None:
        return of_sketches, (sketch_estimates if estimate else cells.encode)(sketches)
    if reduction.output is Output.SKETCH:
        reduction = reduction._replace(output=of_sketches)
    if isinstance(output, Sketched):
        return reduction.output, reduction.column(sketches.bodies)
    for family in set(sketches.families) - {reduction.family}:
        raise IncompatibleSketchError(
            f"column {output.column!r} should hold {reduction.family!r}, but holds {family!r}"
        )
    return reduction.output, reduction.column_of_bodies(sketches.bodies)


def _distinct(items: list[Item]) -> list[Item]:
    return list(dict.fromkeys(items))
