"""One exact measure over batches of any dtypes. Missing values are skipped, as in pandas.

Each dtype is reduced by itself, to states that neither round nor overflow. The dtypes meet only in
`finish`, so no result depends on how the rows were split.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.dictionaries import require_valid_codes
from dfsketch._base.missing import is_all_missing
from dfsketch._base.picking import as_int32
from dfsketch._engine.keys.key_numbers import key_type
from dfsketch._engine.morsels import Groups
from dfsketch._engine.totals.float_sums import FloatSums
from dfsketch._engine.totals.integer_sums import IntegerSums
from dfsketch._engine.totals.means import Means, finish_means, missing_means, summed_type
from dfsketch._engine.totals.min_max import choose_extremes, finish_extremes
from dfsketch._engine.totals.reducers import Counts, Reducer
from dfsketch._engine.totals.sum_types import can_sum, finish_sums, zero_sums
from dfsketch._values.common_types import ByType

_COUNTS, _SUMS = ("size", "count"), ("sum", "mean")


class Totals(NamedTuple):
    """The unfinished measure of some rows, for each group."""

    parts: Sequence[
        tuple[pa.DataType, pa.Array]
    ] = ()  # Each dtype that had values, and its states.
    blanks: Sequence[pa.Array] = ()  # An empty array of each dtype that had none.

    def take(self, rows: pa.Array) -> Totals:
        return self._replace(parts=[(kind, states.take(rows)) for kind, states in self.parts])

    def finish(self, operation: str, groups: int) -> pa.Array:
        """The batches without values decide the type only if there are no others."""
        if operation in _COUNTS:
            return self.parts[0][1].flatten() if self.parts else zero_sums([], groups)
        if operation == "sum" and self.parts:
            return finish_sums(self.parts)
        if operation == "sum":
            return zero_sums([blank.type for blank in self.blanks], groups)
        if operation == "mean" and self.parts:
            return finish_means(self.parts)
        if operation == "mean":
            return missing_means([blank.type for blank in self.blanks], groups)
        if self.parts:
            return finish_extremes(operation, [states for _, states in self.parts])
        typed = (blank for blank in self.blanks if not pa.types.is_null(blank.type))
        return next(typed, pa.nulls(0)).take(pa.nulls(groups, pa.int32()))


class TotalsBuilder:
    """Takes batches on any thread."""

    def __init__(self, operation: str) -> None:
        self._operation = operation
        self._reducers: ByType[tuple[pa.DataType, Reducer]] = ByType()
        self._blanks: ByType[pa.Array] = ByType()

    @property
    def needs_rounds(self) -> bool:
        return any(reducer.needs_rounds for _, reducer in self._reducers.in_order())

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        """The groups have int32 codes."""
        if self._operation in _COUNTS:
            self._reducer(pa.null(), first_row).add(values, groups, first_row)
            return
        if isinstance(values, pa.UnionArray):
            for rows, member, places in arrow.members_at(values, np.arange(len(values))):
                codes = as_int32(groups.codes[rows])
                self.add(arrow.take(member, places), Groups(codes, groups.size), first_row)
            return
        values = _decoded(values, keeps_order=self._operation not in _SUMS)
        if is_all_missing(values):
            self._note_blank(values, first_row)
        else:
            self._reducer(values.type, first_row).add(values, groups, first_row)

    def merge(self, totals: Totals, groups: Groups, first_row: int) -> None:
        for kind, states in totals.parts:
            self._reducer(kind, first_row).merge(states, groups, first_row)
        for blank in totals.blanks:
            self._note_blank(blank, first_row)

    def end_round(self) -> None:
        for _, reducer in self._reducers.in_order():
            reducer.end_round()

    def result(self, groups: int) -> Totals:
        parts = [(kind, reducer.states(groups)) for kind, reducer in self._reducers.in_order()]
        return Totals(parts, self._blanks.in_order())

    def _reducer(self, kind: pa.DataType, first_row: int) -> Reducer:
        if self._operation in _SUMS and pa.types.is_floating(kind):
            kind = pa.float64()
        new = partial(_choose_reducer, self._operation, kind)
        return self._reducers.get([kind], first_row, lambda: (kind, new()))[1]

    def _note_blank(self, values: pa.Array, first_row: int) -> None:
        is_coded = isinstance(values, pa.DictionaryArray)  # Its categories belong to its dtype.
        empty = values.take(pa.nulls(0, pa.int32())) if is_coded else pa.nulls(0, values.type)
        self._blanks.get([values.type], first_row, lambda: empty)


def merge_totals(
    operation: str, parts: Sequence[Totals], sizes: Sequence[int], groups: Groups
) -> Totals:
    """Combine the totals of parts of a table. `groups` covers the parts' rows end to end."""
    builder = TotalsBuilder(operation)
    codes = np.split(groups.codes, np.cumsum(sizes[:-1]))
    for position, totals in enumerate(parts):
        builder.merge(totals, Groups(as_int32(codes[position]), groups.size), position)
    return builder.result(groups.size)


def _choose_reducer(operation: str, kind: pa.DataType) -> Reducer:
    if operation in _COUNTS:
        return Counts(skips_missing=operation == "count")
    if operation == "mean":
        if not can_sum(summed_type(kind)):
            raise TypeError(f"cannot take the mean of values of dtype {kind}")
        return Means(_choose_reducer("sum", summed_type(kind)))
    if operation != "sum":
        return choose_extremes(operation, kind)
    if not can_sum(kind):
        hint = '; to merge sketches, call rollup() with "merge"' * (kind.id in arrow.BINARY_TYPES)
        raise TypeError(f"cannot sum values of dtype {kind}{hint}")
    return FloatSums() if pa.types.is_floating(kind) else IntegerSums(kind)


def _decoded(values: pa.Array, keeps_order: bool) -> pa.Array:
    """The values in one storage for each meaning. Ordered categories may keep their codes."""
    if isinstance(values, pa.DictionaryArray):
        require_valid_codes(values)
        labels = _decoded(values.dictionary, keeps_order)
        if not (keeps_order and values.type.ordered):
            return labels.take(values.indices)
        codes = values.indices.cast(pa.int32())
        return pa.DictionaryArray.from_arrays(codes, labels, ordered=True, safe=False)
    if pa.types.is_floating(values.type) or key_type(values.type) == values.type:
        return values
    return values.cast(key_type(values.type))
