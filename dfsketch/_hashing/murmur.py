"""Apache DataSketches' hash: MurmurHash3 x64 128 with seed 9001, and its rules for values."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import U64, Array, Word, frozen, scratch
from dfsketch._base.intrinsics import leading_zeros, load8, load64, rotate_left
from dfsketch._base.jit import helper, kernel
from dfsketch._hashing.hasher import Hashed, Hasher
from dfsketch._hashing.whole_numbers import WholeNumbers

FLOAT_RULES = (None, "double", "integer")
_SEED = U64(9001)
_FIRST_FACTOR, _SECOND_FACTOR = U64(0x87C37B91114253D5), U64(0x4CF5AD432745937F)


class MurmurHasher(Hasher):
    """Gives Theta keys, or with `for_hll` tokens: 26 slot bits above a count of zeros."""

    def __init__(self, floats: str | None, *, for_hll: bool) -> None:
        super().__init__()
        self._floats, self._for_hll = floats, for_hll

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        if getattr(array.type, "extension_name", None) == "arrow.uuid":
            array = array.storage
        hashes, missing = scratch(len(array), np.uint64), arrow.nulls_of(array)
        if array.type.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
            spans = arrow.spans_of(array)
            _hash_spans(spans.addresses, spans.lengths, self._for_hll, hashes)
            return Hashed(
                hashes,
                missing if spans.lengths.all() else arrow.either(missing, spans.lengths == 0),
            )
        if pa.types.is_integer(array.type):
            words = arrow.values_of(array).astype(np.int64, copy=False)
        elif pa.types.is_floating(array.type):
            words, missing = self._read_floats(array)
        else:
            kind = getattr(array.type, "extension_name", str(array.type)).removeprefix("dfsketch.")
            raise TypeError(
                f"DataSketches has no hash for values of dtype {kind}; cast them to 64-bit "
                "integers or to strings, as the system that you exchange sketches with does"
            )
        _hash_words(frozen(words.view(np.uint64)), self._for_hll, hashes)
        return Hashed(hashes, missing)

    def _read_floats(self, array: pa.Array) -> Hashed:
        if self._floats == "integer":
            return WholeNumbers('with floats="integer", values').hash_plain(array, 0)
        with np.errstate(invalid="ignore"):
            values = arrow.values_of(array).astype(np.float64) + 0.0  # No -0.0.
        missing = arrow.either(arrow.nulls_of(array), np.isnan(values))
        if self._floats is None and not np.all(missing):
            raise TypeError(
                f"DataSketches hashes 1 and 1.0 differently, and this column of dtype {array.type} "
                "may be real doubles or integers that a missing value turned into floats. A wrong "
                "guess would count values twice, so give the sketch "
                'floats="double" or floats="integer"'
            )
        return Hashed(values, missing)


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
def _finish(first: Word, second: Word, length: Word, for_hll: bool) -> Word:
    first, second = first ^ length, second ^ length
    first, second = _avalanche(first + second), _avalanche(first + second + second)
    first, second = first + second, first + second + second
    if for_hll:
        return first << 38 >> 32 | U64(leading_zeros(second | U64(2)))
    return first >> 1


@helper
def _load_padded(address: int, count: int) -> Word:
    """Up to eight bytes, padded with zeros."""
    if count >= 8:
        return load64(address)
    word = U64(0)
    for position in range(count):
        word |= load8(address + position) << 8 * position
    return word


@kernel
def _hash_words(words: Array, for_hll: bool, hashes: Array) -> None:
    for row in range(len(words)):
        hashes[row] = _finish(_SEED ^ _scramble_first(words[row]), _SEED, U64(8), for_hll)


@kernel
def _hash_spans(addresses: Array, lengths: Array, for_hll: bool, hashes: Array) -> None:
    for row in range(len(hashes)):
        data, left = addresses[row], lengths[row]
        first = second = _SEED
        while left >= 16:
            first = rotate_left(first ^ _scramble_first(load64(data)), 27) + second
            first = first * U64(5) + U64(0x52DCE729)
            second = rotate_left(second ^ _scramble_second(load64(data + 8)), 31) + first
            second = second * U64(5) + U64(0x38495AB5)
            data, left = data + 16, left - 16
        first ^= _scramble_first(_load_padded(data, left))
        if left > 8:  # Read the last eight bytes, and drop those already seen.
            second ^= _scramble_second(load64(data + left - 8) >> 8 * (16 - left))
        hashes[row] = _finish(first, second, U64(lengths[row]), for_hll)
