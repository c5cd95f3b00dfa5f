"""With no key, each batch becomes a draft at once, and the drafts merge in the source's order."""

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import as_column
from dfsketch._base.picking import without
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices
from dfsketch._engine.build.strategy import Reader, Rows, Strategy
from dfsketch._engine.merge import merge_bodies
from dfsketch._engine.morsels import BATCH_ROWS
from dfsketch._engine.pipeline import Backlog
from dfsketch._states.family import Family, Runs
from dfsketch._values.tagged import Tagged
from dfsketch._values.value_writer import write_values


class BatchDrafts(Strategy):
    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self._backlog: Backlog[Spans] = Backlog()
        self._settled: list[Spans] = []

    def add(self, rows: Rows, read: Reader) -> None:
        for part in even_slices(len(rows.values), BATCH_ROWS):
            draft = self._draft_of(rows, part, read)
            nbytes = int(draft.lengths[0])
            if nbytes and rows.rows_in_sight > len(rows.values):
                draft = draft.copy()  # It would keep all its working memory alive.
            self._backlog.add(rows.first_row + part.start, draft, nbytes)

    def end_round(self, groups: int) -> None:
        if self._backlog.is_due(sum(draft.lengths[0] for draft in self._settled)):
            self._settled = [self.drafts(groups)]

    def drafts(self, groups: int) -> Spans:
        drafts = Spans.concat([*self._settled, *self._backlog.take()])
        if len(drafts) == 1:
            return drafts
        return merge_bodies(self.family.drafter, drafts, np.array([0, len(drafts)]))

    def _draft_of(self, rows: Rows, part: slice, read: Reader) -> Spans:
        values = rows.values if len(rows.values) <= BATCH_ROWS else rows.values[part]
        (items, missing), weights = read(values), rows.weights[part]
        if missing is not None:
            items, weights = without(items, missing), without(weights, missing)

        def values_at(positions: Array) -> Tagged:
            present = positions if missing is None else np.flatnonzero(~missing)[positions]
            array, start = rows.origin
            return write_values(as_column(array.slice(start + part.start, len(values))), present)

        return self.family.drafter.build(Runs(items, weights, np.array([0, len(items)]), values_at))
