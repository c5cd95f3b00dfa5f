"""UltraLogLog (Ertl, PVLDB 17, 2024).

A hash picks a register and a rank: 1 plus the leading zeros of its remaining bits. A
register is 4 * the highest rank seen, plus 2 and 1 if the two ranks below were seen too.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import I64, U8, U32, U64, Array, Word
from dfsketch._base.arrow import Column, values_of
from dfsketch._base.bit_lengths import bit_length23, bit_length52
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import bytes_at, leading_zeros, prefetch, trailing_zeros
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._hashing.hasher import Hashed, Tokenizer
from dfsketch._hashing.kinds import Kind, kind_key
from dfsketch._hashing.values import ValueHasher, missing_hash
from dfsketch._hashing.xxh3 import WORD_FLIP, hash_word
from dfsketch._states.evidence import Evidence
from dfsketch._states.family import SEED_RANGE, Runs
from dfsketch._states.tokens import TokenFamily

MIN_PRECISION, MAX_PRECISION = 4, 20
ERROR_FACTOR = 0.7608621  # The relative standard error, times the root of the register count.
_BLOCK_ROWS = 64
_PLACED_ROWS = 1024
_LOOKAHEAD = 32  # Rows.
_READ_AHEAD = 4096  # Bytes.
_TAIL_BITS = 38  # Of a hash, below the 26 that a token keeps.


@dataclasses.dataclass(frozen=True)
class Distinct(TokenFamily):
    precision: int
    seed: int

    name = "DistinctSketch"
    code = 1
    limits: ClassVar = {"precision": (MIN_PRECISION, MAX_PRECISION), "seed": SEED_RANGE}
    reconcilers: ClassVar = {"precision": min}
    max_zeros = _TAIL_BITS
    shadow = 0.25
    bias = 0.48147376527720065

    @property
    def full_size(self) -> int:
        return 1 << self.precision

    @property
    def sparse_limit(self) -> int:
        return 1 << self.precision - 2

    @property
    def evidence(self) -> Evidence:
        return _evidence(self.precision)

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        hash_column = Tokenizer(ValueHasher(self.seed), tokens_of).hash_column
        if dropna:
            return hash_column
        token_of_missing = tokens_of(np.array([missing_hash(self.seed)]))[0]
        return lambda column: Hashed(hash_column(column).filled(token_of_missing), None)

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        _spread(runs.items, runs.offsets, groups, targets, self.precision, _transitions())

    def spread_rows(self, tokens: Array, codes: Array, targets: Array) -> None:
        stride = targets[-1] - targets[max(len(targets) - 2, 0)]
        places = np.empty((2, _PLACED_ROWS + _LOOKAHEAD), np.uint32)
        _spread_rows(tokens, codes, targets[0], stride, self.precision, _transitions(), places)

    def spread_values(self, values: pa.Array, target: int) -> bool:
        if values.type != pa.int64() or values.null_count:
            return False
        key, hashes = kind_key(Kind.INTEGER, self.seed), np.empty(_BLOCK_ROWS, np.uint64)
        _spread_words(values_of(values), key, target, self.precision, _transitions(), hashes)
        return True

    def fold(self, arrays: Spans, targets: Array) -> None:
        is_finer = arrays.lengths > self.full_size
        _fold(arrays.addresses[~is_finer], targets[~is_finer], self.full_size)
        if is_finer.any():
            finer = arrays[is_finer]
            _fold_finer(finer.addresses, finer.lengths, targets[is_finer], self.full_size)

    def are_valid_arrays(self, arrays: Spans) -> Array:
        valid = np.empty(len(arrays), np.bool_)
        _check_registers(arrays.addresses, arrays.lengths, 4 * (65 - self.precision) + 3, valid)
        return valid


def _read_register(register: int) -> tuple[int, set[int], set[int]]:
    top = register >> 2
    flagged = {top - below for below in (1, 2) if register & 4 >> below}
    return top, flagged, {top - 1, top - 2} - flagged


@functools.cache
def _evidence(precision: int) -> Evidence:
    return Evidence.of(65 - precision, _read_register)


@functools.cache
def _transitions() -> Array:
    """The next value of a register, at `256 * (rank - 1) + register`."""
    table = np.repeat(4 * np.arange(1, 64, dtype=np.uint8), 256)
    registers = np.tile(np.arange(256, dtype=np.uint8), 63)
    _fold(np.array([registers.ctypes.data]), np.array([table.ctypes.data]), len(table))
    return table


def tokens_of(hashes: Array) -> Array:
    tokens = scratch(len(hashes), np.uint32)
    _tokenize(hashes, tokens)
    return tokens


@kernel
def _tokenize(hashes: Array, tokens: Array) -> None:
    for row in range(len(hashes)):
        zeros = U64(_TAIL_BITS) - bit_length52(hashes[row] & U64((1 << _TAIL_BITS) - 1))
        tokens[row] = hashes[row] >> _TAIL_BITS << 6 | zeros


@helper
def _place(token: Word, precision: Word) -> tuple[Word, Word]:
    """A token's register, and where the transitions for its rank start."""
    rest = token >> 6 << _TAIL_BITS << precision
    zeros = U64(leading_zeros(rest)) if rest else U64(26 - precision) + (token & U64(63))
    return token >> U64(32 - precision), zeros << 8


@helper
def _place_in_bulk(token: Word, precision: Word) -> tuple[Word, Word]:
    """`_place` for a loop that vectorizes; in any other it is slower.

    The casts and masks keep its lanes 32 bits wide.
    """
    width = U32(26 - precision & 31)
    rest = U32(token >> U32(6) & U32((1 << width) - 1))
    zeros = U32(width - bit_length23(rest) + (U32(0) if rest else token & U32(63)))
    return U32(token >> U32(32 - precision & 31)), U32(zeros << 8)


@helper
def _spent_bits(registers: Array, precision: int) -> Word:
    """The bits of a token that, if set, give it a rank which can no longer change any register."""
    lowest = U8(255)
    for index in range(len(registers)):
        register = registers[index]
        # All ranks up to 3 below the top are spent, and then each whose flag is set.
        flagged = U8(3) if register & 3 == 3 else U8(register & 1)
        lowest = min(lowest, U8(U8(register >> 2) + flagged))
    spent = min(max(I64(lowest) - 3, 0), 26 - precision)
    return U64((1 << spent) - 1 << 32 - precision - spent)


# A loop that vectorizes flags, in one word, the rows of a block whose rank is not spent. Only
# those, which are soon the few, then have their zeros counted, which AVX2 cannot do in bulk.


@helper
def _observe(registers: Array, index: Word, rank: Word, transitions: Array) -> None:
    registers[index] = transitions[rank | registers[index]]


@kernel
def _spread(
    tokens: Array, offsets: Array, groups: Array, targets: Array, precision: int, transitions: Array
) -> None:
    for position in range(len(groups)):
        run = tokens[offsets[groups[position]] : offsets[groups[position] + 1]]
        registers = bytes_at(targets[position], 1 << precision)
        spent = _spent_bits(registers, precision)
        if spent == 0:
            for token in run:
                index, rank = _place(U64(token), precision)
                _observe(registers, index, rank, transitions)
            continue
        for start in range(0, len(run), _BLOCK_ROWS):
            block, flags = run[start : start + _BLOCK_ROWS], U64(0)
            for row in range(len(block)):
                flags |= U64(block[row] & spent == 0) << U64(row)
            while flags:
                index, rank = _place(U64(block[U64(trailing_zeros(flags))]), precision)
                _observe(registers, index, rank, transitions)
                flags &= flags - U64(1)


@kernel
def _spread_words(
    words: Array, key: Array, target: int, precision: int, transitions: Array, hashes: Array
) -> None:
    """Hashing and spreading at once hides the wait for memory."""
    registers, flip, spent = bytes_at(target, 1 << precision), key[WORD_FLIP], U64(0)
    for start in range(0, len(words), _BLOCK_ROWS):
        if start & (4 << precision) - 1 == 0:
            spent = _spent_bits(registers, precision) << 32
        block, flags = words[start : start + _BLOCK_ROWS], U64(0)
        for line in range(_BLOCK_ROWS // 8):
            prefetch(I64(block.ctypes.data) + _READ_AHEAD + 64 * line)
        for row in range(len(block)):
            hashes[row] = item = hash_word(U64(block[row]), flip)
            flags |= U64(item & spent == 0) << U64(row)
        while flags:
            item = hashes[U64(trailing_zeros(flags))]
            zeros = U64(leading_zeros(item << precision | U64(1 << precision - 1)))
            _observe(registers, item >> U64(64 - precision), zeros << 8, transitions)
            flags &= flags - U64(1)


@kernel
def _spread_rows(
    tokens: Array,
    codes: Array,
    first: int,
    stride: int,
    precision: int,
    transitions: Array,
    places: Array,
) -> None:
    """The groups' registers lie `stride` bytes apart, and outgrow the nearest caches."""
    registers = bytes_at(first, 2**32)
    for start in range(0, len(tokens), _PLACED_ROWS):
        block, own = tokens[start : start + _PLACED_ROWS], codes[start : start + _PLACED_ROWS]
        for row in range(len(block)):
            index, rank = _place_in_bulk(block[row], precision)
            places[0, row], places[1, row] = U32(U32(own[row]) * U32(stride)) + index, rank
        for row in range(len(block)):
            prefetch(first + I64(places[0, U64(row + _LOOKAHEAD)]))
            _observe(registers, places[0, row], places[1, row], transitions)


@helper
def _unite(left: Word, right: Word) -> Word:
    """The register that saw the ranks of both. Byte-wide selects let it vectorize."""
    high, low = max(left, right), min(left, right)
    gap = U8(U8(high | 3) - U8(low | 3))
    flags = U8(low & 3) if gap == 0 else U8(0)
    flags = U8(2 | U8(low >> 1) & 1) if gap == 4 else flags
    flags = U8(1) if gap == 8 else flags
    return U8(high | flags) if low else high


@kernel
def _fold(sources: Array, targets: Array, size: int) -> None:
    for row in range(len(sources)):
        source, target = bytes_at(sources[row], size), bytes_at(targets[row], size)
        for index in range(size):
            target[index] = _unite(target[index], source[index])


@kernel
def _fold_finer(sources: Array, lengths: Array, targets: Array, size: int) -> None:
    for row in range(len(sources)):
        source, target = bytes_at(sources[row], lengths[row]), bytes_at(targets[row], size)
        shift = leading_zeros(U64(size)) - leading_zeros(U64(lengths[row]))
        for index in range(len(source)):
            if source[index] == 0:
                continue
            # The index bits that are given up become the first bits of the rank.
            given_up = index & (1 << shift) - 1
            register = I64(source[index]) + 4 * shift
            if given_up:
                register = 4 * (leading_zeros(U64(given_up)) - (64 - shift) + 1)
            target[index >> shift] = _unite(target[index >> shift], U8(register))


@kernel
def _check_registers(addresses: Array, lengths: Array, highest: int, valid: Array) -> None:
    for row in range(len(valid)):
        registers = bytes_at(addresses[row], lengths[row])
        top = stray = U8(0)
        for index in range(len(registers)):
            register = registers[index]
            top = max(top, register)
            # Flags for ranks below 1 cannot be set.
            stray = U8(stray | register & (3 if register < 8 else 1 if register < 12 else 0))
        valid[row] = top <= highest and stray == 0
