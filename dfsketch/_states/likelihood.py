"""Maximum-likelihood distinct counts, after Ertl, "UltraLogLog" (PVLDB 17, 2024).

A sketch is a set of bins. With x values per bucket, a bin of level j has been hit
with probability 1 - exp(-x / 2**j). `unseen` sums 2**-j over the bins known to be
clear, and `seen[j]` counts the bins of level j known to be hit.
"""

import functools
import math

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.jit import helper
from dfsketch._states.statistics import log_normal_bounds

LEVELS = 65
MAX_COUNT = 2.0**64  # No 64-bit hash tells more values apart.
_HOPELESS = 50.0


@helper
def solve_load(unseen: float, seen: Array) -> float:
    """The most likely x. Newton's method rises to it monotonically from a lower bound."""
    hits = weighted_hits = 0.0
    share = 1.0
    for level in range(LEVELS):
        hits += seen[level]
        weighted_hits += seen[level] * share
        share /= 2
    if unseen == 0:
        return MAX_COUNT
    load = hits / (unseen + weighted_hits / 2)
    for _ in range(64):
        value = slope = -unseen * load
        rate = load
        for level in range(LEVELS):
            if seen[level] > 0 and rate < 700:
                ratio = rate / math.expm1(rate)
                value += seen[level] * ratio
                slope += seen[level] * ratio * (1 - ratio - rate)
            rate /= 2
        step = -value / slope
        if not step > 1e-12:
            break
        load += load * step
    return load


@functools.cache
def _variance_curve(shadow: float, top_rank: int) -> tuple[Array, Array]:
    loads = np.exp2(np.arange(-64, 161) / 8)
    levels = np.minimum(np.arange(1.0, top_rank + 1), top_rank - 1)
    rates = np.minimum(loads[:, None] * np.exp2(-levels), 700)
    hidden = shadow * rates * (np.arange(top_rank) < top_rank - 1)
    information = (np.exp(-hidden) * rates**2 / np.expm1(rates)).sum(axis=1)
    # The Poisson model lets the count itself vary, which a real count does not.
    return loads, 1 / np.maximum(information, 1e-100) - 1 / loads


def relative_error(counts: Array, buckets: int, shadow: float, top_rank: int = LEVELS) -> Array:
    """The relative standard error, from the Fisher information.

    `shadow` is the probability of the bins that hide a bin once they are hit, as a
    multiple of that bin's own.
    """
    return np.sqrt(np.interp(counts / buckets, *_variance_curve(shadow, top_rank)) / buckets)


def count_bounds(
    estimates: Array, buckets: int, shadow: float, confidence: float, top_rank: int = LEVELS
) -> tuple[Array, Array]:
    # Registers that are all at their top rank set no upper limit.
    errors = np.minimum(relative_error(estimates, buckets, shadow, top_rank), _HOPELESS)
    lower, upper = log_normal_bounds(estimates, errors, confidence)
    return lower, upper + 0.5  # Collisions hide whole values, which matters for small counts.
