"""What to compute for each group: sketches of values, or merges of stored sketches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeVar

from dfsketch._aggregate.collectors import (
    Collector,
    MergeCollector,
    SketchCollector,
    TotalCollector,
)
from dfsketch._aggregate.measures import Exact, Measure
from dfsketch._base.errors import naming
from dfsketch._base.spans import Spans
from dfsketch._engine.merge import merge_bodies, merge_groups, sort_by_group
from dfsketch._engine.morsels import Batch, Groups
from dfsketch._inputs.sketch_columns import may_hold_bytes
from dfsketch._operations.durations import Duration
from dfsketch._sources.needs import Form, Needs, Use
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family

# Output name to a state for each group. Until `finish`, the bodies may be drafts.
States = dict[Hashable, Sketches]

Item = TypeVar("Item")

GROUPING = "grouping"


@dataclass
class Plan(ABC):
    keys: list[Hashable]
    _: KW_ONLY
    every: dict[Hashable, Duration] = field(default_factory=dict)
    zones: dict[Hashable, str | None] = field(default_factory=dict)  # To cut the periods in.
    subtotals: str | None = None

    @property
    @abstractmethod
    def outputs(self) -> Mapping[Hashable, object]:
        """The result's columns after the keys, in order, as far as they are known."""

    @property
    def exact(self) -> dict[Hashable, Exact]:
        return {name: output for name, output in self.outputs.items() if isinstance(output, Exact)}

    @property
    def result_keys(self) -> list[Hashable]:
        return [*self.keys, GROUPING] if self.subtotals else self.keys

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    def _needs(self, values: list[Hashable]) -> Needs:
        """The needs of the keys and the exact measures, beside these columns of values."""
        exacts = self.exact.values()
        names = [*self.keys, *values, *(exact.column for exact in exacts)]
        forms = [Form(name, Use.KEY) for name in self.keys]
        forms += filter(None, (exact.form for exact in exacts))
        zones = {name: self.zones.get(name) for name in self.every}
        return Needs(_distinct(names), _distinct(values), _distinct(forms), zones=zones)

    def outputs_of(self, batch: Batch) -> Iterable[Hashable]:
        """The outputs that a batch adds to."""
        return self.outputs

    def collector(self, name: Hashable) -> Collector:
        output = self.outputs.get(name)
        if isinstance(output, Measure):
            return SketchCollector(name, output)
        return TotalCollector(output) if isinstance(output, Exact) else MergeCollector(name)

    @abstractmethod
    def merge(self, name: Hashable, states: Sketches, groups: Groups) -> Sketches: ...

    @abstractmethod
    def finish(self, states: States, groups: int) -> States: ...

    @property
    def counted(self) -> dict[Hashable, list[Family]]:
        """The columns whose values are hashed, each with the families that read it."""
        return {}

    def __post_init__(self) -> None:
        names = [*self.result_keys, *self.outputs]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the result would have two columns named {name!r}")
        for name in self.every.keys() - self.keys:
            raise ValueError(f"every names {name!r}, which is not among the keys {self.keys}")
        if self.subtotals not in (None, "rollup", "cube"):
            raise ValueError(f"subtotals must be 'rollup' or 'cube', not {self.subtotals!r}")


@dataclass
class Aggregation(Plan):
    requested: Mapping[Hashable, Measure | Exact]

    @property
    def outputs(self) -> Mapping[Hashable, object]:
        return self.requested

    @property
    def measures(self) -> dict[Hashable, Measure]:
        return {
            name: output for name, output in self.requested.items() if isinstance(output, Measure)
        }

    @property
    def needs(self) -> Needs:
        values = [name for measure in self.measures.values() for name in measure.columns]
        weights = [m.weights for m in self.measures.values() if m.weights is not None]
        keeps_values = any(measure.family.keeps_values for measure in self.measures.values())
        sampled = [
            name
            for name, families in self.counted.items()
            if any(family.image_format for family in families)
        ]
        return replace(self._needs([*values, *weights]), keeps_values=keeps_values, sampled=sampled)

    @property
    def counted(self) -> dict[Hashable, list[Family]]:
        families: dict[Hashable, list[Family]] = {}
        for measure in self.measures.values():
            for name in measure.columns if measure.family.reads_values else ():
                families.setdefault(name, []).append(measure.family)
        return families

    def merge(self, name: Hashable, states: Sketches, groups: Groups) -> Sketches:
        family, (order, offsets) = self.measures[name].family, sort_by_group(groups, len(states))
        return Sketches.of(family, merge_bodies(family.drafter, states.bodies[order], offsets))

    def finish(self, states: States, groups: int) -> States:
        return {
            name: Sketches.of(
                measure.family,
                measure.family.settle(states[name].bodies if states else Spans.empty(groups)),
            )
            for name, measure in self.measures.items()
        }


@dataclass
class Rollup(Plan):
    columns: Mapping[Hashable, Exact | None] | None  # None stands for a merge.

    @property
    def outputs(self) -> Mapping[Hashable, object]:
        return self.columns or {}

    @property
    def _merged(self) -> list[Hashable]:
        return [name for name, exact in self.outputs.items() if exact is None]

    @property
    def needs(self) -> Needs:
        needs = self._needs(self._merged)
        optional = [] if GROUPING in needs.names else [GROUPING]  # It tells subtotals.
        return replace(
            needs, optional=optional, finds_sketches=self.columns is None, are_sketches=True
        )

    def outputs_of(self, batch: Batch) -> Iterable[Hashable]:
        """Without `columns`, a batch has the keys and those columns that hold sketches."""
        return self.columns or [
            name
            for name, values in batch.columns.items()
            if not (isinstance(name, Form) or name in self.keys)
            and (name != GROUPING or may_hold_bytes(values.type))
        ]

    def merge(self, name: Hashable, states: Sketches, groups: Groups) -> Sketches:
        with naming(f"column {name!r}"):
            return merge_groups(states, groups)

    def finish(self, states: States, groups: int) -> States:
        if self.columns:
            return {name: states.get(name, Sketches.all_missing(groups)) for name in self._merged}
        if groups and not states:
            raise ValueError(
                "no column holds sketches; build them with aggregate(), "
                "turn text from to_text() back with .sketch.from_text(), "
                "or read BigQuery's or PostgreSQL's with .sketch.from_bytes(format=...)"
            )
        return states


def _distinct(items: list[Item]) -> list[Item]:
    return list(dict.fromkeys(items))
