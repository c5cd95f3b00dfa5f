"""Consecutive numbers for distinct byte strings: found by their hash, and checked byte for byte."""

from functools import partial

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U32, U64, Array, Word, address_of, with_room
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import bytes_at, load8, load32, load64, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.layouts import BLOCK_ROWS, Layout, locate, new_places
from dfsketch._base.mixing import stir
from dfsketch._engine.keys.word_numbers import WordNumbers

_READ_AHEAD = 1024  # Bytes.
_CACHED_STRINGS = 1 << 14  # The strings of more groups no longer fit a 512 KiB cache.


class StringNumbers:
    def __init__(self) -> None:
        self.hashes = WordNumbers()
        # Each number's string lies in `_data`, from its offset up to the next one.
        self._data, self._offsets = np.empty(0, np.uint8), np.zeros(1, np.int64)
        self._stored = 0

    def number(self, strings: pa.Array) -> Array:
        """Each row's number. Of two strings with one hash, the later one takes the next hash."""
        layout, nulls = Layout.of_strings(strings), arrow.nulls_of(strings)
        hashes, differs = scratch(len(strings), np.int64), scratch(len(strings), np.bool_)
        are_all_short = _hash_keys(layout.words, new_places(), hashes)
        while True:
            numbers = self.hashes.number(hashes, nulls, partial(self._store, strings))
            if are_all_short:
                return numbers
            stored = self._data, self._offsets, self.hashes.null_number
            if not _compare(layout.words, new_places(), numbers, *stored, differs):
                return numbers
            hashes += differs

    def strings(self) -> pa.Array:
        """The string of each number, as large binary."""
        offsets = self._offsets[np.minimum(np.arange(len(self.hashes) + 1), self._stored)]
        is_null = np.arange(len(self.hashes)) == self.hashes.null_number
        return arrow.from_packed(self._data[: offsets[-1]], offsets, is_null)

    def _store(self, strings: pa.Array, rows: Array, numbers: Array) -> None:
        """Copy the first string of each new number. The null's number may lie before them."""
        first, count = int(numbers[0]), int(numbers.max()) + 1
        firsts = np.empty(count - first, np.int64)
        firsts[numbers[::-1] - first] = rows[::-1]
        spans, used = arrow.spans_at(strings, firsts), self._offsets[self._stored]
        ends = used + np.cumsum(spans.lengths)
        data, offsets = with_room(self._data, ends[-1]), with_room(self._offsets, count + 1)
        offsets[self._stored : first + 1], offsets[first + 1 : count + 1] = used, ends
        spans.copy_to(address_of(data) + ends - spans.lengths)
        self._data, self._offsets, self._stored = data, offsets, count


@kernel
def _hash_keys(layout: Array, places: Array, hashes: Array) -> bool:
    """Tell whether all strings have under 8 bytes.

    Such a string and its length fit in a positive word, which needs no check. A longer one gets a
    negative hash, far enough below zero to be counted up.
    """
    lengths_seen = 0
    for start in range(0, len(hashes), BLOCK_ROWS):
        block = hashes[start : start + BLOCK_ROWS]
        locate(layout, start, len(block), places)
        for row in range(len(block)):
            length, data = places[1, row], bytes_at(places[0, row], places[1, row])
            word, position, lengths_seen = U64(length) << 56, 0, lengths_seen | length
            prefetch(places[0, row] + _READ_AHEAD)
            if length >= 8:
                while position < length - 8:
                    word, position = stir(word ^ load64(data, position)), position + 8
                word = stir(word ^ load64(data, length - 8)) >> 2 | U64(1) << 63
            elif length >= 4:
                word |= load32(data, 0) | load32(data, length - 4) << U64(8 * length - 32)
            elif length:
                word |= (
                    load8(data, 0) | load8(data, length >> 1) << 8 | load8(data, length - 1) << 16
                )
            block[row] = word
    return lengths_seen < 8


@helper
def _difference(left: Array, right: Array) -> Word:
    """Zero if two strings of one length are equal."""
    length, bits = len(left), U64(0)
    if length >= 8:
        for position in range(0, length - 8, 8):
            bits |= load64(left, position) ^ load64(right, position)
        return bits | load64(left, length - 8) ^ load64(right, length - 8)
    if length >= 4:
        bits = load32(left, 0) ^ load32(right, 0)
        return bits | load32(left, length - 4) ^ load32(right, length - 4)
    for position in range(length):
        bits |= load8(left, position) ^ load8(right, position)
    return bits


@kernel
def _compare(
    layout: Array,
    places: Array,
    numbers: Array,
    data: Array,
    offsets: Array,
    null_number: int,
    differs: Array,
) -> bool:
    """Flag the rows that differ from the string of their number, and return whether any does."""
    any_differs = False
    for start in range(0, len(numbers), BLOCK_ROWS):
        block = numbers[start : start + BLOCK_ROWS]
        locate(layout, start, len(block), places)
        if len(offsets) > _CACHED_STRINGS:
            for number in numbers[start + BLOCK_ROWS : start + 2 * BLOCK_ROWS]:
                prefetch(I64(offsets.ctypes.data) + 8 * number)
            for number in block:
                prefetch(I64(data.ctypes.data) + offsets[min(number, len(offsets) - 1)])
        for row in range(len(block)):
            number, length, is_other = U32(block[row]), places[1, row], False
            if block[row] != null_number:
                first = offsets[number]
                is_other = offsets[number + U32(1)] - first != length
                stored = bytes_at(I64(data.ctypes.data) + first, length)
                is_other = is_other or _difference(bytes_at(places[0, row], length), stored) != 0
            differs[U64(start + row)] = is_other
            any_differs |= is_other
    return any_differs
