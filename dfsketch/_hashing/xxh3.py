"""XXH3-64: https://github.com/Cyan4973/xxHash/blob/dev/doc/xxhash_spec.md"""

import functools

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import U64, UINT64_MAX, Array, Word, frozen
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import (
    bytes_at,
    load8,
    load32,
    load64,
    multiply_high,
    prefetch,
    rotate_left,
    swap_bytes,
)
from dfsketch._base.jit import helper, kernel
from dfsketch._base.layouts import BLOCK_ROWS, Layout, locate, new_places
from dfsketch._base.spans import Spans

_SECRET = bytes.fromhex(
    "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671f"
    "cb79e64eccc0e578825ad07dccff7221b8084674f743248ee03590e6813a264c"
    "3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
    "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364"
    "eac5ac8334d3ebc3c581a0fffa1363eb170ddd51b7f0da49d316552629d4689e"
    "2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e"
)
_PRIME32_1, _PRIME32_2, _PRIME32_3 = U64(0x9E3779B1), U64(0x85EBCA77), U64(0xC2B2AE3D)
_PRIME64_1, _PRIME64_2 = U64(0x9E3779B185EBCA87), U64(0xC2B2AE3D27D4EB4F)
_PRIME64_3, _PRIME64_4 = U64(0x165667B19E3779F9), U64(0x85EBCA77C2B2AE63)
_PRIME64_5 = U64(0x27D4EB2F165667C5)
_MIX_1, _MIX_2 = U64(0x165667919E3779F9), U64(0x9FB21C651E98DF25)
_LOW_HALF = U64(0xFFFFFFFF)
_LANES = (
    *(_PRIME32_3, _PRIME64_1, _PRIME64_2, _PRIME64_3),
    *(_PRIME64_4, _PRIME32_2, _PRIME64_5, _PRIME32_1),
)

_READ_AHEAD = 2048  # Bytes. Long strings are bound by memory.

# Word positions in a key, after the default secret.
_SEEDED_SECRET, _SEED, WORD_FLIP, _LOW_FLIP, _HIGH_FLIP = 24, 48, 49, 50, 51


@functools.lru_cache(maxsize=256)
def key_for(seed: int) -> Array:
    """Everything that the hash derives from a seed, worked out once."""
    secret = np.frombuffer(_SECRET, "<u8").tolist()
    seeded = [word + (-seed if index % 2 else seed) for index, word in enumerate(secret)]
    swapped = int.from_bytes((seed & 0xFFFFFFFF).to_bytes(4, "little"), "big")
    flip = (secret[1] ^ secret[2]) - (seed ^ swapped << 32)
    flips = flip, (secret[3] ^ secret[4]) + seed, (secret[5] ^ secret[6]) - seed
    return frozen(np.array([word & UINT64_MAX for word in (*secret, *seeded, seed, *flips)], U64))


def hash_spans(spans: Spans, key: Array) -> Array:
    return _hash_all(Layout.of_spans(spans), len(spans), key)


def hash_strings(array: pa.Array, key: Array) -> Array:
    """`hash_spans` of a text or binary array, without first writing out every address."""
    return _hash_all(Layout.of_strings(array), len(array), key)


def _hash_all(layout: Layout, rows: int, key: Array) -> Array:
    hashes = scratch(rows, np.uint64)
    _hash_rows(layout.words, new_places(), key, hashes)
    return hashes


@kernel
def _hash_rows(layout: Array, places: Array, key: Array, hashes: Array) -> None:
    flip, flips = key[WORD_FLIP], pair_flips(key)
    for start in range(0, len(hashes), BLOCK_ROWS):
        block = hashes[start : start + BLOCK_ROWS]
        locate(layout, start, len(block), places)
        for row in range(len(block)):
            address, length = places[0, row], places[1, row]
            data = bytes_at(address, length)
            prefetch(address + _READ_AHEAD)
            if 8 < length <= 16:
                block[row] = hash_pair(load64(data, 0), load64(data, length - 8), length, flips)
            elif length > 240:
                block[row] = _hash_long(data, key[_SEEDED_SECRET:])
            elif length > 16:
                prefetch(address + _READ_AHEAD + 64)
                block[row] = _hash_17_to_240(data, key)
            else:
                block[row] = _hash_0_to_8(data, key, flip)


@helper
def hash_word(word: Word, flip: Word) -> Word:
    """The hash of a word's eight little-endian bytes; `flip` is `key[WORD_FLIP]`."""
    return _hash_4_to_8(rotate_left(word, 32) ^ flip, U64(8))


@helper
def pair_flips(key: Array) -> tuple[Word, Word]:
    return key[_LOW_FLIP], key[_HIGH_FLIP]


@helper
def hash_pair(first: Word, last: Word, length: Word, flips: tuple[Word, Word]) -> Word:
    """The hash of 9 to 16 bytes, from their first and their last eight."""
    low, high = first ^ flips[0], last ^ flips[1]
    return _avalanche(U64(length) + swap_bytes(low) + high + _fold(low, high))


@helper
def _hash_0_to_8(data: Array, key: Array, flip: Word) -> Word:
    length, seed = len(data), key[_SEED]
    if length > 3:
        return _hash_4_to_8((load32(data, length - 4) | load32(data, 0) << 32) ^ flip, U64(length))
    if length == 0:
        state = seed ^ load64(key, 56) ^ load64(key, 64)
    else:
        state = load8(data, 0) << 16 | load8(data, length >> 1) << 24
        state |= load8(data, length - 1) | U64(length) << 8
        state ^= (load32(key, 0) ^ load32(key, 4)) + seed
    state = (state ^ state >> 33) * _PRIME64_2
    state = (state ^ state >> 29) * _PRIME64_3
    return state ^ state >> 32


@helper
def _hash_4_to_8(keyed: Word, length: Word) -> Word:
    state = (keyed ^ rotate_left(keyed, 49) ^ rotate_left(keyed, 24)) * _MIX_2
    state = (state ^ ((state >> 35) + length)) * _MIX_2
    return state ^ state >> 28


@helper
def _hash_17_to_240(data: Array, key: Array) -> Word:
    length, seed = len(data), key[_SEED]
    state = U64(length) * _PRIME64_1
    if length <= 128:
        for pair in range(4):
            if 32 * pair < length:
                # At these positions, the seeded secret has the seed applied already.
                seeded = 8 * _SEEDED_SECRET + 32 * pair
                state += _mix_16(data, 16 * pair, key, seeded, U64(0))
                state += _mix_16(data, length - 16 - 16 * pair, key, seeded + 16, U64(0))
        return _avalanche(state)
    step = 0
    while step + 16 <= length:
        state += _mix_16(data, step, key, step if step < 128 else step - 125, seed)
        step += 16
        if step == 128:
            state = _avalanche(state)
    return _avalanche(state + _mix_16(data, length - 16, key, 119, seed))


@helper
def _hash_long(data: Array, secret: Array) -> Word:
    # Lanes only meet their neighbour, so one pair at a time fits in two registers.
    state = U64(len(data)) * _PRIME64_1
    stripes = (len(data) - 1) >> 6
    for pair in range(4):
        lanes, first = (_LANES[2 * pair], _LANES[2 * pair + 1]), 16 * pair
        for stripe in range(stripes):
            lanes = _accumulate(lanes, data, first + 64 * stripe, secret, first + 8 * (stripe & 15))
            if stripe & 15 == 15:
                even, odd = lanes
                lanes = (
                    (even ^ even >> 47 ^ load64(secret, first + 128)) * _PRIME32_1,
                    (odd ^ odd >> 47 ^ load64(secret, first + 136)) * _PRIME32_1,
                )
        even, odd = _accumulate(lanes, data, first + len(data) - 64, secret, first + 121)
        state += _fold(even ^ load64(secret, first + 11), odd ^ load64(secret, first + 19))
    return _avalanche(state)


@helper
def _accumulate(
    lanes: tuple[Word, Word], data: Array, position: int, secret: Array, secret_position: int
) -> tuple[Word, Word]:
    first, second = load64(data, position), load64(data, position + 8)
    first_keyed = first ^ load64(secret, secret_position)
    second_keyed = second ^ load64(secret, secret_position + 8)
    return (
        lanes[0] + second + (first_keyed & _LOW_HALF) * (first_keyed >> 32),
        lanes[1] + first + (second_keyed & _LOW_HALF) * (second_keyed >> 32),
    )


@helper
def _mix_16(data: Array, position: int, secret: Array, secret_position: int, seed: Word) -> Word:
    low = load64(data, position) ^ (load64(secret, secret_position) + seed)
    return _fold(low, load64(data, position + 8) ^ (load64(secret, secret_position + 8) - seed))


@helper
def _fold(left: Word, right: Word) -> Word:
    return left * right ^ multiply_high(left, right)


@helper
def _avalanche(state: Word) -> Word:
    state = (state ^ state >> 37) * _MIX_1
    return state ^ state >> 32
