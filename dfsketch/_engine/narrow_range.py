"""The distinct values of a column whose integers lie close together, found with no hash."""

from collections import deque

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U64, Array, frozen
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import prefetch
from dfsketch._base.jit import kernel
from dfsketch._base.picking import repeat_over
from dfsketch._base.threads import drained, even_slices, parallel_map, thread_count

_MIN_ROWS = 1 << 14
_SAMPLE_ROWS = 256
_MAX_RANGE = 1 << 18  # The flags must stay in cache.
_ROWS_PER_VALUE = 8  # With fewer, hashing every row is as quick.
_TASK_ROWS = 1 << 19
_READ_AHEAD = 4096


def distinct_if_narrow(column: Column) -> pa.Array | None:
    """One row for each value, null included. None if the values are, or prove, too far apart."""
    kind = column.type
    is_stored_whole = pa.types.is_integer(kind) or pa.types.is_decimal128(kind)
    is_time = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
    if len(column) < _MIN_ROWS or not (is_stored_whole or is_time):
        return None
    step = -(-len(column) // _SAMPLE_ROWS)
    sample = np.concatenate([_sample(chunk, step) for chunk in column.chunks])
    if not len(sample):
        return None
    lowest, spread = int(sample.min()), int(sample.max()) - int(sample.min()) + 1
    if spread > min(_MAX_RANGE, len(column) // _ROWS_PER_VALUE) or abs(lowest) > 2**62:
        return None
    # The sample's range is widened to three times its size.
    if (seen := _flags(column, lowest - spread, 3 * spread)) is None:
        return None
    values = (seen.nonzero()[0] + (lowest - spread)).astype(sample.dtype)
    if pa.types.is_decimal(kind):
        values = np.column_stack([values, values >> 63])
    nulls = pa.nulls(min(column.null_count, 1), kind)
    return pa.concat_arrays([arrow.from_numpy(values, None, kind), nulls])


def _words(array: pa.Array) -> Array:
    """A row of signed words for each value, of which a decimal has two."""
    width = 2 if array.type.bit_width > 64 else 1
    return arrow.values_of(array, f"i{array.type.bit_width // 8 // width}", width).reshape(
        -1, width
    )


def _sample(array: pa.Array, step: int) -> Array:
    words, nulls = _words(array)[::step, 0], arrow.nulls_of(array)
    return words if nulls is None else words[~nulls[::step]]


def _flags(column: Column, lowest: int, size: int) -> Array | None:
    tasks = deque(own[part] for own in column.chunks for part in even_slices(len(own), _TASK_ROWS))

    def flag(_: int) -> Array | None:
        seen = np.zeros(size + 1, np.bool_)  # The last flag stands for all values outside.
        with drained(tasks) as pieces:
            for piece in pieces:
                words = repeat_over(_words(piece), arrow.nulls_of(piece))
                _flag_values(frozen(words), lowest, seen)
                if seen[-1]:
                    return None
        return seen[:-1]

    parts = parallel_map(flag, range(min(thread_count(), -(-len(column) // _TASK_ROWS))))
    flags = [part for part in parts if part is not None]
    return np.logical_or.reduce(flags) if len(flags) == len(parts) else None


@kernel
def _flag_values(words: Array, lowest: int, seen: Array) -> None:
    outside = U64(len(seen) - 1)
    if words.shape[1] == 1:
        for row in range(len(words)):
            prefetch(I64(words.ctypes.data) + words.itemsize * row + _READ_AHEAD)
            seen[min(U64(I64(words[row, 0])) - U64(lowest), outside)] = True
        return
    for row in range(len(words)):
        prefetch(I64(words.ctypes.data) + 16 * row + _READ_AHEAD)
        slot = min(U64(I64(words[row, 0])) - U64(lowest), outside)
        seen[slot if words[row, 1] == words[row, 0] >> 63 else outside] = True
