"""What each kind of output does with a batch: build sketches, add totals, or merge sketches."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import partial

import numpy as np

from dfsketch._aggregate.outputs import Exact, Merged, Sketched
from dfsketch._aggregate.selections import Selection
from dfsketch._aggregate.shared_hashes import BatchHashes, values_of
from dfsketch._base.arrays import frozen
from dfsketch._base.arrow import as_column
from dfsketch._engine.build.sketch_builder import SketchBuilder
from dfsketch._engine.build.strategy import Rows, read_items
from dfsketch._engine.merge import merge_groups
from dfsketch._engine.morsels import Batch, Groups, Piece
from dfsketch._engine.pipeline import Backlog
from dfsketch._engine.totals.exact_totals import Totals, TotalsBuilder
from dfsketch._engine.totals.means import with_counts
from dfsketch._filters.filter_tree import Filter
from dfsketch._inputs.columns import to_weights
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import UNWEIGHTED

_CELL_BYTES = 32  # What a decoded cell takes beside its body.


class Collector(ABC):
    """One output's states for all groups. `add` runs on any thread."""

    subject: str  # For errors.
    where: Filter | None

    @property
    def needs_rounds(self) -> bool:
        return True

    @abstractmethod
    def add(self, selection: Selection, hashes: BatchHashes) -> None:
        """The selection is that of `where`. Without groups, all its rows are one."""

    @abstractmethod
    def end_round(self, groups: int) -> None: ...

    @abstractmethod
    def result(self, groups: int) -> Sketches | Totals: ...


class SketchCollector(Collector):
    def __init__(self, name: Hashable, measure: Sketched, shares_hashes: bool) -> None:
        self.subject, self.where = f"sketch {name!r}", measure.where
        self._measure, self._shares_hashes = measure, shares_hashes
        own_reader = partial(measure.family.reader, measure.reduction.dropna)
        new_reader = (lambda: read_items) if shares_hashes else own_reader
        self._builder = SketchBuilder(measure.family, new_reader)

    @property
    def needs_rounds(self) -> bool:
        return self._builder.needs_rounds

    def add(self, selection: Selection, hashes: BatchHashes) -> None:
        measure, batch, weights = self._measure, selection.batch, UNWEIGHTED
        if self._shares_hashes:
            values = hashes.items_of(measure, selection)
        else:
            values = values_of(measure, batch)
        if measure.weights is not None:
            weights = to_weights(batch.columns[measure.weights], batch.rows, batch.first_row)
        origin = self._origin(batch) if measure.family.keeps_values else Piece(values)
        place = batch.first_row, batch.rows_in_sight
        self._builder.add(Rows(values, origin, weights, selection.groups, None, *place))

    def _origin(self, batch: Batch) -> Piece:
        first, *others = self._measure.columns
        return Piece(values_of(self._measure, batch)) if others else batch.origins[first]

    def end_round(self, groups: int) -> None:
        self._builder.end_round(groups)

    def result(self, groups: int) -> Sketches:
        return Sketches.of(self._measure.family, self._builder.drafts(groups))


class TotalCollector(Collector):
    def __init__(self, exact: Exact) -> None:
        self.subject, self.where, self._exact = exact.subject, exact.where, exact
        self._totals = TotalsBuilder(exact.operation)

    @property
    def needs_rounds(self) -> bool:
        return self._totals.needs_rounds

    def add(self, selection: Selection, hashes: BatchHashes) -> None:
        batch, groups, _ = selection
        values = self._exact.values_in(batch)
        self._totals.add(values, groups or _one_group(batch.rows), batch.first_row)

    def end_round(self, groups: int) -> None:
        self._totals.end_round()

    def result(self, groups: int) -> Totals:
        return self._totals.result(groups)


class MeanOfSumsCollector(Collector):
    """Stored sums and counts, which add up to the states of a mean."""

    def __init__(self, exact: Exact) -> None:
        self.subject, self.where = exact.subject, exact.where
        self._parts = [TotalCollector(Exact(name, "sum")) for name in (exact.column, exact.counts)]

    def add(self, selection: Selection, hashes: BatchHashes) -> None:
        for part in self._parts:
            part.add(selection, hashes)

    def end_round(self, groups: int) -> None:
        """Sums set nothing aside."""

    def result(self, groups: int) -> Totals:
        sums, counts = (part.result(groups) for part in self._parts)
        return sums._replace(parts=with_counts(sums.parts, counts.finish("sum", groups)))


class MergeCollector(Collector):
    """Threads check and decode the stored sketches, which then merge in the source's order."""

    def __init__(self, merged: Merged) -> None:
        self.subject, self._name = f"column {merged.column!r}", merged.column
        self.where, self._fold = merged.where, merged.fold
        self._backlog: Backlog[tuple[Sketches, Groups]] = Backlog()
        self._settled = Sketches.all_missing(0)

    def add(self, selection: Selection, hashes: BatchHashes) -> None:
        batch, groups, _ = selection
        sketches = read_sketches(as_column(batch.columns[self._name]), batch.first_row)
        nbytes = int(sketches.bodies.lengths.sum()) + _CELL_BYTES * batch.rows
        self._backlog.add(batch.first_row, (sketches, groups or _one_group(batch.rows)), nbytes)

    def end_round(self, groups: int) -> None:
        if self._backlog.is_due(self._settled.bodies.lengths.sum() + _CELL_BYTES * groups):
            self._settled = self.result(groups)

    def result(self, groups: int) -> Sketches:
        parts = [(self._settled, Groups(np.arange(len(self._settled)), 0)), *self._backlog.take()]
        codes = np.concatenate([part.codes for _, part in parts])
        sketches = Sketches.concat([part for part, _ in parts])
        return merge_groups(sketches, Groups(codes, groups), self._fold)


def _one_group(rows: int) -> Groups:
    return Groups(frozen(np.zeros(rows, np.int32)), 1)
