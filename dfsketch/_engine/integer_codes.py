"""Number the distinct values among 64-bit integers."""

import numpy as np

from dfsketch._base.arrays import I64, U64, Array, frozen, scratch
from dfsketch._base.intrinsics import prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import mix
from dfsketch._base.threads import even_slices, parallel_map, thread_count

_TASK_ROWS = 1 << 20
_FIRST_CAPACITY = 1 << 11
_LOOKAHEAD = 16


def encode_integers(values: Array) -> tuple[Array, Array]:
    """Codes and labels such that `labels[codes]` equals the values. Every label occurs."""
    if len(values) == 0:
        return values, values
    values = frozen(values)
    parts = even_slices(len(values), _TASK_ROWS)
    extremes = np.array(parallel_map(lambda part: _extremes(values[part]), parts))
    lowest, highest = int(extremes.min()), int(extremes.max())
    if highest - lowest > len(values) + _FIRST_CAPACITY:
        return encode_scattered(values)[:2]
    is_used = np.zeros(highest - lowest + 1, np.bool_)
    _mark_used(values, lowest, is_used)
    used = is_used.nonzero()[0]
    if lowest == 0 and len(used) == len(is_used):
        return values, used
    return look_up(np.cumsum(is_used) - 1, values, lowest), used + lowest


def look_up(table: Array, positions: Array, first: int = 0) -> Array:
    """`table[positions - first]`, on all threads."""
    found, positions = scratch(len(positions), np.int64), frozen(positions)
    parts = even_slices(len(positions), _TASK_ROWS)
    parallel_map(lambda part: _look_up(table, positions[part], first, found[part]), parts)
    return found


def encode_scattered(values: Array) -> tuple[Array, Array, Array]:
    """As `encode_integers` but through a hash table, and with a row for each label."""
    codes = scratch(len(values), np.int64)
    parts = even_slices(len(values), max(-(-len(values) // thread_count()), _TASK_ROWS // 4))
    rows = parallel_map(lambda part: part.start + _number(values[part], codes[part]), parts)
    if len(parts) == 1:
        return codes, values[rows[0]], rows[0]
    # Each thread numbered its own part; numbering their labels reconciles them.
    candidates = np.concatenate(rows)
    shared = np.empty(len(candidates), np.int64)
    firsts = candidates[_number(values[candidates], shared)]
    tables = np.split(shared, np.cumsum([len(own) for own in rows[:-1]]))
    for part, table in zip(parts[1:], tables[1:], strict=True):  # The first keeps its numbers.
        codes[part] = look_up(table, codes[part])
    return codes, values[firsts], firsts


def _number(values: Array, codes: Array) -> Array:
    """Number values in order of appearance, and return the row of each first appearance."""
    values, firsts = frozen(values), np.empty(len(values), np.int64)
    capacity, row, count = _FIRST_CAPACITY, 0, 0
    while row < len(values):
        slots = np.zeros((2 * capacity, 2), np.int64)
        row, count = _insert_rows(values, row, count, slots, codes, firsts)
        capacity *= 4
    return firsts[:count]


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


@helper
def _slot_of(slots: Array, value: int) -> int:
    """The slot that holds the value, or the vacant one where it belongs."""
    mask = U64(len(slots) - 1)
    slot = mix(U64(value)) & mask
    while slots[slot, 0] != value and slots[slot, 1]:
        slot = slot + U64(1) & mask
    return slot  # type: ignore[no-any-return]


@kernel
def _insert_rows(
    values: Array, start: int, count: int, slots: Array, codes: Array, firsts: Array
) -> tuple[int, int]:
    """Continue in a new table until it is half full. A slot is a value and its code plus 1."""
    for code in range(count):
        slot = _slot_of(slots, values[firsts[code]])
        slots[slot, 0], slots[slot, 1] = values[firsts[code]], code + 1
    for row in range(start, len(values)):
        upcoming = values[U64(min(row + _LOOKAHEAD, len(values) - 1))]
        prefetch(I64(slots.ctypes.data) + 16 * (I64(mix(U64(upcoming))) & len(slots) - 1))
        value = values[U64(row)]
        slot = _slot_of(slots, value)
        if slots[slot, 1] == 0:
            if 2 * count == len(slots):
                return row, count
            firsts[count] = row
            count += 1
            slots[slot, 0], slots[slot, 1] = value, count
        codes[U64(row)] = slots[slot, 1] - 1
    return len(values), count
