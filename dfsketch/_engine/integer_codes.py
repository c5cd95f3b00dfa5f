"""Number the distinct values among 64-bit integers."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U64, Array, Word, frozen, scratch
from dfsketch._base.intrinsics import multiply_high, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import GOLDEN
from dfsketch._base.threads import even_slices, parallel_map, thread_count

SAMPLE_ROWS = 1 << 15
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
        return _encode_wide(values)
    is_used = np.zeros(highest - lowest + 1, np.bool_)
    _mark_used(values, lowest, is_used)
    used = is_used.nonzero()[0]
    if lowest == 0 and len(used) == len(is_used):
        return values, used
    return look_up(np.cumsum(is_used) - 1, values, lowest), used + lowest


def used_labels(categorical: pa.Array) -> pa.Array:
    """A dictionary array with one row for each value that occurs in this one."""
    codes, is_used = categorical.indices, np.zeros(len(categorical.dictionary), np.bool_)
    _mark_used(arrow.values_of(codes.drop_null() if codes.null_count else codes), 0, is_used)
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


def new_codes(rows: int) -> Array:
    return scratch(rows, np.int32 if rows < 2**30 else np.int64)


class FewValues:
    """The values of a sample, for columns that are likely to hold no others.

    Threads share its table, so their codes need no reconciling.
    """

    def __init__(self, sample: Array) -> None:
        self.rows = _number(sample, new_codes(len(sample)))
        self.values = frozen(sample[self.rows])
        self.is_likely_complete = 32 * len(self.rows) <= len(sample)
        self._slots = np.zeros(
            (16 << len(self.rows).bit_length() if self.is_likely_complete else 2, 2), np.int64
        )
        if self.is_likely_complete:
            _insert_rows(
                self.values, 0, 0, self._slots, new_codes(len(self.rows)), self.rows.copy()
            )

    def find(self, values: Array, codes: Array) -> bool:
        """Write each value's code. False, from then on, once a value is not in the sample."""
        if self.is_likely_complete and not _find_rows(frozen(values), self._slots, codes):
            self.is_likely_complete = False
        return self.is_likely_complete


def _encode_wide(values: Array) -> tuple[Array, Array]:
    few, codes = (
        FewValues(values[:: max(len(values) // SAMPLE_ROWS, 1)].copy()),
        new_codes(len(values)),
    )
    if all(
        parallel_map(
            lambda part: few.find(values[part], codes[part]), even_slices(len(values), _TASK_ROWS)
        )
    ):
        return codes, few.values
    codes, rows = number_values(values)
    return codes, values[rows]


def number_values(values: Array) -> tuple[Array, Array]:
    """Each value's code, and the row at which each code first appears."""
    codes = new_codes(len(values))
    parts = even_slices(len(values), max(-(-len(values) // thread_count()), _TASK_ROWS // 4))
    rows = parallel_map(lambda part: part.start + _number(values[part], codes[part]), parts)
    if len(parts) == 1:
        return codes, rows[0]
    # Each thread numbered its own part; numbering their labels reconciles them.
    candidates = np.concatenate(rows)
    shared = new_codes(len(candidates))
    firsts = candidates[_number(values[candidates], shared)]
    tables = np.split(shared, np.cumsum([len(own) for own in rows[:-1]]))
    for part, table in zip(parts[1:], tables[1:], strict=True):  # The first keeps its numbers.
        codes[part] = look_up(table, codes[part])
    return codes, firsts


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
def _home_of(slots: Array, value: int) -> Word:
    folded = U64(value) * U64(GOLDEN) ^ multiply_high(U64(value), U64(GOLDEN))
    return folded & U64(len(slots) - 1)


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
