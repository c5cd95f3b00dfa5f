"""Distinct counters with one-byte registers, which keep 32-bit tokens while small.

A token is 26 bits of a hash above a 6-bit count of leading zeros in other bits.
"""

import dataclasses
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import bytes_at, u32_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.family import UNWEIGHTED, Accumulating, Accumulator, Runs
from dfsketch._states.likelihood import LEVELS, MAX_COUNT, count_bounds, solve_load
from dfsketch._states.ordered_table import clear, drain, home_of, insert, new_table
from dfsketch._states.statistics import poisson_quantile, tail_of
from dfsketch._states.two_modes import DENSE, SPARSE, TwoModeFamily, split_modes

# Two values share a token with this probability: 26 equal bits, and equal zero counts.
_COLLISION = 1 / (3 * 2**26)


class Evidence(NamedTuple):
    """What each of the 256 register values says, in the terms of `likelihood`."""

    unseen: Array
    seen: Array  # A row of levels for each value, padded with 0.


@dataclasses.dataclass(frozen=True)
class RegisterFamily(TwoModeFamily, Accumulating):
    item_dtype = np.uint32
    ignores_repeats = True
    entry_size = 4
    max_zeros: ClassVar[int]
    shadow: ClassVar[float]  # See `likelihood.relative_error`.
    bias: ClassVar[float]  # The raw estimate is too high by `bias / registers`.

    @property
    @abstractmethod
    def evidence(self) -> Evidence: ...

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

    def read_entries(self, data: Array, offsets: Array) -> Runs:
        return Runs(data.view(np.uint32), UNWEIGHTED, offsets)

    def are_valid_entries(self, entries: Spans) -> Array:
        valid = np.empty(len(entries), np.bool_)
        _check_tokens(entries.addresses, entries.lengths, self.max_zeros, valid)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        estimates = np.empty(len(bodies))
        scale = self.full_size / (1 + self.bias / self.full_size)
        counts = np.empty(256 + LEVELS, np.int64)
        _estimate(bodies.addresses, bodies.lengths, *self.evidence, scale, counts, estimates)
        return estimates

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        estimates = self.estimate(bodies)
        lower, upper = count_bounds(estimates, self.full_size, self.shadow, confidence)
        is_dense, contents = split_modes(bodies)
        tokens = contents.lengths[~is_dense] // self.entry_size
        collisions = poisson_quantile(tokens * (tokens - 1) / 2 * _COLLISION, tail_of(confidence))
        lower[~is_dense], upper[~is_dense] = tokens, tokens + collisions
        return lower, np.maximum(upper, estimates)


@dataclasses.dataclass
class _Registers(Accumulator):
    family: RegisterFamily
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


@kernel
def _estimate(
    addresses: Array,
    lengths: Array,
    unseen_by_value: Array,
    seen_by_value: Array,
    scale: float,
    counts: Array,
    estimates: Array,
) -> None:
    histogram, seen = counts[:256], counts[256:]
    for row in range(len(estimates)):
        body = bytes_at(addresses[row], lengths[row])
        if len(body) == 0 or body[0] != DENSE:
            tokens = len(body) >> 2
            estimates[row] = tokens + int(tokens * tokens / 2 * _COLLISION + 0.5)
            continue
        for index in range(len(counts)):
            counts[index] = 0
        for register in body[1:]:
            histogram[register] += 1
        unseen = 0.0
        for value in range(256):
            unseen += histogram[value] * unseen_by_value[value]
            for position in range(seen_by_value.shape[1]):
                seen[seen_by_value[value, position]] += histogram[value]
        seen[0] = 0
        estimates[row] = min(scale * solve_load(unseen, seen), MAX_COUNT)
