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
def _variance_curve(shadow: float) -> tuple[Array, Array]:
    loads = np.exp2(np.arange(-64, 129) / 8)
    rates = np.minimum(loads[:, None] * np.exp2(-np.arange(1.0, LEVELS)), 700)
    information = (np.exp(-shadow * rates) * rates**2 / np.expm1(rates)).sum(axis=1)
    # The Poisson model lets the count itself vary, which a real count does not.
    return loads, 1 / information - 1 / loads


def relative_error(counts: Array, buckets: int, shadow: float) -> Array:
    """The relative standard error, from the Fisher information.

    `shadow` is the probability of the bins that hide a bin once they are hit, as a
    multiple of that bin's own.
    """
    return np.sqrt(np.interp(counts / buckets, *_variance_curve(shadow)) / buckets)


def count_bounds(
    estimates: Array, buckets: int, shadow: float, confidence: float
) -> tuple[Array, Array]:
    errors = relative_error(estimates, buckets, shadow)
    lower, upper = log_normal_bounds(estimates, errors, confidence)
    return lower, upper + 0.5  # Collisions hide whole values, which matters for small counts.
