"""Bring each group's rows together with a two-pass radix sort.

The first pass sorts each slice of the input by the high bits of the group code. The
second collects one range of groups from all slices, and is small enough to stay in cache.
"""

import numpy as np

from dfsketch._base.arrays import NONE_MISSING, U64, Array, scratch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.threads import parallel_map
from dfsketch._engine.hashed_rows import SLICE_ROWS, Groups, Rows
from dfsketch._states.family import Runs

_PARTITION_ROWS = 1 << 16
_MAX_PARTITION_BITS = 8


class Partitions:
    def __init__(self, rows: Rows, groups: Groups, item_dtype: type) -> None:
        bits = min((rows.length // _PARTITION_ROWS).bit_length(), _MAX_PARTITION_BITS)
        self._groups = groups.size
        self._shift = max((groups.size - 1).bit_length() - bits, 0)
        self._items: Array = scratch(rows.length, item_dtype)
        self._codes = scratch(rows.length, np.uint32)
        self._weights = scratch(len(rows.weights), np.int64)
        self.count = max((groups.size - 1 >> self._shift) + 1, 1)

        def scatter(part: slice) -> Array:
            items, missing = rows.read(part)
            bounds = np.zeros(self.count + 2, np.int64)
            _scatter(
                items,
                NONE_MISSING if missing is None else missing,
                groups.read(part),
                rows.weights[part],
                self._shift,
                bounds,
                self._items[part],
                self._codes[part],
                self._weights[part],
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
        weights = scratch(size if len(self._weights) else 0, np.int64)
        _gather(self._items, self._codes, self._weights, starts, stops, offsets, items, weights)
        return Runs(items, weights, offsets[:-1])


@helper
def _accumulate(counts: Array) -> None:
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]


# Both passes count bucket b at b + 2 and then advance a cursor at b + 1,
# which leaves the start of bucket b at b.


@kernel
def _scatter(
    items: Array,
    missing: Array,
    codes: Array,
    weights: Array,
    shift: int,
    bounds: Array,
    sorted_items: Array,
    sorted_codes: Array,
    sorted_weights: Array,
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
            if len(weights):
                sorted_weights[target] = weights[row]


@kernel
def _gather(
    items: Array,
    codes: Array,
    weights: Array,
    starts: Array,
    stops: Array,
    offsets: Array,
    sorted_items: Array,
    sorted_weights: Array,
) -> None:
    counts, cursors = offsets[2:], offsets[1:]
    for piece in range(len(starts)):
        for code in codes[starts[piece] : stops[piece]]:
            counts[code] += 1
    _accumulate(offsets)
    for piece in range(len(starts)):
        for row in range(U64(starts[piece]), U64(stops[piece])):
            target = U64(cursors[codes[row]])
            cursors[codes[row]] += 1
            sorted_items[target] = items[row]
            if len(weights):
                sorted_weights[target] = weights[row]
