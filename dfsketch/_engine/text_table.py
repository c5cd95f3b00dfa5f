"""A small hash table from byte strings to consecutive codes, compared byte for byte."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, NONE_MISSING, U64, Array, Word
from dfsketch._base.intrinsics import load8, load64, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.layouts import BLOCK_ROWS, Layout, locate, new_places
from dfsketch._base.mixing import GOLDEN, stir
from dfsketch._base.spans import Spans

_CAPACITY = 1 << 13
_SLOTS = 8 * _CAPACITY  # Few collisions, since each is a mispredicted branch.
_READ_AHEAD = 1024
_PAGE_BYTES = 4096
# What the table keeps of a label. Its ends tell apart any two of up to 16 bytes.
_HEAD, _TAIL, _LENGTH, _ADDRESS = range(4)


class TextTable:
    """Null is a label too, of length -1."""

    def __init__(self) -> None:
        self._slots = np.zeros(_SLOTS, np.uint16)  # A code plus 1, or 0 if vacant.
        self._labels = np.empty((_CAPACITY + 1, 4), np.int64)
        self._count = 0
        self._owners: list[Layout] = []

    def encode(self, strings: pa.Array, codes: Array) -> bool:
        """Write each row's code. False if the labels become too many."""
        self._owners.append(layout := Layout.of_strings(strings))
        nulls, tables = arrow.nulls_of(strings), (self._slots, self._labels)
        nulls = NONE_MISSING if nulls is None else nulls
        self._count = _encode(layout.words, new_places(), nulls, *tables, self._count, codes)
        return self._count >= 0

    def labels(self) -> pa.Array:
        addresses, lengths = self._labels[1 : self._count + 1, [_ADDRESS, _LENGTH]].T
        spans = Spans(addresses.copy(), np.maximum(lengths, 0), ())
        return arrow.from_packed(*spans.pack(), lengths < 0)


@helper
def _head(address: int, length: int) -> Word:
    """Up to eight bytes, padded with zeros."""
    # A read that stays within the page of a valid byte cannot fault, and spares a branch.
    if length > 0 and (length >= 8) | (address & _PAGE_BYTES - 1 <= _PAGE_BYTES - 8):
        return load64(address) & ~U64(0) >> U64(64 - 8 * min(length, 8))
    word = U64(0)
    for position in range(length):
        word |= load8(address + position) << U64(8 * position)
    return word


@helper
def difference(left: int, right: int, length: int) -> Word:
    """Zero if the strings are equal."""
    if length <= 8:
        return _head(left, length) ^ _head(right, length)
    bits, position = load64(left + length - 8) ^ load64(right + length - 8), 0
    while position < length - 8 and bits == 0:
        bits, position = load64(left + position) ^ load64(right + position), position + 8
    return bits


@helper
def _is_label(label: Array, head: Word, tail: Word, address: int, length: int) -> bool:
    if label[_HEAD] ^ I64(head) | label[_TAIL] ^ I64(tail) | label[_LENGTH] ^ length:
        return False
    return length <= 16 or not difference(label[_ADDRESS], address, length)


@kernel
def _encode(
    layout: Array,
    places: Array,
    nulls: Array,
    slots: Array,
    labels: Array,
    count: int,
    codes: Array,
) -> int:
    """Return the number of labels, or -1 if they do not fit."""
    for start in range(0, len(codes), BLOCK_ROWS):
        block = codes[start : start + BLOCK_ROWS]
        locate(layout, start, len(block), places)
        for row in range(len(block)):
            address, length = places[0, row], places[1, row]
            prefetch(address + _READ_AHEAD)
            if len(nulls) and nulls[U64(start + row)]:
                length = -1
            head = _head(address, length)
            tail = load64(address + length - 8) if length > 8 else U64(0)
            state, position = head + U64(length), 8
            while position < length - 8:
                state, position = stir(state) ^ load64(address + position), position + 8
            slot = stir(state * U64(GOLDEN) ^ tail) & U64(_SLOTS - 1)
            while slots[slot] and not _is_label(labels[slots[slot]], head, tail, address, length):
                slot = slot + U64(1) & U64(_SLOTS - 1)
            if not slots[slot]:
                if count == _CAPACITY:
                    return -1
                count += 1
                slots[slot] = count
                labels[count, _HEAD], labels[count, _TAIL] = head, tail
                labels[count, _LENGTH], labels[count, _ADDRESS] = length, address
            block[row] = slots[slot] - 1
    return count
