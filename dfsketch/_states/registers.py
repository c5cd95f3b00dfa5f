"""Distinct counters with one-byte registers, which keep 32-bit tokens while small.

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
from dfsketch._states.evidence import Evidence, add_levels, probability_of
from dfsketch._states.family import UNWEIGHTED, Accumulating, Accumulator, Runs
from dfsketch._states.joint_likelihood import BOTH, LEFT, RIGHT, most_likely_loads
from dfsketch._states.likelihood import LEVELS, MAX_COUNT, count_bounds, solve_load
from dfsketch._states.ordered_table import clear, drain, home_of, insert, new_table
from dfsketch._states.sparse_counts import count_behind, sparse_bounds, sparse_overlaps
from dfsketch._states.statistics import normal_quantile, tail_of
from dfsketch._states.two_modes import DENSE, SPARSE, TwoModeFamily, split_modes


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

    @property
    def collision(self) -> float:
        """The chance that two values share a token: 26 equal bits, and equal counts of zeros."""
        return 1 / (3 * 2**26)

    def keys_of(self, entries: Array) -> Array:
        """Signed words that ascend with the entries, and are equal where those are one here."""
        return entries.astype(np.int64)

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
        estimates, counts = np.empty(len(bodies)), np.empty(256 + LEVELS, np.int64)
        terms = *self.evidence, self._scale, self.entry_size, self.collision
        _estimate(bodies.addresses, bodies.lengths, *terms, counts, estimates)
        return estimates

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        estimates, top_rank = self.estimate(bodies), self.evidence.top_rank
        lower, upper = count_bounds(estimates, self.full_size, self.shadow, confidence, top_rank)
        is_dense, contents = split_modes(bodies)
        entries = contents.lengths[~is_dense] // self.entry_size
        listed = sparse_bounds(entries, estimates[~is_dense], self.collision, confidence)
        lower[~is_dense], upper[~is_dense] = listed
        return lower, np.maximum(upper, estimates)

    def overlap(self, left: Spans, right: Spans, confidence: float) -> Array:
        found = np.zeros((len(left), 3, 3))
        is_dense = split_modes(left)[0] | split_modes(right)[0]
        if not is_dense.all():
            mine, theirs = (self._sparse_keys(side[~is_dense]) for side in (left, right))
            found[~is_dense] = sparse_overlaps(mine, theirs, self.collision, confidence)
        for part, side, other in ((LEFT, left, right), (RIGHT, right, left)):
            if (is_alone := is_dense & (other.lengths == 0)).any():
                found[is_alone, part] = self._with_bounds(side[is_alone], confidence)
                is_dense &= ~is_alone
        if is_dense.any():
            found[is_dense] = self._joint_overlap(left[is_dense], right[is_dense], confidence)
        return found

    def _joint_overlap(self, left: Spans, right: Spans, confidence: float) -> Array:
        reach = normal_quantile(tail_of(confidence))
        loads = most_likely_loads(self.arrays_of(left), self.arrays_of(right), self.evidence, reach)
        counts, lower, upper = np.moveaxis(np.minimum(self._scale * loads, MAX_COUNT), 2, 0)
        # The Poisson model lets each count itself vary, which a real count does not.
        lower = counts - np.sqrt(np.maximum((counts - lower) ** 2 - reach**2 * lower, 0))
        upper = counts + np.sqrt(np.maximum((upper - counts) ** 2 - reach**2 * counts, 0))
        for part, side in ((LEFT, left), (RIGHT, right)):
            # A sparse side knows its own size.
            rows = (~split_modes(side)[0]).nonzero()[0]
            size, _, most = self._with_bounds(side[rows], confidence).T
            share = counts[rows, BOTH] / (counts[rows, BOTH] + counts[rows, part])
            for own, fraction in ((BOTH, share), (part, 1 - share)):
                counts[rows, own] = fraction * size
                upper[rows, own] = np.minimum(upper[rows, own], most)
        return np.stack([counts, np.clip(lower, 0, counts), np.maximum(upper, counts)], axis=2)

    def _sparse_keys(self, bodies: Spans) -> tuple[Array, Array]:
        data, starts = bodies.skip(1).pack()
        runs = self.read_entries(data, starts // self.entry_size)
        return self.keys_of(runs.items), runs.offsets

    def _with_bounds(self, bodies: Spans, confidence: float) -> Array:
        return np.column_stack([self.estimate(bodies), *self.bounds(bodies, confidence)])

    @property
    def _scale(self) -> float:
        """From a load to a count."""
        return self.full_size / (1 + self.bias / self.full_size)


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
    hit: Array,
    clear: Array,
    top_rank: int,
    scale: float,
    entry_size: int,
    collision: float,
    counts: Array,
    estimates: Array,
) -> None:
    histogram, seen = counts[:256], counts[256:]
    for row in range(len(estimates)):
        body = bytes_at(addresses[row], lengths[row])
        if len(body) == 0 or body[0] != DENSE:
            estimates[row] = count_behind(len(body) // entry_size, collision)
            continue
        for index in range(len(counts)):
            counts[index] = 0
        for register in body[1:]:
            histogram[register] += 1
        unseen = 0.0
        for value in range(256):
            if histogram[value]:
                unseen += histogram[value] * probability_of(clear[value])
                add_levels(seen, hit[value], histogram[value], top_rank)
        estimates[row] = min(scale * solve_load(unseen, seen), MAX_COUNT)
