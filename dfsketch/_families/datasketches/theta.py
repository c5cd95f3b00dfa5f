"""DataSketches' Theta sketch: every key below a threshold, the k smallest at most.

A body is theta and then the ascending keys, as 64-bit words.
"""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import U64, UINT64_MAX, Array, Word, owners_of
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import u64_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._families.datasketches.murmur_family import MurmurFamily, common_floats
from dfsketch._families.datasketches.theta_writer import EXACT, thetas_of, write_images
from dfsketch._hashing.hasher import Hashed
from dfsketch._states.cohorts import Pairs, count_listed
from dfsketch._states.family import Runs
from dfsketch._states.ordered_table import drain, home_of, insert, new_table
from dfsketch._states.statistics import normal_quantile, tail_of


@dataclasses.dataclass(frozen=True)
class Theta(MurmurFamily):
    name = "ThetaSketch"
    code = 6
    ignores_repeats = True
    limits: ClassVar = {"lg_k": (4, 26)}
    # The larger size keeps all that each side knows.
    reconcilers: ClassVar = {"lg_k": max, "floats": common_floats}

    @property
    def full_size(self) -> int:
        return 8 + (8 << self.lg_k)

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        return self._hasher(dropna, for_hll=False).hash_column

    def build(self, runs: Runs) -> Spans:
        return self._smallest(runs.items, runs.offsets, np.full(runs.groups, EXACT, np.uint64))

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        thetas = np.full(len(offsets) - 1, EXACT, np.uint64)
        np.minimum.at(thetas, owners_of(offsets), thetas_of(bodies))
        data, starts = bodies.skip(8).pack()
        return self._smallest(data.view(np.uint64), starts[offsets] // 8, thetas)

    def _smallest(self, keys: Array, offsets: Array, thetas: Array) -> Spans:
        k, sizes = 1 << self.lg_k, np.diff(offsets)
        capacity = min(int(sizes.max(initial=0)), 2 * k)
        bodies = Spans.allocate(8 + 8 * np.minimum(sizes, k))
        table, kept = new_table(capacity), np.empty(capacity, np.uint64)
        _keep_smallest(keys, offsets, thetas, k, table, kept, bodies.addresses, bodies.lengths)
        return bodies

    def intersect(self, left: Spans, right: Spans) -> Spans:
        return _select(left, right, shared=True).keep(right.lengths > 0)

    def difference(self, left: Spans, right: Spans) -> Spans:
        return _select(left, right, shared=False)

    def overlap(self, left: Spans, right: Spans, confidence: float) -> Array:
        parts = (
            self.intersect(left, right),
            self.difference(left, right),
            self.difference(right, left),
        )
        answers = [(self.estimate(part), *self.bounds(part, confidence)) for part in parts]
        return np.moveaxis(np.array(answers), 2, 0)

    def is_valid(self, bodies: Spans) -> Array:
        valid: Array = (bodies.lengths % 8 == 0) & (bodies.lengths <= self.full_size)
        _check_keys(bodies.addresses, bodies.lengths * valid, valid)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        counts, shares = _counts_and_shares(bodies)
        estimates: Array = counts / shares
        return estimates

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        return _sample_bounds(*_counts_and_shares(bodies), confidence)

    def retention(self, bodies: Spans, pairs: Pairs, confidence: float) -> Array:
        """Below the least theta so far, every row lists all its keys. No union is cut down to k."""
        thetas, (data, starts) = thetas_of(bodies), bodies.skip(8).pack()
        least = pairs.running_minima(thetas)
        counts = count_listed(data.view(np.uint64), starts // 8, pairs, least).astype(np.float64)
        shares = np.minimum(least[pairs.cohorts], thetas[pairs.periods]) / float(EXACT)
        return np.column_stack([counts / shares, *_sample_bounds(counts, shares, confidence)])

    def to_images(self, bodies: Spans) -> Spans:
        return write_images(bodies)


def _sample_bounds(counts: Array, shares: Array, confidence: float) -> tuple[Array, Array]:
    # The count is binomial. Poisson limits, in Wilson and Hilferty's form, hold down to a
    # count of 0, and they narrow as the sampled share nears the whole.
    reach = normal_quantile(tail_of(confidence))
    below = counts - _poisson_limit(np.maximum(counts, 1), -reach)
    above = _poisson_limit(counts + 1, reach) - counts
    narrowing = np.sqrt(1 - shares)
    lower = np.maximum((counts - np.maximum(below, 0) * narrowing) / shares, counts)
    # Just past exact mode, the few keys that were dropped are whole ones.
    return lower, (counts + above * narrowing) / shares + (shares < 1)


def _counts_and_shares(bodies: Spans) -> tuple[Array, Array]:
    return bodies.skip(8).lengths / 8, thetas_of(bodies) / float(EXACT)


def _poisson_limit(counts: Array, reach: float) -> Array:
    limits: Array = counts * np.maximum(1 - 1 / (9 * counts) + reach / np.sqrt(9 * counts), 0) ** 3
    return limits


def _select(left: Spans, right: Spans, *, shared: bool) -> Spans:
    thetas = np.minimum(thetas_of(left), thetas_of(right))
    mine, theirs, bodies = left.skip(8), right.skip(8), Spans.allocate(np.maximum(left.lengths, 8))
    _select_keys(
        mine.addresses,
        mine.lengths,
        theirs.addresses,
        theirs.lengths,
        thetas,
        shared,
        bodies.addresses,
        bodies.lengths,
    )
    return bodies.keep(left.lengths > 0)


@helper
def _seal(words: Array, theta: Word, count: int) -> int:
    """Write theta, and return the body's length. No key with no sampling is the empty set."""
    words[0] = theta
    return 0 if count == 0 and theta == U64(EXACT) else 8 + 8 * count


@kernel
def _keep_smallest(
    keys: Array,
    offsets: Array,
    thetas: Array,
    k: int,
    table: Array,
    kept: Array,
    addresses: Array,
    lengths: Array,
) -> None:
    for group in range(len(thetas)):
        run = keys[offsets[group] : offsets[group + 1]]
        theta, capacity, count = thetas[group], min(len(run), 2 * k), 0
        stretch = U64(UINT64_MAX) // theta  # Spreads the keys below theta over the whole table.
        for key in run:
            if key >= theta or key == 0:
                continue
            count += insert(table, home_of(key * stretch, capacity), key)
            if count == 2 * k:
                drain(table, count, kept, 0)
                theta, count = kept[k], k
                stretch = U64(UINT64_MAX) // theta
                for smaller in kept[:k]:
                    insert(table, home_of(smaller * stretch, capacity), smaller)
        drain(table, count, kept, 0)
        if count > k:
            theta, count = kept[k], k
        words = u64_at(addresses[group], lengths[group] >> 3)
        for index in range(count):
            words[1 + index] = kept[index]
        lengths[group] = _seal(words, theta, count)


@kernel
def _select_keys(
    lefts: Array,
    left_lengths: Array,
    rights: Array,
    right_lengths: Array,
    thetas: Array,
    shared: bool,
    addresses: Array,
    lengths: Array,
) -> None:
    """Keep the left keys below theta that the right side has, or that it lacks."""
    for row in range(len(thetas)):
        others = u64_at(rights[row], right_lengths[row] >> 3)
        words, count, position = u64_at(addresses[row], lengths[row] >> 3), 0, 0
        for key in u64_at(lefts[row], left_lengths[row] >> 3):
            while position < len(others) and others[position] < key:
                position += 1
            is_shared = position < len(others) and others[position] == key
            if key < thetas[row] and is_shared == shared:
                count += 1
                words[count] = key
        lengths[row] = _seal(words, thetas[row], count)


@kernel
def _check_keys(addresses: Array, lengths: Array, valid: Array) -> None:
    for row in range(len(valid)):
        words = u64_at(addresses[row], lengths[row] >> 3)
        if len(words) == 0:
            continue
        previous, ascends = U64(0), True
        for key in words[1:]:
            ascends &= key > previous
            previous = key
        is_empty = len(words) == 1 and words[0] == U64(EXACT)
        valid[row] = ascends and previous < words[0] <= U64(EXACT) and not is_empty
