"""Distinct counters with one-byte registers, which list their items while small."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import U64, Array, owners_of
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.cohort_likelihood import returning_loads
from dfsketch._states.cohorts import Pairs, count_listed
from dfsketch._states.evidence import Evidence, add_levels, probability_of
from dfsketch._states.family import UNWEIGHTED, Runs
from dfsketch._states.joint_likelihood import BOTH, LEFT, RIGHT, most_likely_loads
from dfsketch._states.likelihood import LEVELS, MAX_COUNT, count_bounds, solve_load
from dfsketch._states.sparse_counts import (
    count_behind,
    sparse_bounds,
    sparse_overlaps,
    sparse_retention,
)
from dfsketch._states.statistics import normal_quantile, tail_of
from dfsketch._states.two_modes import DENSE, TwoModeFamily, split_modes

# Neighbours are often equal, so they count in separate tallies, which is three times as fast.
_LANES = 8


@dataclasses.dataclass(frozen=True)
class RegisterFamily(TwoModeFamily):
    shadow: ClassVar[float]  # See `likelihood.relative_error`.
    bias: ClassVar[float]  # The raw estimate is too high by `bias / registers`.

    @property
    @abstractmethod
    def evidence(self) -> Evidence: ...

    @property
    @abstractmethod
    def collision(self) -> float:
        """The chance that two values have the same sparse entry."""

    def keys_of(self, entries: Array) -> Array:
        """Signed words that ascend with the entries, and are equal where those are one here."""
        return entries.astype(np.int64)

    def read_entries(self, data: Array, offsets: Array) -> Runs:
        return Runs(data.view(self.item_dtype), UNWEIGHTED, offsets)

    def estimate(self, bodies: Spans) -> Array:
        estimates, counts = np.empty(len(bodies)), np.empty(_LANES * 256 + LEVELS, np.int64)
        terms = *self.evidence, self._scale, self.full_size, self.entry_size, self.collision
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
        counts, lower, upper = self._counts_of(loads, reach)
        for part, side in ((LEFT, left), (RIGHT, right)):
            # A sparse side knows its own size.
            rows = (~split_modes(side)[0]).nonzero()[0]
            size, _, most = self._with_bounds(side[rows], confidence).T
            share = counts[rows, BOTH] / np.maximum(counts[rows, BOTH] + counts[rows, part], 1e-9)
            for piece, fraction in ((BOTH, share), (part, 1 - share)):
                counts[rows, piece] = fraction * size
                upper[rows, piece] = np.minimum(upper[rows, piece], most)
        return np.stack([counts, np.clip(lower, 0, counts), np.maximum(upper, counts)], axis=2)

    def retention(self, bodies: Spans, pairs: Pairs, confidence: float) -> Array:
        """A pair is counted exactly if its period, its cohort and all earlier cohorts are sparse.

        Any other pair is estimated from the registers.
        """
        is_dense = split_modes(bodies)[0]
        has_dense_past = pairs.running_sums(is_dense) + is_dense > 0
        counts = count_listed(*self._sparse_keys(bodies.keep(~is_dense)), pairs)
        found = sparse_retention(counts, pairs, self.collision, confidence)
        if is_dense.any():
            reach, owners = normal_quantile(tail_of(confidence)), owners_of(pairs.runs)
            (rows,) = np.isin(owners, owners[is_dense]).nonzero()
            arrays = Spans.assemble(len(bodies), [(rows, self.arrays_of(bodies[rows]))])
            periods = has_dense_past.nonzero()[0]
            places, loads = returning_loads(arrays, pairs, periods, self.evidence, reach)
            count, lower, upper = self._counts_of(np.nan_to_num(loads), reach)
            is_estimated = has_dense_past[pairs.cohorts[places]] | is_dense[pairs.periods[places]]
            estimates = np.column_stack([count, lower.clip(0), upper])
            found[places[is_estimated]] = estimates[is_estimated]
        return found

    def _counts_of(self, loads: Array, reach: float) -> tuple[Array, Array, Array]:
        counts, lower, upper = np.moveaxis(np.minimum(self._scale * loads, MAX_COUNT), -1, 0)
        # The Poisson model lets each count itself vary, which a real count does not.
        lower = counts - np.sqrt(np.maximum((counts - lower) ** 2 - reach**2 * lower, 0))
        upper = counts + np.sqrt(np.maximum((upper - counts) ** 2 - reach**2 * counts, 0))
        return counts, lower, upper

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


@kernel
def _estimate(
    addresses: Array,
    lengths: Array,
    hit: Array,
    clear: Array,
    top_rank: int,
    scale: float,
    full_size: int,
    entry_size: int,
    collision: float,
    counts: Array,
    estimates: Array,
) -> None:
    histogram, seen = counts[: _LANES * 256], counts[_LANES * 256 :]
    for row in range(len(estimates)):
        body = bytes_at(addresses[row], lengths[row])
        if len(body) <= full_size or body[0] != DENSE:  # A short body is not even read.
            estimates[row] = count_behind(len(body) // entry_size, collision)
            continue
        for index in range(len(counts)):
            counts[index] = 0
        for start in range(1, len(body), _LANES):
            for lane in range(_LANES):
                histogram[U64(_LANES * body[U64(start + lane)] + lane)] += 1
        unseen = 0.0
        for value in range(256):
            count = 0
            for lane in range(_LANES):
                count += histogram[_LANES * value + lane]
            if count:
                unseen += count * probability_of(clear[value])
                add_levels(seen, hit[value], count, top_rank)
        estimates[row] = min(scale * solve_load(unseen, seen), MAX_COUNT)
