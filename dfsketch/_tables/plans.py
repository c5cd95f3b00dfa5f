"""What to compute for each group: sketches of values, or merges of stored sketches."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfsketch._base.errors import SketchError
from dfsketch._base.spans import Spans
from dfsketch._engine.build import build_groups
from dfsketch._engine.merge import merge_bodies, merge_groups, sort_by_group
from dfsketch._engine.rows import Groups
from dfsketch._inputs.columns import rows_of
from dfsketch._inputs.rows import build_column, read_rows, require_weights
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import family_of_template
from dfsketch._sketches.column import Sketches
from dfsketch._sketches.family import Family
from dfsketch._tables.batches import Batch, Needs

# Output name to a state for each group. Until `finish`, the bodies may be drafts.
States = dict[Hashable, Sketches]


@dataclass
class Plan(ABC):
    keys: list[Hashable]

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

    def _refuse_clashes(self, outputs: Sequence[Hashable]) -> None:
        names = [*self.keys, *outputs]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the result would have two columns named {name!r}")


class Measure(NamedTuple):
    columns: list[Hashable]
    family: Family
    weights: Hashable | None = None
    dropna: bool = True


@dataclass
class Aggregation(Plan):
    measures: dict[Hashable, Measure]

    def __post_init__(self) -> None:
        self._refuse_clashes(list(self.measures))

    @property
    def needs(self) -> Needs:
        values = [name for measure in self.measures.values() for name in measure.columns]
        weights = [m.weights for m in self.measures.values() if m.weights is not None]
        return Needs(list(dict.fromkeys([*self.keys, *values, *weights])))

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
        return Sketches.of(family, merge_bodies(family.summary, states.bodies[order], offsets))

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
    columns: list[Hashable] | None
    # Without `columns`: whether each column seen so far starts with a sketch.
    _verdicts: dict[Hashable, bool | None] = field(default_factory=dict)
    _binary: list[Hashable] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._refuse_clashes(self.columns or [])

    @property
    def needs(self) -> Needs:
        return Needs([*self.keys, *(self.columns or [])], self.columns is None, are_sketches=True)

    def collect(self, batch: Batch, groups: Groups | None) -> States:
        states = {}
        for name in self.columns or self._find_columns(batch):
            with naming(f"column {name!r}"):
                sketches = read_sketches(batch.values(name), batch.first_row)
            states[name] = self.merge(name, sketches, groups or Groups.single(len(batch)))
        return states

    def merge(self, name: Hashable, states: Sketches, groups: Groups) -> Sketches:
        with naming(f"column {name!r}"):
            return merge_groups(states, groups)

    def finish(self, states: States, groups: int) -> States:
        # Where no cell at all was present, the binary columns are the best guess.
        names = (
            self.columns
            or states
            or [name for name in self._binary if self._verdicts[name] is None]
        )
        if groups and not names:
            raise ValueError(
                "no column holds sketches; build them with aggregate(), "
                "or turn text from to_text() back with .sketch.from_text()"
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


def as_names(names: Any) -> list[Hashable]:
    if names is None:
        return []
    listed = list(names) if isinstance(names, list | tuple) else [names]
    for name in listed:
        if not isinstance(name, str | int | np.integer | tuple):
            raise TypeError(f"expected column names, not a {type(name).__name__}")
    return listed


def parse_measures(sketches: Any) -> dict[Hashable, Measure]:
    if not isinstance(sketches, Mapping) or not sketches:
        raise TypeError("sketches must map at least one output name to (column, template)")
    measures = {}
    for name, spec in sketches.items():
        if not isinstance(spec, tuple | list) or len(spec) not in (2, 3):
            raise TypeError(
                f"sketch {name!r} must be (column, template) or (column, template, weight column)"
            )
        with naming(f"sketch {name!r}"):
            measures[name] = Measure(as_names(spec[0]), family_of_template(spec[1]), *spec[2:])
            if as_names(measures[name].weights):
                require_weights(measures[name].family)
    return measures


@contextlib.contextmanager
def naming(subject: str) -> Iterator[None]:
    """Put the subject in front of an error's message."""
    try:
        yield
    except (SketchError, TypeError, ValueError, OverflowError) as error:
        error.args = (f"{subject}: {error}",)
        raise
