"""MurmurHash3 x64 128, cut down to one word in the ways that other systems use."""

import numpy as np

from dfsketch._base.arrays import U64, Array, Word, frozen
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import bytes_at, leading_zeros, load8, load64, rotate_left
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans

# The first half; that shifted right by 1; its low 26 bits above the second half's count of zeros.
FIRST_HALF, THETA_KEY, HLL_TOKEN = range(3)
_FIRST_FACTOR, _SECOND_FACTOR = U64(0x87C37B91114253D5), U64(0x4CF5AD432745937F)


def hash_words(words: Array, width: int, seed: int, form: int) -> Array:
    """Hash the low `width` bytes of each word, whose other bytes are 0."""
    hashes = scratch(len(words), np.uint64)
    _hash_words(frozen(words.view(np.uint64)), width, seed, form, hashes)
    return hashes


def hash_spans(spans: Spans, seed: int, form: int) -> Array:
    hashes = scratch(len(spans), np.uint64)
    _hash_spans(spans.addresses, spans.lengths, seed, form, hashes)
    return hashes


@helper
def _scramble_first(word: Word) -> Word:
    return rotate_left(word * _FIRST_FACTOR, 31) * _SECOND_FACTOR


@helper
def _scramble_second(word: Word) -> Word:
    return rotate_left(word * _SECOND_FACTOR, 33) * _FIRST_FACTOR


@helper
def _avalanche(word: Word) -> Word:
    word = (word ^ word >> 33) * U64(0xFF51AFD7ED558CCD)
    word = (word ^ word >> 33) * U64(0xC4CEB9FE1A85EC53)
    return word ^ word >> 33


@helper
def _finish(first: Word, second: Word, length: Word, form: int) -> Word:
    first, second = first ^ length, second ^ length
    first, second = _avalanche(first + second), _avalanche(first + second + second)
    first, second = first + second, first + second + second
    if form == HLL_TOKEN:
        return first << 38 >> 32 | U64(leading_zeros(second | U64(2)))
    return first >> 1 if form == THETA_KEY else first


@helper
def load_padded(data: Array, start: int) -> Word:
    """Up to eight bytes from `start`, padded with zeros."""
    if len(data) - start >= 8:
        return load64(data, start)
    word = U64(0)
    for position in range(len(data) - start):
        word |= load8(data, start + position) << 8 * position
    return word


@kernel
def _hash_words(words: Array, width: int, seed: int, form: int, hashes: Array) -> None:
    for row in range(len(words)):
        hashes[row] = _finish(U64(seed) ^ _scramble_first(words[row]), U64(seed), U64(width), form)


@kernel
def _hash_spans(addresses: Array, lengths: Array, seed: int, form: int, hashes: Array) -> None:
    for row in range(len(hashes)):
        data, done, left = bytes_at(addresses[row], lengths[row]), 0, lengths[row]
        first = second = U64(seed)
        while left >= 16:
            first = rotate_left(first ^ _scramble_first(load64(data, done)), 27) + second
            first = first * U64(5) + U64(0x52DCE729)
            second = rotate_left(second ^ _scramble_second(load64(data, done + 8)), 31) + first
            second = second * U64(5) + U64(0x38495AB5)
            done, left = done + 16, left - 16
        first ^= _scramble_first(load_padded(data, done))
        if left > 8:  # Read the last eight bytes, and drop those already seen.
            second ^= _scramble_second(load64(data, len(data) - 8) >> 8 * (16 - left))
        hashes[row] = _finish(first, second, U64(lengths[row]), form)
