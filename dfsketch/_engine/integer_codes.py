"""Number the distinct values among integers."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import U32, Array, frozen, offsets_of
from dfsketch._base.checks import checked_codes
from dfsketch._base.jit import kernel
from dfsketch._base.picking import as_int32, take
from dfsketch._base.threads import even_slices, parallel_map, thread_count
from dfsketch._engine.code_table import SAMPLE_ROWS, FewValues, assign_codes, new_codes
from dfsketch._engine.hashed_rows import SLICE_ROWS

_TASK_ROWS = 1 << 18
_SMALL_RANGE = 1 << 11

Piece = tuple[Array, slice]  # Some of a column's values, and their rows.


def _pieces_of(chunks: Sequence[Array]) -> list[Piece]:
    starts = offsets_of(np.array([len(chunk) for chunk in chunks])).tolist()
    return [
        (chunk[part], slice(start + part.start, start + part.stop))
        for chunk, start in zip(chunks, starts, strict=False)
        for part in even_slices(len(chunk), _TASK_ROWS)
        if len(chunk)
    ]


def encode_integers(*chunks: Array) -> tuple[Array, Array]:
    """Codes and labels such that `labels[codes]` equals the values. Every label occurs."""
    if not (pieces := _pieces_of(chunks)):
        return chunks[0], chunks[0]
    extremes = parallel_map(lambda piece: _extremes_of(piece[0]), pieces)
    lowest, highest, rows = int(np.min(extremes)), int(np.max(extremes)), pieces[-1][1].stop
    if highest - lowest > rows + _SMALL_RANGE:
        return _encode_wide(np.concatenate(chunks) if len(chunks) > 1 else chunks[0])
    # In a narrow range, a value's distance from the lowest is a code already.
    codes, span = chunks[0], highest - lowest + 1
    if lowest or len(chunks) > 1:
        codes, first = new_codes(rows, span), chunks[0].dtype.type(lowest)
        parallel_map(lambda piece: _subtract(piece[0], first, codes[piece[1]]), pieces)
    codes, used = without_unused(codes, span)
    return codes, used + np.int64(lowest)


def _subtract(values: Array, first: np.generic, differences: Array) -> None:
    """Narrow integers wrap, so it is right to narrow first, and faster."""
    np.copyto(differences, values, casting="unsafe")
    differences -= first.astype(differences.dtype)


def _extremes_of(values: Array) -> tuple[int, int]:
    return _extremes(frozen(values)) if values.dtype == np.int64 else (values.min(), values.max())


def without_unused(codes: Array, size: int) -> tuple[Array, Array]:
    """Renumber codes below `size` so that all occur. Also return the old code of each new one."""
    is_used = _are_used(lambda part: codes[part], len(codes), size)
    used = is_used.nonzero()[0]
    return codes if len(used) == size else look_up(np.cumsum(is_used) - 1, codes), used


def used_labels(categorical: pa.Array) -> pa.Array:
    """A dictionary array with one row for each value that occurs in this one."""
    codes, size = categorical.indices, len(categorical.dictionary)
    is_used = _are_used(lambda part: checked_codes(categorical[part]), len(codes), size)
    used = arrow.from_numpy(is_used.nonzero()[0]).cast(codes.type)
    rows = pa.concat_arrays([used, pa.nulls(min(codes.null_count, 1), codes.type)])
    return pa.DictionaryArray.from_arrays(
        rows, categorical.dictionary, ordered=categorical.type.ordered, safe=False
    )


def _are_used(read: Callable[[slice], Array], rows: int, size: int) -> Array:
    """The first rows often show every code, and then the rest are not read."""
    is_used = np.zeros(size, np.bool_)
    start, step, are_rare = 0, SLICE_ROWS // 4, rows < 64 * size

    def mark(part: slice) -> None:
        _mark(as_int32(read(slice(start + part.start, start + part.stop))), are_rare, is_used)

    while start < rows and not is_used.all():
        parallel_map(mark, even_slices(min(step, rows - start), SLICE_ROWS))
        start, step = start + step, 4 * step
    return is_used


def look_up(table: Array, positions: Array) -> Array:
    """`table[positions]`, on all threads."""
    found, table = new_codes(len(positions)), table.astype(np.int32)
    parts = even_slices(len(positions), _TASK_ROWS)
    parallel_map(lambda part: take(table, positions[part], found[part]), parts)
    return found


def _encode_wide(values: Array) -> tuple[Array, Array]:
    values = values.astype(np.int64, copy=False)
    few = FewValues(values[:: max(len(values) // SAMPLE_ROWS, 1)].copy())
    codes, parts = new_codes(len(values)), even_slices(len(values), _TASK_ROWS)
    if all(parallel_map(lambda part: few.find(values[part], codes[part]), parts)):
        return codes, few.values
    codes, rows = number_values(values)
    return codes, values[rows]


def number_values(values: Array) -> tuple[Array, Array]:
    """Each 64-bit value's code, and the row at which each code first appears."""
    codes = new_codes(len(values))
    parts = even_slices(len(values), max(-(-len(values) // thread_count()), _TASK_ROWS))
    rows = parallel_map(lambda part: part.start + assign_codes(values[part], codes[part]), parts)
    if len(parts) == 1:
        return codes, rows[0]
    # Each thread numbered its own part; numbering their labels reconciles them.
    candidates = np.concatenate(rows)
    shared = new_codes(len(candidates))
    firsts = candidates[assign_codes(values[candidates], shared)]
    tables = np.split(shared, np.cumsum([len(own) for own in rows[:-1]]))
    for part, table in zip(parts[1:], tables[1:], strict=True):  # The first keeps its numbers.
        codes[part] = look_up(table, codes[part])
    return codes, firsts


@kernel
def _extremes(values: Array) -> tuple[int, int]:
    lowest = highest = values[0]
    for row in range(len(values)):
        lowest, highest = min(lowest, values[row]), max(highest, values[row])
    return lowest, highest


@kernel
def _mark(codes: Array, are_rare: bool, is_used: Array) -> None:
    for code in codes:
        # Needless writes stall the other threads, but for rare codes a branch costs more.
        if are_rare or not is_used[U32(code)]:
            is_used[U32(code)] = True
