"""UltraLogLog, step by step. Otmar Ertl (2024): https://arxiv.org/abs/2308.16862

A sketch has 2**precision registers of one byte. The first bits of a value's hash pick a register.
The other bits give a rank: 1 plus their leading zeros, so rank k comes once in 2**k values. Like
HyperLogLog, a register keeps the highest rank that it has seen. It also notes whether it has seen
each of the two ranks below, which lowers the error by a quarter at the same size.

    register = 4 * highest + 2 * seen(highest - 1) + seen(highest - 2)
"""

import functools

import numpy as np

from dfsketch._base.arrays import I64, U8, U64, Array, Word
from dfsketch._base.bit_lengths import bit_length52
from dfsketch._base.intrinsics import bytes_at, leading_zeros
from dfsketch._base.jit import helper, kernel
from dfsketch._states.evidence import Evidence

ERROR_FACTOR = 0.7608621  # The relative standard error, times the root of the register count.
BIAS = 0.48147376527720065  # The raw estimate is too high by this, over the register count.
HEAD_BITS, TAIL_BITS = 26, 38


# 1. A hash becomes a token of 32 bits: its head, and the number of zeros that start its tail.
# A token gives the same register and rank as its hash does, at any precision. A small sketch
# lists its tokens in place of registers, which makes it almost exact.


@kernel
def tokenize(hashes: Array, tokens: Array) -> None:
    for row in range(len(hashes)):
        zeros = U64(TAIL_BITS) - bit_length52(hashes[row] & U64((1 << TAIL_BITS) - 1))
        tokens[row] = hashes[row] >> TAIL_BITS << 6 | zeros


# 2. A token picks a register and a rank.


@helper
def place(token: Word, precision: Word) -> tuple[Word, Word]:
    """The register's index, and the rank minus 1."""
    rest = token >> 6 << TAIL_BITS << precision
    zeros = U64(leading_zeros(rest)) if rest else U64(HEAD_BITS - precision) + (token & U64(63))
    return token >> U64(32 - precision), zeros


# 3. Two registers unite into the one that has seen the ranks of both.


@helper
def _unite(left: Word, right: Word) -> Word:
    """It selects bytes and never branches, so a loop over it vectorizes."""
    high, low = max(left, right), min(left, right)
    gap = U8(U8(high | 3) - U8(low | 3))  # Four times the distance between their highest ranks.
    flags = U8(low & 3) if gap == 0 else U8(0)
    flags = U8(2 | U8(low >> 1) & 1) if gap == 4 else flags
    flags = U8(1) if gap == 8 else flags
    return U8(high | flags) if low else high


# 4. Sketches merge register by register. One of a higher precision gives up index bits first.


@kernel
def fold(sources: Array, targets: Array, size: int) -> None:
    for row in range(len(sources)):
        source, target = bytes_at(sources[row], size), bytes_at(targets[row], size)
        for index in range(size):
            target[index] = _unite(target[index], source[index])


@kernel
def fold_finer(sources: Array, lengths: Array, targets: Array, size: int) -> None:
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


# 5. To see a rank is to unite with a register that has seen only that rank. A table does it.


@functools.cache
def transitions() -> Array:
    """The next value of a register, at `256 * (rank - 1) + register`."""
    table = np.repeat(4 * np.arange(1, 64, dtype=np.uint8), 256)
    registers = np.tile(np.arange(256, dtype=np.uint8), 63)
    fold(np.array([registers.ctypes.data]), np.array([table.ctypes.data]), len(table))
    return table


@helper
def observe(registers: Array, index: Word, zeros: Word, table: Array) -> None:
    registers[index] = table[U64(zeros) << 8 | registers[index]]


# 6. Each register says that some ranks were seen and that others were not. The estimate is the
# count that makes all of this most likely, and `_states/likelihood.py` finds it.


@functools.cache
def evidence(precision: int) -> Evidence:
    return Evidence.of(65 - precision, _read_register)


def _read_register(register: int) -> tuple[int, set[int], set[int]]:
    """The highest rank, and those below it that are known to be seen and to be unseen."""
    highest = register >> 2
    seen = {highest - below for below in (1, 2) if register & 4 >> below}
    return highest, seen, {highest - 1, highest - 2} - seen
