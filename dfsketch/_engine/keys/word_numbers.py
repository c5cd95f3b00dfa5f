"""Consecutive numbers for distinct 64-bit words, in one table that all threads share.

Most rows repeat a known key, so lookups take no lock. A thread reads a snapshot of the table, and
treats every number that was given after the snapshot as absent. Only the rows that it misses then
go through the lock. So group numbers are the same on all threads, and their states line up.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array, Word, frozen, with_room
from dfsketch._base.buffers import scratch
from dfsketch._base.errors import logger
from dfsketch._base.intrinsics import leading_zeros, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import GOLDEN
from dfsketch._base.picking import repeat_over

_MAX_WORDS = 2**30  # Slots, of which there are up to four for each, are numbered in 32 bits.
_FIRST_ROWS = 4096  # These go ahead, or the table would make room for a whole batch of new words.
_BLOCK_ROWS = 128
_READ_AHEAD = 4096  # Bytes.
_LOOKAHEAD = 16  # Rows.


class _Table(NamedTuple):
    slots: Array  # A number plus 1, or 0 if vacant.
    words: Array  # By number.
    stride: int  # Of a direct table (see `_direct_slot`), or 0 for a hash table.
    lowest: int
    size: int  # How many numbers are given.


def fits_direct_table(span: int, words: int) -> bool:
    """Choose between direct slots and hashing, for so many words that lie so far apart.

    A hashed lookup took 1.6 times as long as a direct one with 100 words, and 4 times with a
    million. So the limit is memory: at this density, both tables need about as much.
    """
    return span <= 8 * words + 1024


class WordNumbers:
    def __init__(self, are_pairs: bool = False) -> None:
        """A pair is a word whose halves are both numbers from 0 up."""
        self._are_pairs = are_pairs
        self._table = _Table(np.zeros(1, np.int32), np.zeros(1, np.int64), 1, 0, 0)
        self._lock = threading.Lock()
        self.null_number = -1  # Given to the missing rows once there is one.

    def __len__(self) -> int:
        return self._table.size

    def words(self) -> Array:
        """The word of each number. That of `null_number` is arbitrary."""
        return self._table.words[: len(self)]

    def number(
        self,
        words: Array,
        missing: Array | None = None,
        on_new: Callable[[Array, Array], None] | None = None,
    ) -> Array:
        """Each row's number.

        `on_new` gets rows and their new numbers, which may repeat, before any other thread does.
        """
        numbers = scratch(len(words), np.int32)
        if missing is not None and missing.any():
            if not missing.all():
                self._number(repeat_over(words, missing), numbers, missing, on_new)
            np.putmask(numbers, missing, self.number_null())
        elif len(words):
            self._number(words, numbers, None, on_new)
        return numbers

    def number_null(self) -> int:
        with self._lock:
            if self.null_number < 0:
                table = self._table
                self.null_number = table.size
                words = with_room(table.words, table.size + 1)
                self._table = table._replace(words=words, size=table.size + 1)
            return self.null_number

    def _number(
        self,
        words: Array,
        numbers: Array,
        missing: Array | None,
        on_new: Callable[[Array, Array], None] | None,
    ) -> None:
        if len(self) <= 1 and len(words) > _FIRST_ROWS:
            first = slice(_FIRST_ROWS)
            self._number(
                words[first], numbers[first], None if missing is None else missing[first], on_new
            )
        if not _find(frozen(words), *self._table, numbers):
            return
        rows = np.flatnonzero(numbers < 0 if missing is None else (numbers < 0) & ~missing)
        if len(rows) == 0:
            return
        # Numbers that rise with their words make a large result quick to sort. More rows than
        # slots are mostly repeats, and sorting those took 5% of a run by month and airport.
        if self._table.stride and len(rows) < len(self._table.slots):
            rows = rows[np.argsort(words[rows])]
        absent, found = frozen(words[rows]), np.empty(len(rows), np.int32)
        with self._lock:
            table = self._table_with_room(absent)
            size = _insert(absent, *table, found)
            if on_new is not None and size > table.size:
                on_new(rows[found >= table.size], found[found >= table.size])
            self._table = table._replace(size=size)
        numbers[rows] = found

    def _table_with_room(self, absent: Array) -> _Table:
        table = self._table
        if (most := table.size + len(absent)) > _MAX_WORDS:
            raise OverflowError(f"cannot make more than {_MAX_WORDS:,} groups")
        table = table._replace(words=with_room(table.words, most))
        if table.stride:
            _, stride, lines = _extent([absent], table.lowest)
            if stride <= table.stride and lines * table.stride < len(table.slots):
                return table
        elif 2 * most <= len(table.slots):
            return table
        return self._rebuilt(table, absent)

    def _rebuilt(self, old: _Table, absent: Array) -> _Table:
        """A larger table. Threads that still read the old one miss only the newest words."""
        null = self.null_number if self.null_number >= 0 else old.size
        parts, most = [old.words[:null], old.words[null + 1 : old.size]], old.size + len(absent)
        lowest, stride, lines = _extent([*parts, absent], 0 if self._are_pairs else None)
        if stride * lines > _MAX_WORDS or not fits_direct_table(stride * lines, most):
            stride, slot_count = 0, min(4 << most.bit_length(), 4 * _MAX_WORDS)
        elif self._are_pairs:
            stride, lines = stride + stride // 2, lines + lines // 2
            slot_count = stride * lines + 1
        else:  # Keys that rise or fall steadily then cause few rebuilds.
            lowest, stride = max(lowest - stride // 2, -(2**63)), 2 * stride
            slot_count = stride * lines + 1
        logger.debug("keys: %s table of %d slots", "direct" if stride else "hash", slot_count)
        table = _Table(np.zeros(slot_count, np.int32), old.words, stride, lowest, old.size)
        for part, first in zip(parts, (0, null + 1), strict=True):
            _insert(frozen(part), *table._replace(size=first), np.empty(len(part), np.int32))
        return table


def _extent(parts: list[Array], lowest: int | None) -> tuple[int, int, int]:
    """`lowest`, by default the words' own, and the stride and the lines that they need from it."""
    parts = [part for part in parts if len(part)]
    lowest = min(int(part.min()) for part in parts) if lowest is None else lowest
    distances = [(part - lowest).view(np.uint64) for part in parts]
    stride = max(int(part.astype(np.uint32).max()) for part in distances) + 1
    return lowest, stride, (max(int(part.max()) for part in distances) >> 32) + 1


@helper
def _direct_slot(word: Word, lowest: int, stride: int, last: Word) -> Word:
    """The halves of a word's distance from `lowest` are a line, and a place in it.

    Words that lie close together need one line, and pairs of small numbers need several. Any
    other word gets the last slot, which stays vacant.
    """
    distance = U64(word) - U64(lowest)
    line, place = distance >> 32, U64(U32(distance))
    slot = line * U64(U32(stride)) + place
    return slot if (I64(place) < stride) & (slot < last) else last


@helper
def _home_of(word: Word, slots: Array) -> Word:
    """Fibonacci hashing: the top bits of a product pick the slot."""
    return (U64(word) ^ U64(word) >> 32) * U64(GOLDEN) >> U64(leading_zeros(U64(len(slots) - 1)))


@kernel
def _find(
    rows: Array, slots: Array, words: Array, stride: int, lowest: int, size: int, found: Array
) -> bool:
    """Write each row's number or -1, and return whether any is absent."""
    last, known, smallest = U64(len(slots) - 1), U32(size), np.int32(0)
    for start in range(0, len(rows), _BLOCK_ROWS):
        block, numbers = rows[start : start + _BLOCK_ROWS], found[start : start + _BLOCK_ROWS]
        for line in range(_BLOCK_ROWS // 8):
            prefetch(I64(block.ctypes.data) + 64 * line + _READ_AHEAD)
        # These passes have no branch, so they vectorize, or their cache misses overlap.
        for row in range(len(block)):
            word = block[row]
            numbers[row] = (
                _direct_slot(word, lowest, stride, last) if stride else _home_of(word, slots)
            )
        for row in range(len(block)):
            numbers[row] = slots[U32(numbers[row])] - 1
        if stride:
            for row in range(len(block)):
                numbers[row] = numbers[row] if U32(numbers[row]) < known else np.int32(-1)
                smallest = min(smallest, numbers[row])
            continue
        for number in numbers:
            prefetch(I64(words.ctypes.data) + 8 * number)
        for row in range(len(block)):
            if U32(numbers[row]) < known and words[U32(numbers[row])] == block[row]:
                continue
            slot, candidate = _home_of(block[row], slots), U32(numbers[row])
            while candidate < known and words[candidate] != block[row]:
                slot = slot + U64(1) & last
                candidate = U32(slots[slot] - 1)
            numbers[row] = I64(candidate) if candidate < known else -1
            smallest = min(smallest, numbers[row])
    return bool(smallest < 0)


@kernel
def _insert(
    rows: Array, slots: Array, words: Array, stride: int, lowest: int, size: int, found: Array
) -> int:
    """Write each row's number, giving new ones as needed, and return the new size."""
    for row in range(len(rows)):
        word = rows[row]
        slot = _direct_slot(word, lowest, stride, U64(len(slots) - 1))
        if not stride:
            upcoming = _home_of(rows[min(row + _LOOKAHEAD, len(rows) - 1)], slots)
            prefetch(I64(slots.ctypes.data) + 4 * I64(upcoming))
            slot = _home_of(word, slots)
            while slots[slot] and words[U32(slots[slot] - 1)] != word:
                slot = slot + U64(1) & U64(len(slots) - 1)
        if not slots[slot]:
            words[U64(size)], size = word, size + 1
            slots[slot] = size
        found[row] = slots[slot] - 1
    return size
