"""The pipeline for one column whose groups are known, as the accessors have it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import Column
from dfsketch._base.checks import require_length
from dfsketch._base.picking import as_int32
from dfsketch._base.spans import Spans
from dfsketch._engine import pipeline
from dfsketch._engine.build.sketch_builder import SketchBuilder
from dfsketch._engine.build.strategy import Reader, Rows, read_items
from dfsketch._engine.morsels import (
    BATCH_ROWS,
    KEYLESS_BATCH_ROWS,
    Batch,
    Groups,
    Piece,
    morsels_of,
)
from dfsketch._states.family import UNWEIGHTED, Family


class Values(NamedTuple):
    """A column, with what hashes it and with its weights."""

    family: Family
    column: Column
    new_reader: Callable[[], Reader]
    weights: Array | None

    @classmethod
    def of_items(cls, family: Family, items: Column, weights: Array | None) -> "Values":
        """For rows that the family's reader has hashed already."""
        return cls(family, items, lambda: read_items, weights)


def build_whole(values: Values) -> Spans:
    return _build(values, None, 1)


def build_groups(values: Values, groups: Groups) -> Spans:
    require_length(len(values.column), "group labels", groups.codes)
    return _build(values, groups.codes.__getitem__, groups.size)


def build_runs(values: Values, offsets: Array) -> Spans:
    """For rows that already lie in group order."""
    require_length(len(values.column), "grouped rows", int(offsets[-1]))
    if len(offsets) == 2:
        return build_whole(values)
    return _build(values, partial(_codes_of_runs, offsets), len(offsets) - 1)


def _codes_of_runs(offsets: Array, rows: slice) -> Array:
    first, stop = np.searchsorted(offsets, [rows.start, rows.stop], "right")
    lengths = np.diff(offsets[first - 1 : stop + 1].clip(rows.start, rows.stop))
    return np.repeat(np.arange(first - 1, first - 1 + len(lengths), dtype=np.int32), lengths)


def _build(values: Values, codes_of: Callable[[slice], Array] | None, groups: int) -> Spans:
    if values.weights is not None:
        require_length(len(values.column), "weights", values.weights)
    consumer = _ColumnConsumer(values, codes_of, groups)
    column, rows = values.column, len(values.column)
    if rows <= BATCH_ROWS and column.num_chunks == 1:  # Listing it adds 30% to a small call.
        array = column.chunk(0)
        consumer.add(Batch({0: array}, {0: Piece(array)}, rows, 0, rows))
    else:
        pipeline.run(morsels_of({0: column}, rows), consumer)
    return consumer.builder.drafts(groups)


class _ColumnConsumer:
    def __init__(
        self, values: Values, codes_of: Callable[[slice], Array] | None, groups: int
    ) -> None:
        self.builder = SketchBuilder(values.family, values.new_reader)
        self.batch_rows = KEYLESS_BATCH_ROWS if codes_of is None else BATCH_ROWS
        self._weights = UNWEIGHTED if values.weights is None else values.weights
        self._codes_of, self._groups = codes_of, groups

    @property
    def needs_rounds(self) -> bool:
        return self.builder.needs_rounds

    def add(self, batch: Batch) -> None:
        part, groups, skipped = slice(batch.first_row, batch.first_row + batch.rows), None, None
        if self._codes_of is not None:
            codes = as_int32(self._codes_of(part))
            if codes.min(initial=0) < 0:
                codes, skipped = as_int32(np.maximum(codes, 0)), codes < 0
            groups = Groups(codes, self._groups)
        values, places = (batch.columns[0], batch.origins[0]), (part.start, batch.rows_in_sight)
        self.builder.add(Rows(*values, self._weights[part], groups, skipped, *places))

    def end_round(self) -> None:
        self.builder.end_round(self._groups)
