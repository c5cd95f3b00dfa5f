"""Number the distinct values among 64-bit integers."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import U64, Array, frozen
from dfsketch._base.checks import checked_codes
from dfsketch._base.jit import kernel
from dfsketch._base.threads import even_slices, parallel_map, thread_count
from dfsketch._engine.code_table import SAMPLE_ROWS, FewValues, assign_codes, new_codes

_TASK_ROWS = 1 << 20
_SMALL_RANGE = 1 << 11


def encode_integers(values: Array) -> tuple[Array, Array]:
    """Codes and labels such that `labels[codes]` equals the values. Every label occurs."""
    if len(values) == 0:
        return values, values
    values = frozen(values)
    parts = even_slices(len(values), _TASK_ROWS)
    extremes = np.array(parallel_map(lambda part: _extremes(values[part]), parts))
    lowest, highest = int(extremes.min()), int(extremes.max())
    if highest - lowest > len(values) + _SMALL_RANGE:
        return _encode_wide(values)
    # In a narrow range, the values index a table directly.
    is_used = np.zeros(highest - lowest + 1, np.bool_)
    _mark_used(values, lowest, is_used)
    used = is_used.nonzero()[0]
    if lowest == 0 and len(used) == len(is_used):
        return values, used
    return look_up(np.cumsum(is_used) - 1, values, lowest), used + lowest


def used_labels(categorical: pa.Array) -> pa.Array:
    """A dictionary array with one row for each value that occurs in this one."""
    codes, is_used = categorical.indices, np.zeros(len(categorical.dictionary), np.bool_)
    _mark_used(checked_codes(categorical), 0, is_used)
    used = arrow.from_numpy(is_used.nonzero()[0]).cast(codes.type)
    rows = pa.concat_arrays([used, pa.nulls(min(codes.null_count, 1), codes.type)])
    return pa.DictionaryArray.from_arrays(
        rows, categorical.dictionary, ordered=categorical.type.ordered
    )


def look_up(table: Array, positions: Array, first: int = 0) -> Array:
    """`table[positions - first]`, on all threads."""
    found, positions = new_codes(len(positions)), frozen(positions)
    parts = even_slices(len(positions), _TASK_ROWS)
    parallel_map(lambda part: _look_up(table, positions[part], first, found[part]), parts)
    return found


def _encode_wide(values: Array) -> tuple[Array, Array]:
    few = FewValues(values[:: max(len(values) // SAMPLE_ROWS, 1)].copy())
    codes, parts = new_codes(len(values)), even_slices(len(values), _TASK_ROWS)
    if all(parallel_map(lambda part: few.find(values[part], codes[part]), parts)):
        return codes, few.values
    codes, rows = number_values(values)
    return codes, values[rows]


def number_values(values: Array) -> tuple[Array, Array]:
    """Each value's code, and the row at which each code first appears."""
    codes = new_codes(len(values))
    parts = even_slices(len(values), max(-(-len(values) // thread_count()), _TASK_ROWS // 4))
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
def _mark_used(values: Array, lowest: int, is_used: Array) -> None:
    unused = len(is_used)
    for value in values:
        unused -= not is_used[U64(value - lowest)]
        is_used[U64(value - lowest)] = True
        if unused == 0:
            return


@kernel
def _look_up(table: Array, positions: Array, first: int, found: Array) -> None:
    for row in range(len(found)):
        found[row] = table[U64(positions[row] - first)]
