"""Bring each group's rows together with a two-pass radix sort.

The first pass sorts each slice of the input by the high bits of the group code. The
second collects one range of groups from all slices, and is small enough to stay in cache.
"""

import contextlib

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import I64, NONE_MISSING, U64, Array, scratch
from dfsketch._base.arrow import Column, as_column
from dfsketch._base.intrinsics import copy_bytes
from dfsketch._base.jit import helper, kernel
from dfsketch._base.threads import parallel_map
from dfsketch._engine.hashed_rows import SLICE_ROWS, Groups, Rows
from dfsketch._states.family import Family, Runs
from dfsketch._values.value_writer import write_values

_PARTITION_ROWS = 1 << 16
_MAX_PARTITION_BITS = 8
_FEW_CHUNKS = 8


class Partitions:
    def __init__(self, rows: Rows, groups: Groups, family: Family) -> None:
        bits = min((rows.length // _PARTITION_ROWS).bit_length(), _MAX_PARTITION_BITS)
        self._groups = groups.size
        self._shift = max((groups.size - 1).bit_length() - bits, 0)
        self._items: Array = scratch(rows.length, family.item_dtype)
        self._codes = scratch(rows.length, np.uint32)
        # Each row takes its weight along or, if its value is needed later, its number.
        self._rows = rows._replace(values=_joined(rows.values)) if family.keeps_values else None
        self._cargo = scratch(rows.length if family.keeps_values else len(rows.weights), np.int64)
        self.count = max((groups.size - 1 >> self._shift) + 1, 1)

        def scatter(part: slice) -> Array:
            items, missing = rows.read(part)
            bounds = np.zeros(self.count + 2, np.int64)
            _scatter(
                items,
                NONE_MISSING if missing is None else missing,
                groups.read(part),
                np.arange(part.start, part.stop) if family.keeps_values else rows.weights[part],
                self._shift,
                bounds,
                self._items[part],
                self._codes[part],
                self._cargo[part],
            )
            bounds += part.start
            return bounds[:-1]

        # A row for each boundary between partitions, a column for each slice.
        self._bounds = np.column_stack(parallel_map(scatter, rows.slices(SLICE_ROWS)))

    def sizes(self) -> Array:
        sizes: Array = np.diff(self._bounds.sum(axis=1))
        return sizes

    def runs(self, partition: int) -> Runs:
        starts, stops = self._bounds[partition], self._bounds[partition + 1]
        size, first = int((stops - starts).sum()), partition << self._shift
        offsets = np.zeros(min(1 << self._shift, self._groups - first) + 2, np.int64)
        items = scratch(size, self._items.dtype)
        cargo = scratch(size if len(self._cargo) else 0, np.int64)
        _gather(self._items, self._codes, self._cargo, starts, stops, offsets, items, cargo)
        if (rows := self._rows) is None:
            return Runs(items, cargo, offsets[:-1])
        weights = rows.weights[cargo] if len(rows.weights) else rows.weights
        return Runs(items, weights, offsets[:-1], lambda at: write_values(rows.values, cargo[at]))


def _joined(values: Column) -> Column:
    """Every partition picks from every chunk, so one copy costs less than many chunks do."""
    if values.num_chunks > _FEW_CHUNKS:
        with contextlib.suppress(pa.ArrowException):  # Too long, or dictionaries that differ.
            return as_column(pa.concat_arrays(values.chunks))
    return values


@helper
def _accumulate(counts: Array) -> None:
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]


@helper
def _append(source: Array, target: Array, count: int) -> None:
    end = I64(target.ctypes.data) + count * target.itemsize
    copy_bytes(end, I64(source.ctypes.data), len(source) * source.itemsize)


# Both passes count bucket b at b + 2 and then advance a cursor at b + 1,
# which leaves the start of bucket b at b.


@kernel
def _scatter(
    items: Array,
    missing: Array,
    codes: Array,
    cargo: Array,
    shift: int,
    bounds: Array,
    sorted_items: Array,
    sorted_codes: Array,
    sorted_cargo: Array,
) -> None:
    counts, cursors, low_bits = bounds[2:], bounds[1:], (1 << shift) - 1
    for row in range(len(codes)):
        if codes[row] >= 0 and not (len(missing) and missing[row]):
            counts[U64(codes[row] >> shift)] += 1
    _accumulate(bounds)
    for row in range(len(codes)):
        code = codes[row]
        if code >= 0 and not (len(missing) and missing[row]):
            target = U64(cursors[U64(code >> shift)])
            cursors[U64(code >> shift)] += 1
            sorted_items[target], sorted_codes[target] = items[row], code & low_bits
            if len(cargo):
                sorted_cargo[target] = cargo[row]


@kernel
def _gather(
    items: Array,
    codes: Array,
    cargo: Array,
    starts: Array,
    stops: Array,
    offsets: Array,
    sorted_items: Array,
    sorted_cargo: Array,
) -> None:
    counts, cursors = offsets[2:], offsets[1:]
    if len(counts) == 1:  # One group's rows are in order already.
        for piece in range(len(starts)):
            _append(items[starts[piece] : stops[piece]], sorted_items, cursors[0])
            _append(cargo[starts[piece] : stops[piece]], sorted_cargo, cursors[0])
            cursors[0] += stops[piece] - starts[piece]
        return
    for piece in range(len(starts)):
        for code in codes[starts[piece] : stops[piece]]:
            counts[code] += 1
    _accumulate(offsets)
    for piece in range(len(starts)):
        for row in range(U64(starts[piece]), U64(stops[piece])):
            target = U64(cursors[codes[row]])
            cursors[codes[row]] += 1
            sorted_items[target] = items[row]
            if len(cargo):
                sorted_cargo[target] = cargo[row]
