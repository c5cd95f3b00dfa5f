"""Fingerprint2011, the hash of BigQuery's HLL_COUNT. It is not FARM_FINGERPRINT."""

import numpy as np

from dfsketch._base.arrays import U64, Array, Word
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import bytes_at, load64, rotate_left
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._hashing.murmur import load_padded

_A, _B, _C = U64(0xA5B85C5E198ED849), U64(0x8D58AC26AFE12E47), U64(0xC47B6E9E3A970ED3)
_K, _SEED = U64(0xC6A4A7935BD1E995), _A ^ _B ^ _C


def fingerprints(spans: Spans) -> Array:
    hashes = scratch(len(spans), np.uint64)
    _hash_spans(spans.addresses, spans.lengths, hashes)
    return hashes


@helper
def fingerprint_of_word(word: Word) -> Word:
    """The hash of a word's eight little-endian bytes."""
    return _finish(_avalanche(_absorb_8(_SEED ^ U64(8) * _K, word)), word, _A)


@kernel
def _hash_spans(addresses: Array, lengths: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        data, length = bytes_at(addresses[row], lengths[row]), lengths[row]
        if length <= 32:
            state = _murmur64(data, length)
        elif length <= 64:
            state = _hash_medium(data, length)
        else:
            state = _hash_long(data, length)
        first = load64(data, 0) if length >= 8 else _A
        last = load64(data, length - 8) if length >= 9 else _A
        hashes[row] = _finish(state, first, last)


@helper
def _finish(state: Word, first: Word, last: Word) -> Word:
    state = _fold(state + last, first)
    return state - U64(2) if state < U64(2) else state


@helper
def _shift_mix(word: Word) -> Word:
    return word ^ word >> 47


@helper
def _rotate_right(word: Word, bits: int) -> Word:
    return rotate_left(word, 64 - bits)


@helper
def _fold(left: Word, right: Word) -> Word:
    return _shift_mix((left ^ _shift_mix((left ^ right) * _K)) * _K) * _K


@helper
def _absorb_8(state: Word, word: Word) -> Word:
    return (state ^ _shift_mix(word * _K) * _K) * _K


@helper
def _avalanche(state: Word) -> Word:
    return _shift_mix(_shift_mix(state) * _K)


@helper
def _murmur64(data: Array, length: int) -> Word:
    state, whole = _SEED ^ U64(length) * _K, length & ~7
    for position in range(0, whole, 8):
        state = _absorb_8(state, load64(data, position))
    if length > whole:
        state = (state ^ load_padded(data, whole)) * _K
    return _avalanche(state)


@helper
def _half(start: Word, last: Word, second: Word, third: Word) -> tuple[Word, Word]:
    stirred = _rotate_right(start + last, 52) + _rotate_right(start, 37)
    stirred += _rotate_right(start + second, 7) + _rotate_right(start + second + third, 31)
    return start + second + third + last, stirred


@helper
def _hash_medium(data: Array, length: int) -> Word:
    start = load64(data, 0) + (U64(length) + load64(data, length - 16)) * _A
    front = _half(start, load64(data, 24), load64(data, 8), load64(data, 16))
    start = load64(data, 16) + load64(data, length - 32)
    back = _half(
        start, load64(data, length - 8), load64(data, length - 24), load64(data, length - 16)
    )
    state = _shift_mix((front[0] + back[1]) * _C + (back[0] + front[1]) * _A)
    return _shift_mix(state * _A + front[1]) * _C


@helper
def _absorb_32(data: Array, start: int, first: Word, second: Word) -> tuple[Word, Word]:
    head = first + load64(data, start)
    body = head + load64(data, start + 8) + load64(data, start + 16)
    last = load64(data, start + 24)
    return body + last, _rotate_right(second + head + last, 51) + _rotate_right(body, 23) + head


@helper
def _hash_long(data: Array, length: int) -> Word:
    v = _absorb_32(data, length - 64, U64(length), load64(data, length - 16) ^ _B)
    w = _absorb_32(data, length - 32, U64(length) * _B, _A)
    z = (load64(data, length - 56) ^ _A) + _shift_mix(v[1]) * _B
    x = _rotate_right(z + load64(data, 0), 39) * _B
    y = _rotate_right(load64(data, length - 16) ^ _B, 33) * _B
    for block in range(0, length - 1 & ~63, 64):
        x = _rotate_right(x + y + v[0] + load64(data, block + 16), 37) * _B ^ w[1]
        y = _rotate_right(y + v[1] + load64(data, block + 48), 42) * _B ^ v[0]
        z = _rotate_right(z ^ w[0], 33)
        v = _absorb_32(data, block, v[1] * _B, x + w[0])
        w = _absorb_32(data, block + 32, z + w[1], y)
        x, z = z, x
    return _fold(_fold(v[0], w[0]) + _shift_mix(y) * _B + z, _fold(v[1], w[1]) + x)
