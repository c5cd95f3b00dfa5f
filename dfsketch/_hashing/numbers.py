"""Hashes of numbers. A whole number is its two's complement in the fewest 8-byte words."""

import math

import numpy as np

from dfsketch._base.arrays import I64, INT64_MAX, U64, UINT64_MAX, Array, frozen
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import (
    at_most64,
    multiply_high,
    prefetch,
    rotate_left,
    trailing_zeros,
)
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._hashing.kinds import Kind, kind_key
from dfsketch._hashing.xxh3 import WORD_FLIP, hash_pair, hash_spans, hash_word, pair_flips

MAX_DECIMAL_EXPONENT = 4096
_FLOAT_WORDS = 17  # Holds the largest double and a sign.
_BLOCK_ROWS = 256
_READ_AHEAD = 4096  # Bytes.
_INVERSE_OF_5, _LARGEST_TENTH = U64(pow(5, -1, 2**64)), 2**63 // 10
_TWO_TO_63 = 2.0**63


def hash_integers(values: Array, key: Array, factor: int = 1) -> Array:
    """Hash `values * factor`, which may need more than 64 bits."""
    is_unsigned, hashes = values.dtype == np.uint64, scratch(len(values), np.uint64)
    words = frozen(values.view(np.int64) if is_unsigned else values.astype(np.int64, copy=False))
    highest = INT64_MAX // factor
    lowest = 0 if is_unsigned else -highest - (factor == 1)
    if _hash_words(words, factor, lowest, highest, key, hashes):
        _hash_wide_products(words, factor, is_unsigned, key, hashes)
    return hashes


def hash_floats(values: Array, seed: int) -> tuple[Array, Array | None]:
    """The hashes, and which values are NaN."""
    with np.errstate(invalid="ignore"):  # Null rows may hold signalling NaNs.
        values = frozen(values.astype(np.float64, copy=False))
    integer_key = kind_key(Kind.INTEGER, seed)
    hashes = scratch(len(values), np.uint64)
    nans, huge = _hash_doubles(
        values, values.view(np.uint64), integer_key, kind_key(Kind.FLOAT, seed), hashes
    )
    if huge:
        rows = np.flatnonzero(np.isfinite(values) & (np.abs(values) >= _TWO_TO_63))
        words = np.zeros((len(rows), _FLOAT_WORDS), np.int64)
        _expand_doubles(values[rows], words.view(np.uint32))
        hashes[rows] = hash_spans(without_sign_words(words), integer_key)
    return hashes, np.isnan(values) if nans else None


def hash_decimals(unscaled: Array, scale: int, seed: int) -> Array:
    """Hash decimals given as rows of little-endian signed words."""
    if abs(scale) > MAX_DECIMAL_EXPONENT:
        raise ValueError(f"a decimal scale of {scale} is beyond {MAX_DECIMAL_EXPONENT}")
    if scale < 0 or unscaled.shape[1] > 2:
        return _hash_long_decimals(unscaled, scale, seed)
    words, hashes = unscaled, scratch(len(unscaled), U64)
    if words.shape[1] == 1:
        words = np.column_stack([words, words >> 63]).astype(np.int64, copy=False)
    keys = kind_key(Kind.INTEGER, seed), kind_key(Kind.DECIMAL, seed)
    if _hash_short_decimals(
        frozen(words.ravel()), scale, *keys, np.zeros((2, 64), np.int64), hashes
    ):
        rows = np.flatnonzero(words[:, 1] != words[:, 0] >> 63)
        hashes[rows] = _hash_long_decimals(words[rows], scale, seed)
    return hashes


def _hash_long_decimals(unscaled: Array, scale: int, seed: int) -> Array:
    count, width = unscaled.shape
    growth = math.ceil(max(-scale, 0) * math.log2(10) / 64)
    words = np.empty((count, 1 + width + growth), np.int64)  # The first word is the scale.
    words[:, 1 : 1 + width] = unscaled
    words[:, 1 + width :] = unscaled[:, -1:] >> 63
    _reduce_decimals(words.view(np.uint32), scale)
    whole = words[:, 0] == 0
    hashes = np.empty(count, np.uint64)
    hashes[whole] = hash_spans(without_sign_words(words[whole, 1:]), kind_key(Kind.INTEGER, seed))
    hashes[~whole] = hash_spans(without_sign_words(words[~whole]), kind_key(Kind.DECIMAL, seed))
    return hashes


def without_sign_words(words: Array) -> Spans:
    words = np.ascontiguousarray(words)
    spans = Spans.of_rows(words)
    _measure_words(words, spans.lengths)
    return spans


@kernel
def _hash_words(
    words: Array, factor: int, lowest: int, highest: int, key: Array, hashes: Array
) -> int:
    """Count the words outside the limits, whose hashes are left wrong."""
    flip, outside = key[WORD_FLIP], 0
    for start in range(0, len(words), _BLOCK_ROWS):
        block, hashed = words[start : start + _BLOCK_ROWS], hashes[start : start + _BLOCK_ROWS]
        for line in range(_BLOCK_ROWS // 8):
            prefetch(I64(block.ctypes.data) + _READ_AHEAD + 64 * line)
        for row in range(len(block)):
            hashed[row] = hash_word(U64(block[row]) * U64(factor), flip)
            outside += (block[row] < lowest) | (block[row] > highest)
    return outside


@kernel
def _hash_wide_products(
    words: Array, factor: int, is_unsigned: bool, key: Array, hashes: Array
) -> None:
    for row in range(len(words)):
        word = U64(words[row])
        low, high = word * U64(factor), I64(multiply_high(word, U64(factor)))
        high -= factor * ((words[row] < 0) & (not is_unsigned))
        wide = hash_pair(low, U64(high), 16, pair_flips(key))
        hashes[row] = hashes[row] if high == I64(low) >> 63 else wide


@kernel
def _hash_short_decimals(
    words: Array, scale: int, integer_key: Array, decimal_key: Array, work: Array, hashes: Array
) -> bool:
    """Tell whether any decimal has more than one word. The hashes of those are left wrong."""
    digits, scales, is_long = work[0], work[1], 0
    flip, flips = integer_key[WORD_FLIP], pair_flips(decimal_key)
    for start in range(0, len(hashes), 64):
        rows, block = words[2 * start :], hashes[start : start + 64]
        for line in range(16):
            prefetch(I64(rows.ctypes.data) + _READ_AHEAD + 64 * line)
        for row in range(len(block)):
            digits[row] = rows[2 * row]
            is_long |= rows[2 * row + 1] ^ rows[2 * row] >> 63
        for row in range(64):
            scales[row] = scale
        for _ in range(scale):
            if not _drop_one_zero(digits, scales):
                break
        whole = at_most64(scales, 0, 0) & U64(UINT64_MAX) >> U64(64 - len(block))
        if whole == U64(UINT64_MAX):
            for row in range(64):
                block[row] = hash_word(U64(digits[row]), flip)
            continue
        for row in range(len(block)):
            block[row] = hash_pair(U64(scales[row]), U64(digits[row]), 16, flips)
        while whole:
            row, whole = trailing_zeros(whole), whole & whole - U64(1)
            block[U64(row)] = hash_word(U64(digits[U64(row)]), flip)
    return is_long != 0


@helper
def _drop_one_zero(digits: Array, scales: Array) -> int:
    """Divide 64 numbers by ten where that is exact, with no branch, and count those.

    Granlund and Montgomery (1994), section 9: https://doi.org/10.1145/178243.178249
    """
    dropped = 0
    for row in range(64):
        raised = rotate_left(U64(digits[row]) * _INVERSE_OF_5 + U64(2 * _LARGEST_TENTH), 63)
        is_exact = raised <= U64(2 * _LARGEST_TENTH)
        digits[row] = I64(raised) - _LARGEST_TENTH if is_exact else digits[row]
        scales[row] -= is_exact
        dropped += is_exact
    return dropped


@kernel
def _hash_doubles(
    values: Array, bits: Array, integer_key: Array, float_key: Array, hashes: Array
) -> tuple[int, int]:
    """Count the NaNs, and the values too large for one word, whose hashes are left wrong."""
    integer_flip, float_flip = integer_key[WORD_FLIP], float_key[WORD_FLIP]
    nans = huge = 0
    for row in range(len(values)):
        value = values[row]
        integer = I64(value if abs(value) < _TWO_TO_63 else 0.0)
        is_whole = float(integer) == value
        word = U64(integer) if is_whole else bits[row]
        hashes[row] = hash_word(word, integer_flip if is_whole else float_flip)
        nans += value != value
        huge += abs(value) >= _TWO_TO_63
    return nans, huge


@kernel
def _measure_words(words: Array, lengths: Array) -> None:
    for row in range(len(words)):
        count = words.shape[1]
        while count > 1 and words[row, count - 1] == words[row, count - 2] >> 63:
            count -= 1
        lengths[row] = 8 * count


@kernel
def _expand_doubles(values: Array, limbs: Array) -> None:
    for row in range(len(values)):
        rest = abs(values[row])
        for limb in range(limbs.shape[1]):
            above = np.floor(rest / 2.0**32)
            limbs[row, limb] = I64(rest - above * 2.0**32)
            rest = above
        if values[row] < 0:
            _negate(limbs[row])


@kernel
def _reduce_decimals(limbs: Array, column_scale: int) -> None:
    """Bring each decimal to the smallest scale that is not negative."""
    for row in range(len(limbs)):
        digits = limbs[row, 2:]
        is_negative = digits[-1] >> 31 != 0
        if is_negative:
            _negate(digits)
        scale = column_scale
        while scale > 0:
            remainder = _divide_by_ten(digits)
            if remainder:
                _multiply_by_ten(digits, remainder)
                break
            scale -= 1
        for _ in range(-scale):
            _multiply_by_ten(digits, 0)
        if is_negative:
            _negate(digits)
        limbs[row, 0], limbs[row, 1] = max(scale, 0), 0


@helper
def _negate(limbs: Array) -> None:
    carry = 1
    for index in range(len(limbs)):
        carry += 0xFFFFFFFF - I64(limbs[index])
        limbs[index] = carry
        carry >>= 32


@helper
def _divide_by_ten(limbs: Array) -> int:
    remainder = 0
    for index in range(len(limbs) - 1, -1, -1):
        part = remainder << 32 | I64(limbs[index])
        limbs[index], remainder = part // 10, part % 10
    return remainder


@helper
def _multiply_by_ten(limbs: Array, carry: int) -> None:
    for index in range(len(limbs)):
        carry += 10 * I64(limbs[index])
        limbs[index] = carry
        carry >>= 32
