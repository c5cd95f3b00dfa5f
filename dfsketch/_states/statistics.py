"""The distributions behind error bounds."""

import functools
import math
from statistics import NormalDist

import numpy as np

from dfsketch._base.arrays import Array


def tail_of(confidence: float) -> float:
    """The chance left to each side of a two-sided interval."""
    return (1 - confidence) / 2


def normal_quantile(tail: float) -> float:
    """The number of standard deviations that is exceeded with probability `tail`."""
    return -NormalDist().inv_cdf(tail)


def poisson_quantile(means: Array, tail: float) -> Array:
    """The least count that is exceeded with probability at most `tail`. For means below 700."""
    term = np.exp(-means)
    above, quantiles = 1 - term, np.zeros(len(means))
    count = 0
    while (pending := above > max(tail, 1e-12)).any():
        count += 1
        quantiles += pending
        term *= means / count
        above -= term
    return quantiles


def median_miss(copies: int, miss: float) -> float:
    """The chance that half of the copies or more miss, if each does with probability `miss`."""
    counts = np.arange(1, copies + 1)
    log_choices = np.cumsum(np.log((copies + 1 - counts) / counts))
    log_terms = log_choices + counts * math.log(miss) + (copies - counts) * math.log1p(-miss)
    return float(np.exp(log_terms[(copies - 1) // 2 :]).sum())


@functools.lru_cache(maxsize=256)
def tolerable_miss(copies: int, tail: float) -> float:
    """How often one copy may miss, if the median is to miss with probability `tail`."""
    low, high = math.log(tail / copies) - 1, 0.0
    for _ in range(48):
        middle = (low + high) / 2
        if median_miss(copies, math.exp(middle)) <= tail:
            low = middle
        else:
            high = middle
    return math.exp(low)


def log_normal_bounds(estimates: Array, errors: Array, confidence: float) -> tuple[Array, Array]:
    """Bounds around estimates whose relative standard errors are `errors`."""
    factors = np.exp(normal_quantile(tail_of(confidence)) * errors)
    return estimates / factors, estimates * factors
