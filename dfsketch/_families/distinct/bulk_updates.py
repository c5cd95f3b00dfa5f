"""Loops that show many rows to UltraLogLog's registers, each for one layout of the rows."""

import numpy as np

from dfsketch._base.arrays import I64, U8, U32, U64, Array, Word
from dfsketch._base.bit_lengths import bit_length23
from dfsketch._base.intrinsics import bytes_at, leading_zeros, prefetch, trailing_zeros
from dfsketch._base.jit import helper, kernel
from dfsketch._families.distinct.ultraloglog import HEAD_BITS, observe, place, transitions
from dfsketch._hashing.xxh3 import WORD_FLIP, hash_word
from dfsketch._states.family import Runs

_BLOCK_ROWS = 64  # One word has a flag for each.
_PLACED_ROWS = 1024
_LOOKAHEAD = 32  # Rows.
_READ_AHEAD = 4096  # Bytes.


def add_runs(runs: Runs, groups: Array, targets: Array, precision: int) -> None:
    """Tokens in group order. Each of `groups` has its registers at its target address."""
    _add_runs(runs.items, runs.offsets, groups, targets, precision, transitions())


def add_rows(tokens: Array, groups: Array, targets: Array, precision: int) -> None:
    """Tokens in any order, each with its group. The targets are evenly spaced."""
    stride = targets[-1] - targets[max(len(targets) - 2, 0)]
    places = np.empty((2, _PLACED_ROWS + _LOOKAHEAD), np.uint32)
    _add_rows(tokens, groups, targets[0], stride, precision, transitions(), places)


def add_integers(words: Array, key: Array, target: int, precision: int) -> None:
    """Integers of one group. Hashing them in the same loop hides the wait for memory."""
    _add_integers(words, key, target, precision, transitions(), np.empty(_BLOCK_ROWS, np.uint64))


@helper
def _spent_bits(registers: Array, precision: int) -> Word:
    """A token with any of these bits set has too low a rank to change a register.

    Once a sketch is full, that is true of most tokens. A loop that vectorizes flags the others,
    and only those have their zeros counted, which AVX2 cannot do in bulk.
    """
    lowest = U8(255)
    for index in range(len(registers)):
        register = registers[index]
        # All ranks up to 3 below the highest are spent, and then each whose flag is set.
        flagged = U8(3) if register & 3 == 3 else U8(register & 1)
        lowest = min(lowest, U8(U8(register >> 2) + flagged))
    spent = min(max(I64(lowest) - 3, 0), HEAD_BITS - precision)
    return U64((1 << spent) - 1 << 32 - precision - spent)


@kernel
def _add_runs(
    tokens: Array, offsets: Array, groups: Array, targets: Array, precision: int, table: Array
) -> None:
    for position in range(len(groups)):
        run = tokens[offsets[groups[position]] : offsets[groups[position] + 1]]
        registers = bytes_at(targets[position], 1 << precision)
        spent = _spent_bits(registers, precision)
        if spent == 0:
            for token in run:
                index, zeros = place(U64(token), precision)
                observe(registers, index, zeros, table)
            continue
        for start in range(0, len(run), _BLOCK_ROWS):
            block, flags = run[start : start + _BLOCK_ROWS], U64(0)
            for row in range(len(block)):
                flags |= U64(block[row] & spent == 0) << U64(row)
            while flags:
                index, zeros = place(U64(block[U64(trailing_zeros(flags))]), precision)
                observe(registers, index, zeros, table)
                flags &= flags - U64(1)


@kernel
def _add_integers(
    words: Array, key: Array, target: int, precision: int, table: Array, hashes: Array
) -> None:
    registers, flip, spent = bytes_at(target, 1 << precision), key[WORD_FLIP], U64(0)
    for start in range(0, len(words), _BLOCK_ROWS):
        if start & (4 << precision) - 1 == 0:
            spent = _spent_bits(registers, precision) << 32
        block, flags = words[start : start + _BLOCK_ROWS], U64(0)
        for line in range(_BLOCK_ROWS // 8):
            prefetch(I64(block.ctypes.data) + _READ_AHEAD + 64 * line)
        for row in range(len(block)):
            hashes[row] = hashed = hash_word(U64(block[row]), flip)
            flags |= U64(hashed & spent == 0) << U64(row)
        while flags:
            hashed = hashes[U64(trailing_zeros(flags))]
            zeros = leading_zeros(hashed << precision | U64(1 << precision - 1))
            observe(registers, hashed >> U64(64 - precision), zeros, table)
            flags &= flags - U64(1)


@kernel
def _add_rows(
    tokens: Array,
    groups: Array,
    first: int,
    stride: int,
    precision: int,
    table: Array,
    places: Array,
) -> None:
    """All registers together outgrow the nearest caches, so each is fetched some rows early."""
    registers = bytes_at(first, 2**32)
    for start in range(0, len(tokens), _PLACED_ROWS):
        block, owners = tokens[start : start + _PLACED_ROWS], groups[start:]
        for row in range(len(block)):
            index, places[1, row] = _place_in_bulk(block[row], precision)
            places[0, row] = U32(U32(owners[row]) * U32(stride)) + index
        for row in range(len(block)):
            prefetch(first + I64(places[0, U64(row + _LOOKAHEAD)]))
            observe(registers, places[0, row], places[1, row], table)


@helper
def _place_in_bulk(token: Word, precision: Word) -> tuple[Word, Word]:
    """`place` for a loop that vectorizes. In any other loop it is slower.

    The casts and masks keep its lanes 32 bits wide.
    """
    width = U32(HEAD_BITS - precision & 31)
    rest = U32(token >> U32(6) & U32((1 << width) - 1))
    zeros = U32(width - bit_length23(rest) + (U32(0) if rest else token & U32(63)))
    return U32(token >> U32(32 - precision & 31)), zeros
