"""A hash table from 64-bit integers to consecutive codes."""

import numpy as np

from dfsketch._base.arrays import I64, U64, Array, Word, frozen, scratch
from dfsketch._base.intrinsics import prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import stir

SAMPLE_ROWS = 1 << 15
_FIRST_CAPACITY = 1 << 11
_LOOKAHEAD = 16


def new_codes(rows: int, size: int = 2**31) -> Array:
    """Room for codes below `size`. Narrow ones cost less memory traffic."""
    return scratch(rows, np.int8 if size <= 2**7 else np.int16 if size <= 2**15 else np.int32)


def assign_codes(values: Array, codes: Array) -> Array:
    """Number values in order of appearance, and return the row of each first appearance."""
    values, firsts = frozen(values), np.empty(len(values), np.int64)
    capacity, row, count = _FIRST_CAPACITY, 0, 0
    while row < len(values):
        slots = np.zeros((2 * capacity, 2), np.int64)
        row, count = _insert_rows(values, row, count, slots, codes, firsts)
        capacity *= 4
    return firsts[:count]


class FewValues:
    """The values of a sample, for a column that is likely to hold no others.

    Threads share its table, so their codes need no reconciling.
    """

    def __init__(self, sample: Array) -> None:
        self.rows = assign_codes(sample, new_codes(len(sample)))
        self.values, count = frozen(sample[self.rows]), len(self.rows)
        self.is_likely_complete = 32 * count <= len(sample)
        if self.is_likely_complete:
            self._slots = np.zeros((16 << count.bit_length(), 2), np.int64)  # Few collisions.
            _insert_rows(self.values, 0, 0, self._slots, new_codes(count), self.rows.copy())

    def find(self, values: Array, codes: Array) -> bool:
        """Write each value's code. False, from then on, once a value is not in the sample."""
        if self.is_likely_complete and not _find_rows(frozen(values), self._slots, codes):
            self.is_likely_complete = False
        return self.is_likely_complete


@helper
def _home_of(slots: Array, value: int) -> Word:
    return stir(U64(value)) & U64(len(slots) - 1)


@helper
def _slot_of(slots: Array, value: int) -> int:
    """The slot that holds the value, or the vacant one where it belongs."""
    mask = U64(len(slots) - 1)
    slot = _home_of(slots, value)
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
        prefetch(I64(slots.ctypes.data) + 16 * I64(_home_of(slots, upcoming)))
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


@kernel
def _find_rows(values: Array, slots: Array, codes: Array) -> bool:
    for row in range(len(values)):
        code = slots[_slot_of(slots, values[row]), 1] - 1
        if code < 0:
            return False
        codes[row] = code
    return True
