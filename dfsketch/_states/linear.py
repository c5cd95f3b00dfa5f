"""Linear sketches, which keep exact (hash, net weight) pairs while small."""

import dataclasses
from abc import abstractmethod

import numpy as np

from dfsketch._base.arrays import I64, INT64_MAX, U64, Array, Word
from dfsketch._base.intrinsics import bytes_at, i64_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._states import counters
from dfsketch._states.counters import add_to
from dfsketch._states.family import Family, Runs
from dfsketch._states.ordered_table import VACANT, clear, find, home_of, insert, new_table
from dfsketch._states.two_modes import SPARSE, TwoModeFamily, split_modes


@dataclasses.dataclass(frozen=True)
class LinearFamily(TwoModeFamily):
    takes_weights = True
    entry_size = 16

    @abstractmethod
    def negate_arrays(self, arrays: Spans) -> None:
        """Negate dense arrays in place."""

    def collect(self, runs: Runs, is_dense: Array) -> Spans:
        limit, space, bodies = self.sparse_space(runs)
        table = new_table(limit)
        totals = np.zeros(len(table), np.int64)
        overflowed = _collect_pairs(
            *runs.arrays, limit, is_dense, table, totals, space, bodies.addresses, bodies.lengths
        )
        counters.raise_if(overflowed)
        return bodies

    def read_entries(self, data: Array, offsets: Array) -> Runs:
        return Runs(data.view(np.uint64)[::2].copy(), data.view(np.int64)[1::2].copy(), offsets)

    def are_valid_entries(self, entries: Spans) -> Array:
        valid = np.empty(len(entries), np.bool_)
        _check_pairs(entries.addresses, entries.lengths, valid)
        return valid

    def subtract(self, left: Spans, right: Spans) -> Spans:
        negated = right.copy()
        is_dense, contents = split_modes(negated)
        counters.negate(contents[~is_dense], first=1, step=2)
        self.negate_arrays(contents[is_dense])
        return self.merge_rows(left, negated)


def join_variance(family: Family, left: Spans, right: Spans, confidence: float) -> Array:
    """At most the variance of the product of two sums of signs: F2 · F2' + (f · f')²."""
    mine, theirs = (family.bounds(side, confidence)[1] for side in (left, right))
    is_filled = (left.lengths > 0) & (right.lengths > 0)
    products = np.multiply(mine, theirs, out=np.zeros(len(mine)), where=is_filled)
    return products + family.inner_product(left, right) ** 2  # type: ignore[no-any-return]


@helper
def key_of(item: Word) -> Word:
    """The one hash that marks a vacant slot counts as its neighbour."""
    return min(item, VACANT - U64(1))


@kernel
def _collect_pairs(
    hashes: Array,
    weights: Array,
    offsets: Array,
    limit: int,
    is_dense: Array,
    table: Array,
    totals: Array,
    space: Array,
    addresses: Array,
    lengths: Array,
) -> bool:
    target, overflowed = I64(space.ctypes.data), False
    for group in range(len(is_dense)):
        start, stop = offsets[group], offsets[group + 1]
        if is_dense[group] or start == stop:
            continue
        capacity = min(stop - start, limit)
        count = 0
        for row in range(start, stop):
            if len(weights) == 0 or weights[row] != 0:
                key = key_of(hashes[row])
                count += insert(table, home_of(key, capacity), key)
                if count > limit:
                    break
        if count > limit:
            is_dense[group] = True
            clear(table, capacity)
            continue
        # The keys have stopped moving, so their slots can carry the totals.
        for row in range(start, stop):
            key = key_of(hashes[row])
            slot = find(table, home_of(key, capacity), key)
            overflowed |= add_to(totals, slot, weights[row] if len(weights) else 1)
        bytes_at(target, 1)[0] = SPARSE
        written = _drain(table, totals, count, i64_at(target + 1, 2 * count))
        if written:
            addresses[group], lengths[group] = target, 1 + 8 * written
            target += 1 + 8 * written
    return overflowed


@helper
def _drain(table: Array, totals: Array, count: int, pairs: Array) -> int:
    """Empty the table into the pairs whose total is not zero. Return the words written."""
    slot = written = 0
    while count:
        pairs[written], pairs[written + 1] = I64(table[slot]), totals[slot]
        written += 2 * (totals[slot] != 0)
        count -= table[slot] != VACANT
        table[slot], totals[slot] = VACANT, 0
        slot += 1
    return written


@kernel
def _check_pairs(addresses: Array, lengths: Array, valid: Array) -> None:
    for row in range(len(valid)):
        pairs = i64_at(addresses[row], lengths[row] >> 3)
        is_valid = True
        for index in range(0, len(pairs), 2):
            key, weight = U64(pairs[index]), pairs[index + 1]
            is_valid &= index == 0 or key > U64(pairs[index - 2])
            is_valid &= key != VACANT and weight != 0 and weight >= -INT64_MAX
        valid[row] = is_valid
