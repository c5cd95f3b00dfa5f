"""UltraLogLog (Ertl, PVLDB 17, 2024).

A hash picks a register and a rank: 1 plus the leading zeros of its remaining bits. A
register is 4 * the highest rank seen, plus 2 and 1 if the two ranks below were seen too.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import I64, U8, U32, U64, Array, Word
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import bytes_at, leading_zeros, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._hashing.hasher import Hashed
from dfsketch._sketches.family import SEED_RANGE, Runs
from dfsketch._sketches.registers import Evidence, RegisterFamily

MIN_PRECISION, MAX_PRECISION = 4, 20
ERROR_FACTOR = 0.7608621  # The relative standard error, times the root of the register count.
_FILTER_ROWS = 1024
_LOOKAHEAD = 32  # Rows. The registers of many groups outgrow the nearest caches.
_TAIL_BITS = 38  # Of a hash, below the 26 that a token keeps.


@dataclasses.dataclass(frozen=True)
class Distinct(RegisterFamily):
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
        hash_column = super().reader(dropna)

        def read_tokens(column: Column) -> Hashed:
            hashes, missing = hash_column(column)
            tokens = np.empty(len(hashes), np.uint32)
            _tokenize(hashes, tokens)
            return Hashed(tokens, missing)

        return read_tokens

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        kept = np.empty(_FILTER_ROWS, np.uint32)
        _spread(runs.items, runs.offsets, groups, targets, self.precision, _transitions(), kept)

    def spread_rows(self, tokens: Array, codes: Array, targets: Array) -> None:
        _spread_rows(tokens, codes, targets, self.precision, _transitions())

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


def _ranks_of(register: int) -> set[int]:
    top = register >> 2
    return {top - below for below in range(3) if (4 | register & 3) << below & 4 and top > below}


@functools.cache
def _evidence(precision: int) -> Evidence:
    evidence = Evidence(np.zeros(256), np.zeros((256, 3), np.int64))
    last_level = 64 - precision
    for register in range(4 * (last_level + 2)):
        top, ranks = register >> 2, _ranks_of(register)
        clear = [rank for rank in (top - 1, top - 2) if rank > 0 and rank not in ranks]
        above = 2.0**-top if top <= last_level else 0.0
        evidence.unseen[register] = above + sum(2.0**-rank for rank in clear)
        evidence.seen[register, : len(ranks)] = [min(rank, last_level) for rank in ranks]
    return evidence


@functools.cache
def _transitions() -> Array:
    """The next value of a register, at `256 * (rank - 1) + register`."""
    table = np.repeat(4 * np.arange(1, 64, dtype=np.uint8), 256)
    registers = np.tile(np.arange(256, dtype=np.uint8), 63)
    _fold(np.array([registers.ctypes.data]), np.array([table.ctypes.data]), len(table))
    return table


@kernel
def _tokenize(hashes: Array, tokens: Array) -> None:
    for row in range(len(hashes)):
        zeros = leading_zeros(hashes[row] << 26 | U64(1 << 25))
        tokens[row] = hashes[row] >> _TAIL_BITS << 6 | U64(zeros)


@helper
def _observe(registers: Array, token: Word, precision: Word, transitions: Array) -> None:
    rest = U64(token) >> 6 << _TAIL_BITS << precision
    zeros = U64(leading_zeros(rest)) if rest else U64(26 - precision) + (U64(token) & U64(63))
    index = U64(token) >> U64(32 - precision)
    registers[index] = transitions[zeros << 8 | registers[index]]


@helper
def _spent_ranks(registers: Array) -> int:
    """How many of the lowest ranks can no longer change any register."""
    spent = U8(255)
    for index in range(len(registers)):
        register = registers[index]
        # All ranks up to 3 below the top are spent, and then each whose flag is set.
        flagged = U8(3) if register & 3 == 3 else U8(register & 1)
        spent = min(spent, U8(U8(register >> 2) + flagged))
    return I64(spent) - 3  # type: ignore[no-any-return]


@kernel
def _spread(
    tokens: Array,
    offsets: Array,
    groups: Array,
    targets: Array,
    precision: int,
    transitions: Array,
    kept: Array,
) -> None:
    for position, group in enumerate(groups):
        registers = bytes_at(targets[position], 1 << precision)
        run = tokens[offsets[group] : offsets[group + 1]]
        spent = min(_spent_ranks(registers), 26 - precision)
        for start in range(0, len(run), len(kept)):
            block = run[start : start + len(kept)]
            if spent > 1:  # Most tokens have a spent rank: drop those without a branch.
                rank_bits, count = U32((1 << spent) - 1 << 32 - precision - spent), U64(0)
                for index in range(len(block)):
                    kept[count] = block[index]
                    count += U64(block[index] & rank_bits == 0)
                block = kept[:count]
            for token in block:
                _observe(registers, token, precision, transitions)


@kernel
def _spread_rows(
    tokens: Array, codes: Array, targets: Array, precision: int, transitions: Array
) -> None:
    for row in range(len(tokens)):
        ahead = U64(min(row + _LOOKAHEAD, len(tokens) - 1))
        prefetch(
            targets[U64(max(codes[ahead], 0))] + I64(U64(tokens[ahead]) >> U64(32 - precision))
        )
        if codes[row] >= 0:
            registers = bytes_at(targets[U64(codes[row])], 1 << precision)
            _observe(registers, tokens[row], precision, transitions)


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
