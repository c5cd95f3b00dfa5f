"""Drop repeated values before they are hashed, where a flag for each possible value can tell them.

That is so for a dictionary's codes, for booleans, and for integers that lie close together.
"""

from typing import Protocol

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.dictionaries import codes_of, flag_used, flag_values, place_in_memory
from dfsketch._base.picking import repeat_over

_SAMPLE_ROWS = 256
# Each limit is where flags stopped beating the hash of every row, on random integers.
_MIN_ROWS = 1 << 14  # They lost at 2**12 rows.
_MAX_SPREAD = 1 << 18  # They lost at 2**20, where they no longer stay in cache.
_ROWS_PER_VALUE = 8  # They tied here, and took half the time at 32.


class RepeatFilter:
    """One thread's flags. It holds back the values that it has seen until they stop fitting."""

    def __init__(self) -> None:
        self._held: _Flags | None = None
        self._has_tried_range = self._is_wide = False

    def add(self, values: pa.Array, rows_in_sight: int) -> list[pa.Array]:
        """The values to hash now."""
        if len(values) < _MIN_ROWS:
            return [values]
        ready = []
        if self._held is None or not self._held.add(values):
            ready, self._held = self.flush(), self._new_flags(values, rows_in_sight)
            if self._held is None or not self._held.add(values):
                self._held, self._is_wide = None, True
                return [*ready, values]
        if isinstance(self._held, _Labels) and self._held.are_all_used:
            ready += self.flush()  # The labels are still in cache.
        return ready

    def flush(self) -> list[pa.Array]:
        return [] if self._held is None else self._held.take()

    def _new_flags(self, values: pa.Array, rows_in_sight: int) -> "_Flags | None":
        if isinstance(values, pa.BooleanArray):
            return _Booleans()
        if isinstance(values, pa.DictionaryArray):
            return _Labels(values)
        if self._is_wide or not _is_stored_as_integer(values.type):
            return None
        step, nulls = len(values) // _SAMPLE_ROWS, arrow.nulls_of(values)
        sample = _words_of(values)[::step, 0]
        if len(sample := sample if nulls is None else sample[~nulls[::step]]) == 0:
            return None
        lowest, spread = int(sample.min()), int(sample.max()) - int(sample.min()) + 1
        # Sorted values leave each range behind, so from the second on, one batch must pay for it.
        rows = len(values) if self._has_tried_range else rows_in_sight
        self._has_tried_range = True
        if spread > min(_MAX_SPREAD, rows // _ROWS_PER_VALUE) or abs(lowest) > 2**62:
            return None
        return _Range(values.type, lowest - spread, 3 * spread)


class _Flags(Protocol):
    def add(self, values: pa.Array) -> bool:
        """Flag the values, and tell whether all of them fit."""

    def take(self) -> list[pa.Array]:
        """The flagged values."""


class _Booleans:
    def __init__(self) -> None:
        self._counts = np.zeros(3, np.int64)

    def add(self, values: pa.Array) -> bool:
        if is_boolean := isinstance(values, pa.BooleanArray):
            trues, nulls = values.true_count, values.null_count
            self._counts += len(values) - trues - nulls, trues, nulls
        return is_boolean

    def take(self) -> list[pa.Array]:
        rows = np.flatnonzero(self._counts)
        return [arrow.from_numpy(rows == 1, rows == 2)]


class _Labels:
    """Which labels of one dictionary occur."""

    def __init__(self, coded: pa.DictionaryArray) -> None:
        self._labels = coded.dictionary
        self._place = place_in_memory(self._labels)
        self._flags = np.zeros(len(self._labels) + 1, np.bool_)
        self._is_new = True
        self._has_null = self._is_taken = self.are_all_used = False

    def add(self, values: pa.Array) -> bool:
        if not isinstance(values, pa.DictionaryArray):
            return False
        place = place_in_memory(values.dictionary)
        if not self._is_new and (place is None or place != self._place):
            return False
        self._is_new = False
        self._has_null |= values.null_count > 0
        self.are_all_used = self.are_all_used or flag_used(codes_of(values), self._flags)
        return True

    def take(self) -> list[pa.Array]:
        nulls = [pa.nulls(1)] * self._has_null
        if self._is_taken:
            return nulls
        self._is_taken, self._has_null = self.are_all_used, False
        if self.are_all_used:
            return [self._labels, *nulls]
        used = arrow.from_numpy(np.flatnonzero(self._flags[:-1]).astype(np.int32))
        return [pa.DictionaryArray.from_arrays(used, self._labels, safe=False), *nulls]


class _Range:
    """Which integers of a range occur."""

    def __init__(self, kind: pa.DataType, lowest: int, size: int) -> None:
        self._kind, self._lowest, self._has_null = kind, lowest, False
        self._flags = np.zeros(size + 1, np.bool_)

    def add(self, values: pa.Array) -> bool:
        if values.type != self._kind:
            return False
        self._has_null |= values.null_count > 0
        words = repeat_over(_words_of(values), arrow.nulls_of(values))
        return flag_values(words, self._lowest, self._flags)

    def take(self) -> list[pa.Array]:
        words = np.flatnonzero(self._flags[:-1]) + self._lowest
        if pa.types.is_decimal(self._kind):
            words = np.column_stack([words, words >> 63])
        words = words.astype(f"i{min(self._kind.byte_width, 8)}")
        return [arrow.from_numpy(words, None, self._kind), *[pa.nulls(1)] * self._has_null]


def _is_stored_as_integer(kind: pa.DataType) -> bool:
    is_time = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
    return bool(is_time or pa.types.is_integer(kind) or pa.types.is_decimal128(kind))


def _words_of(values: pa.Array) -> Array:
    """A row of signed words for each value, of which a decimal has two."""
    size = values.type.byte_width
    width = max(size // 8, 1)
    return arrow.values_of(values, f"i{size // width}", width).reshape(-1, width)
