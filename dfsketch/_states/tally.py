"""Exact row counts, the drafts of randomized counters.

A body is the total weight and an order-free digest of the values, which seeds the draws.
"""

import numpy as np

from dfsketch._base.arrays import I64, U64, Array
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states import counters
from dfsketch._states.counters import add_to
from dfsketch._states.family import Drafter, Runs


class Tally(Drafter):
    full_size = 16

    def build(self, runs: Runs) -> Spans:
        if (runs.weights < 0).any():
            raise ValueError(
                f"a Morris counter's weights must not be negative: {runs.weights.min()}"
            )
        digests = runs.items * runs.weights.view(np.uint64) if len(runs.weights) else runs.items
        return _add_up(runs.weights, digests, runs.offsets)

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        return _add_up(*read_tallies(bodies), offsets)


def read_tallies(bodies: Spans) -> tuple[Array, Array]:
    """The totals and the digests."""
    totals, digests = bodies.to_matrix(np.int64, 2).T
    return totals.copy(), digests.astype(np.uint64)


def _add_up(totals: Array, digests: Array, offsets: Array) -> Spans:
    tallies = np.zeros((len(offsets) - 1, 2), np.int64)
    counters.raise_if(_add_runs(totals, digests, offsets, tallies))
    return Spans.of_rows(tallies).keep(tallies[:, 0] > 0)


@kernel
def _add_runs(totals: Array, digests: Array, offsets: Array, tallies: Array) -> bool:
    overflowed = False
    for group in range(len(tallies)):
        digest = U64(0)
        for row in range(offsets[group], offsets[group + 1]):
            overflowed |= add_to(tallies[group], 0, totals[row] if len(totals) else 1)
            digest += digests[row]
        tallies[group, 1] = I64(digest)
    return overflowed
