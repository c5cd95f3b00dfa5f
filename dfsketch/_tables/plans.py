"""What to compute for each group: sketches of values, or merges of stored sketches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field

from dfsketch._base.errors import naming
from dfsketch._base.spans import Spans
from dfsketch._engine.build import build_groups
from dfsketch._engine.hashed_rows import Groups
from dfsketch._engine.merge import merge_bodies, merge_groups, sort_by_group
from dfsketch._inputs.columns import rows_of
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._operations.building import build_column, read_rows
from dfsketch._operations.durations import Duration
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family
from dfsketch._tables.batches import Batch, Needs
from dfsketch._tables.measures import Exact, Measure

# Output name to a state for each group. Until `finish`, the bodies may be drafts.
States = dict[Hashable, Sketches]

GROUPING = "grouping"


@dataclass
class Plan(ABC):
    keys: list[Hashable]
    _: KW_ONLY
    every: dict[Hashable, Duration] = field(default_factory=dict)
    subtotals: str | None = None

    @property
    @abstractmethod
    def outputs(self) -> Mapping[Hashable, object]:
        """The result's columns after the keys, in order, as far as they are known."""

    @property
    def exact(self) -> dict[Hashable, Exact]:
        return {name: own for name, own in self.outputs.items() if isinstance(own, Exact)}

    @property
    def result_keys(self) -> list[Hashable]:
        return [*self.keys, GROUPING] if self.subtotals else self.keys

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def collect(self, batch: Batch, groups: Groups | None) -> States:
        """The states of one batch. Without groups, all rows are one."""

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
        return {name: own for name, own in self.requested.items() if isinstance(own, Measure)}

    @property
    def needs(self) -> Needs:
        values = [name for measure in self.measures.values() for name in measure.columns]
        weights = [m.weights for m in self.measures.values() if m.weights is not None]
        numbers = [own.column for own in self.exact.values()]
        return Needs(list(dict.fromkeys([*self.keys, *values, *weights, *numbers])))

    @property
    def counted(self) -> dict[Hashable, list[Family]]:
        families: dict[Hashable, list[Family]] = {}
        for measure in self.measures.values():
            for name in measure.columns if measure.family.reads_values else ():
                families.setdefault(name, []).append(measure.family)
        return families

    def collect(self, batch: Batch, groups: Groups | None) -> States:
        states = {}
        for name, (columns, family, weights, dropna) in self.measures.items():
            with naming(f"sketch {name!r}"):
                values = rows_of([batch.values(column) for column in columns])
                weights = None if weights is None else batch.values(weights)
                if groups is None:
                    drafts = build_column(family, values, weights, dropna)
                else:
                    drafts = build_groups(
                        family, read_rows(family, values, weights, dropna), groups
                    )
            states[name] = Sketches.of(family, drafts)
        return states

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
    # Without `columns`: whether each column seen so far starts with a sketch.
    _verdicts: dict[Hashable, bool | None] = field(default_factory=dict)
    _binary: list[Hashable] = field(default_factory=list)

    @property
    def outputs(self) -> Mapping[Hashable, object]:
        return self.columns or {}

    @property
    def _merged(self) -> list[Hashable]:
        return [name for name, exact in self.outputs.items() if exact is None]

    @property
    def needs(self) -> Needs:
        return Needs([*self.keys, *(self.columns or [])], self.columns is None, are_sketches=True)

    def collect(self, batch: Batch, groups: Groups | None) -> States:
        states = {}
        for name in self._merged if self.columns else self._find_columns(batch):
            with naming(f"column {name!r}"):
                sketches = read_sketches(batch.values(name), batch.first_row)
            states[name] = self.merge(name, sketches, groups or Groups.single(len(batch)))
        return states

    def merge(self, name: Hashable, states: Sketches, groups: Groups) -> Sketches:
        with naming(f"column {name!r}"):
            return merge_groups(states, groups)

    def finish(self, states: States, groups: int) -> States:
        if self.columns:
            return {name: states.get(name, Sketches.all_missing(groups)) for name in self._merged}
        # Where no cell at all was present, the binary columns are the best guess.
        names = list(states) or [name for name in self._binary if self._verdicts[name] is None]
        if groups and not names:
            raise ValueError(
                "no column holds sketches; build them with aggregate(), "
                "turn text from to_text() back with .sketch.from_text(), "
                "or read BigQuery's or PostgreSQL's with .sketch.from_bytes(format=...)"
            )
        return {name: states.get(name, Sketches.all_missing(groups)) for name in names}

    def _find_columns(self, batch: Batch) -> list[Hashable]:
        candidates = [name for name in batch.names if name not in self.keys]
        for name in candidates:
            if self._verdicts.get(name) is None:
                self._verdicts[name] = batch.holds_sketches(name)
                if name not in self._binary and batch.is_binary(name):
                    self._binary.append(name)
        return [name for name in candidates if self._verdicts[name]]
