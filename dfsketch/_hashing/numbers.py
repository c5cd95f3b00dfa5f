"""Hashes of numbers. A whole number is its two's complement in the fewest 8-byte words."""

import math

import numpy as np

from dfsketch._base.arrays import I64, INT64_MAX, U64, Array, frozen, scratch
from dfsketch._base.intrinsics import multiply_high
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._hashing.kinds import Kind, kind_key
from dfsketch._hashing.xxh3 import WORD_FLIP, hash_spans, hash_word

MAX_DECIMAL_EXPONENT = 4096
_FLOAT_WORDS = 17  # Holds the largest double and a sign.
_TWO_TO_63 = 2.0**63


def hash_integers(values: Array, key: Array) -> Array:
    hashes = scratch(len(values), np.uint64)
    if values.dtype != np.uint64:
        words = values if values.dtype == np.int64 else frozen(values.astype(np.int64))
        _hash_words(words, key, hashes)
        return hashes
    words = values.view(np.int64)
    _hash_words(words, key, hashes)
    wide = np.flatnonzero(words < 0)
    if len(wide):
        pairs = np.zeros((len(wide), 2), np.int64)
        pairs[:, 0] = words[wide]
        hashes[wide] = hash_spans(Spans.of_rows(pairs), key)
    return hashes


def hash_scaled(values: Array, factor: int, key: Array) -> Array:
    """Hash `values * factor`, which may need more than 64 bits."""
    values = frozen(values.astype(np.int64, copy=False))
    limit = INT64_MAX // factor
    if factor == 1 or not len(values) or -limit <= values.min() <= values.max() <= limit:
        return hash_integers(frozen(values * factor), key)
    products = np.empty((len(values), 2), np.int64)
    _multiply_wide(values, factor, products)
    return hash_spans(_without_sign_words(products), key)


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
        hashes[rows] = hash_spans(_without_sign_words(words), integer_key)
    return hashes, np.isnan(values) if nans else None


def hash_decimals(unscaled: Array, scale: int, seed: int) -> Array:
    """Hash decimals given as rows of little-endian signed words."""
    if abs(scale) > MAX_DECIMAL_EXPONENT:
        raise ValueError(f"a decimal scale of {scale} is beyond {MAX_DECIMAL_EXPONENT}")
    count, width = unscaled.shape
    growth = math.ceil(max(-scale, 0) * math.log2(10) / 64)
    words = np.empty((count, 1 + width + growth), np.int64)  # The first word is the scale.
    words[:, 1 : 1 + width] = unscaled
    words[:, 1 + width :] = unscaled[:, -1:] >> 63
    _reduce_decimals(words.view(np.uint32), scale)
    whole = words[:, 0] == 0
    hashes = np.empty(count, np.uint64)
    hashes[whole] = hash_spans(_without_sign_words(words[whole, 1:]), kind_key(Kind.INTEGER, seed))
    hashes[~whole] = hash_spans(_without_sign_words(words[~whole]), kind_key(Kind.DECIMAL, seed))
    return hashes


def _without_sign_words(words: Array) -> Spans:
    words = np.ascontiguousarray(words)
    spans = Spans.of_rows(words)
    _measure_words(words, spans.lengths)
    return spans


@kernel
def _hash_words(words: Array, key: Array, hashes: Array) -> None:
    flip = key[WORD_FLIP]
    for row in range(len(words)):
        hashes[row] = hash_word(U64(words[row]), flip)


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
def _multiply_wide(values: Array, factor: int, products: Array) -> None:
    for row in range(len(values)):
        high = I64(multiply_high(U64(values[row]), U64(factor)))
        products[row, 0] = I64(U64(values[row]) * U64(factor))
        products[row, 1] = high - factor if values[row] < 0 else high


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
