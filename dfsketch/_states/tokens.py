"""Register families whose items are 32-bit tokens.

A token is 26 bits of a hash above a 6-bit count of leading zeros in other bits.
"""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import bytes_at, u32_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.family import UNWEIGHTED, Accumulating, Accumulator, Runs
from dfsketch._states.ordered_table import clear, drain, home_of, insert, new_table
from dfsketch._states.registers import RegisterFamily
from dfsketch._states.two_modes import SPARSE


@dataclasses.dataclass(frozen=True)
class TokenFamily(RegisterFamily, Accumulating):
    item_dtype = np.uint32
    ignores_repeats = True
    entry_size = 4
    max_zeros: ClassVar[int]

    @property
    def collision(self) -> float:
        return 1 / (3 * 2**26)  # Of 26 equal bits, and equal counts of zeros.

    @abstractmethod
    def spread_rows(self, tokens: Array, codes: Array, targets: Array) -> None:
        """Add each token to the registers at `targets[code]`, which `new_arrays` made."""

    def accumulator(self, groups: int) -> Accumulator:
        return _Registers(self, self.new_arrays(groups))

    def spread_values(self, column: Column, registers: Spans) -> bool:
        """As `Accumulator.add_values`."""
        return False

    def collect(self, runs: Runs, is_dense: Array) -> Spans:
        limit, space, bodies = self.sparse_space(runs)
        _collect_tokens(
            runs.items,
            runs.offsets,
            limit,
            is_dense,
            new_table(limit),
            space,
            bodies.addresses,
            bodies.lengths,
        )
        return bodies

    def are_valid_entries(self, entries: Spans) -> Array:
        valid = np.empty(len(entries), np.bool_)
        _check_tokens(entries.addresses, entries.lengths, self.max_zeros, valid)
        return valid


@dataclasses.dataclass
class _Registers(Accumulator):
    family: TokenFamily
    arrays: Spans

    def add(self, items: Array, codes: Array | None) -> None:
        if codes is None:
            runs = Runs(items, UNWEIGHTED, np.array([0, len(items)]))
            self.family.spread(runs, np.zeros(1, np.int64), self.arrays.addresses)
        else:
            self.family.spread_rows(items, codes, self.arrays.addresses)

    def add_values(self, column: Column) -> bool:
        return self.family.spread_values(column, self.arrays)

    def has_outgrown(self, groups: Array) -> Array:
        touched = np.empty(len(groups), np.int64)
        _count_touched(self.arrays.addresses[groups], self.family.full_size, touched)
        return touched > self.family.sparse_limit

    def bodies(self) -> Spans:
        return self.family.dense_bodies(self.arrays)


@kernel
def _count_touched(addresses: Array, size: int, touched: Array) -> None:
    for row in range(len(touched)):
        registers, count = bytes_at(addresses[row], size), U32(0)
        for index in range(size):
            count = U32(count + U32(registers[index] != 0))
        touched[row] = count


@kernel
def _collect_tokens(
    tokens: Array,
    offsets: Array,
    limit: int,
    is_dense: Array,
    table: Array,
    space: Array,
    addresses: Array,
    lengths: Array,
) -> None:
    target = I64(space.ctypes.data)
    for group in range(len(is_dense)):
        run = tokens[offsets[group] : offsets[group + 1]]
        if is_dense[group] or len(run) == 0:
            continue
        capacity = min(len(run), limit)
        count = 0
        for token in run:
            key = U64(token) << 32
            count += insert(table, home_of(key, capacity), key)
            if count > limit:
                break
        if count > limit:
            is_dense[group] = True
            clear(table, capacity)
            continue
        bytes_at(target, 1)[0] = SPARSE
        drain(table, count, u32_at(target + 1, count), 32)
        addresses[group], lengths[group] = target, 1 + 4 * count
        target += 1 + 4 * count


@kernel
def _check_tokens(addresses: Array, lengths: Array, max_zeros: int, valid: Array) -> None:
    for row in range(len(valid)):
        previous, is_valid = -1, True
        for token in u32_at(addresses[row], lengths[row] >> 2):
            is_valid &= (I64(token) > previous) & (I64(token) & 63 <= max_zeros)
            previous = I64(token)
        valid[row] = is_valid
