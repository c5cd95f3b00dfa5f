"""Exact sums of integers, and of the decimals and durations that are stored as integers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.intrinsics import i64_at, prefetch
from dfsketch._base.jit import kernel
from dfsketch._engine.morsels import Groups
from dfsketch._engine.totals.reducers import TableReducer, words_of

_READ_AHEAD = 4096  # Bytes.
_DIGIT_BITS = 32
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
_MAX_POWER = 9  # A digit times 10**9 still fits in a word.


class IntegerSums(TableReducer):
    """Each word of a value has its own sum, which wraps, and beside it a count of the wraps."""

    def __init__(self, kind: pa.DataType) -> None:
        self._words, self._is_unsigned = max(kind.bit_width // 64, 1), kind == pa.uint64()
        super().__init__(2 * self._words)

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        if pa.types.is_boolean(values.type):
            numbers = arrow.booleans_of(values)
        else:
            signed = f"i{min(values.type.byte_width, 8)}"
            dtype = arrow.NUMBER_DTYPES.get(values.type.id, signed)
            numbers = arrow.values_of(values, dtype, self._words)
        nulls, table = arrow.nulls_of(values), self._table(groups.size)
        for word, column in enumerate(numbers.reshape(len(values), self._words).T):
            is_unsigned = self._is_unsigned or word < self._words - 1
            column = column if nulls is None else np.where(nulls, 0, column)
            _add_words(_as_words(column), is_unsigned, groups.codes, table, 2 * word)

    def _merge_rows(self, rows: Array, codes: Array, table: Array) -> None:
        for place in range(0, 2 * self._words, 2):
            _add_words(_as_words(rows[:, place]), False, codes, table, place)
            np.add.at(table[:, place + 1], codes, rows[:, place + 1])


def _as_words(numbers: Array) -> Array:
    numbers = numbers.view(np.int64) if numbers.dtype == np.uint64 else numbers
    return frozen(np.ascontiguousarray(numbers, np.int64))


@dataclass(frozen=True)
class WideIntegers:
    """Integers of any size, with a row for each digit of 32 bits. Only the last has a sign."""

    digits: Array

    @classmethod
    def of_states(cls, states: pa.Array) -> WideIntegers:
        table = words_of(states).T
        digits = np.zeros((len(table) + 1, len(states)), np.int64)
        digits[:-1:2], digits[1::2] = table[::2] & _DIGIT_MASK, table[::2] >> _DIGIT_BITS
        digits[2::2] += table[1::2]
        return cls._carried(digits)

    @classmethod
    def _carried(cls, digits: Array) -> WideIntegers:
        for low in range(len(digits) - 1):
            digits[low + 1] += digits[low] >> _DIGIT_BITS
            digits[low] &= _DIGIT_MASK
        return cls(digits)

    def _extended(self, count: int) -> Array:
        """A copy with at least so many digits."""
        spare = max(count - len(self.digits), 0)
        return self._carried(np.pad(self.digits, [(0, spare), (0, 0)])).digits

    def __add__(self, other: WideIntegers) -> WideIntegers:
        count = max(len(self.digits), len(other.digits)) + 1
        return self._carried(self._extended(count) + other._extended(count))

    def times_ten_to(self, power: int) -> WideIntegers:
        if power == 0:
            return self
        step = min(power, _MAX_POWER)
        product = self._carried(self._extended(len(self.digits) + 1) * 10**step)
        return product.times_ten_to(power - step)

    def to_floats(self) -> Array:
        floats = np.zeros(self.digits.shape[1])
        for digit in self.digits[::-1]:
            floats = floats * 2.0**_DIGIT_BITS + digit
        return floats

    def lowest_words(self) -> Array:
        words: Array = self.digits[0] | self.digits[1] << _DIGIT_BITS
        return words

    def to_arrow(self, kind: pa.DataType) -> pa.Array | None:
        """As a type of whole words. None if any does not fit."""
        size = kind.bit_width // _DIGIT_BITS
        digits = self._extended(size + 1)
        words = digits[:size:2] | digits[1:size:2] << _DIGIT_BITS
        signs = 0 if kind == pa.uint64() else words[-1] >> 63
        if (digits[size:-1] != signs & _DIGIT_MASK).any() or (digits[-1] != signs).any():
            return None
        if pa.types.is_duration(kind) and (words == np.iinfo(np.int64).min).any():
            return None  # To NumPy and pandas, that is a missing value.
        array = arrow.from_numpy(words.T, None, kind)
        try:
            array.validate(full=True)  # A decimal has fewer digits than its words could hold.
        except pa.ArrowInvalid:
            return None
        return array


@kernel
def _add_words(values: Array, is_unsigned: bool, groups: Array, table: Array, place: int) -> None:
    """Add to the sums in one column of the table, and to the wraps in the next."""
    words, width = i64_at(I64(table.ctypes.data) + 8 * place, table.size - place), table.shape[1]
    for row in range(len(values)):
        prefetch(I64(values.ctypes.data) + 8 * row + _READ_AHEAD)
        value, low = values[row], U64(width) * U32(groups[row])
        before = words[low]
        words[low] = after = I64(U64(before) + U64(value))  # Unsigned addition wraps.
        if (before ^ after) & (value ^ after) < 0:
            words[low + U64(1)] += 1 if value > 0 else -1
        if is_unsigned:  # A large value was taken for a negative one.
            words[low + U64(1)] += value < 0
