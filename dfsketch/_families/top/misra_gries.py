"""Weighted Misra-Gries, mergeable as in Agarwal et al., "Mergeable summaries" (PODS 2012).

Rows are counted exactly a block at a time, and then purged: every counter loses the highest one
that is not kept, and the floor gains it. At least `capacity + 1` counters lose that much, so the
floor stays within `total / (capacity + 1)`. Counters that fall to 0 stay while there is room.
"""

import dataclasses
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.spans import Spans
from dfsketch._families.top import top_bodies
from dfsketch._families.top.heaviest import Heaviest, find_heaviest
from dfsketch._families.top.top_bodies import Counted
from dfsketch._states.counters import sums_of_runs
from dfsketch._states.family import DeterministicFamily, Kept, Runs
from dfsketch._values.tagged import Tagged

DEFAULT_CAPACITY, MAX_CAPACITY = 1024, 2**20
_ENTRY_BYTES = 32


@dataclasses.dataclass(frozen=True)
class Top(DeterministicFamily):
    capacity: int

    name = "TopSketch"
    code = 7
    takes_weights = True
    keeps_values = True
    limits: ClassVar = {"capacity": (1, MAX_CAPACITY)}
    reconcilers: ClassVar = {"capacity": min}

    @property
    def full_size(self) -> int:
        return _ENTRY_BYTES * self.capacity

    def build(self, runs: Runs) -> Spans:
        items, weights, offsets, values_at = runs
        if (weights < 0).any():
            raise ValueError(f"a TopSketch's weights must not be negative: {weights.min()}")
        totals = sums_of_runs(weights, offsets) if len(weights) else np.diff(offsets)
        kept = find_heaviest(items, weights, weights, offsets, self.capacity)
        return _bodies(totals, kept.cuts, kept, values_at(kept.sources))

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        parts = top_bodies.read_bodies(bodies)
        totals, floors = sums_of_runs(parts.totals, offsets), sums_of_runs(parts.floors, offsets)
        entries = parts.hashes, parts.lowers, parts.counters
        kept = find_heaviest(*entries, parts.offsets[offsets], self.capacity)
        return _bodies(totals, floors + kept.cuts, kept, parts.values[kept.sources])

    def is_valid(self, bodies: Spans) -> Array:
        return top_bodies.are_valid(bodies, self.capacity)

    def estimate(self, bodies: Spans) -> Array:
        return top_bodies.read_totals(bodies).astype(np.float64)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        return self.estimate(bodies), self.estimate(bodies)

    def kept(self, bodies: Spans) -> Kept:
        parts = top_bodies.read_bodies(bodies)
        uppers = parts.counters + np.repeat(parts.floors, np.diff(parts.offsets))
        return Kept(parts.offsets, parts.lowers, uppers, parts.values)


def _bodies(totals: Array, floors: Array, kept: Heaviest, values: Tagged) -> Spans:
    entries = kept.offsets, kept.hashes, kept.lowers, kept.counters
    return top_bodies.write_bodies(Counted(totals, floors, *entries, values))
