"""Distinct counts from lists of entries, two of which collide with a known probability."""

import math

import numpy as np

from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.jit import helper, kernel
from dfsketch._states.cohorts import Pairs
from dfsketch._states.statistics import normal_quantile, poisson_quantile, tail_of

_NORMAL_FROM = 10  # Collisions.


@helper
def count_behind(entries: int, collision: float) -> int:
    """Linear counting, to the nearest whole value."""
    return int(-math.log1p(-entries * collision) / collision + 0.5) if collision else entries


def sparse_bounds(
    entries: Array, counts: Array, collision: float, confidence: float
) -> tuple[Array, Array]:
    pairs = counts * (counts - 1) / 2
    variance = pairs * collision * np.exp(counts * collision / 3)  # Whang et al., 1990.
    lower = entries.astype(np.float64)
    upper = lower + poisson_quantile(np.minimum(variance, _NORMAL_FROM), tail_of(confidence))
    if (are_many := variance > _NORMAL_FROM).any():
        margins = normal_quantile(tail_of(confidence)) * np.sqrt(variance) + 1
        lower[are_many] = np.maximum(counts - margins, entries)[are_many]
        upper[are_many] = (counts + margins)[are_many]
    return lower, np.maximum(upper, counts)


def sparse_overlaps(
    left: tuple[Array, Array], right: tuple[Array, Array], collision: float, confidence: float
) -> Array:
    """As `Family.overlap`. Each side is ascending keys, which may repeat, and their offsets."""
    sizes = np.empty((4, len(left[1]) - 1), np.int64)
    _count_keys(*left, *right, collision, sizes)
    mine, theirs, union, entries = sizes
    both = np.clip(mine + theirs - union, 0, np.minimum(mine, theirs))
    counts = np.column_stack([both, mine - both, theirs - both])
    # Any collision in the union may have misplaced a value.
    lower, upper = sparse_bounds(entries, union, collision, confidence)
    margins = np.maximum(union - lower, upper - union)[:, None]
    is_open = np.column_stack([mine * theirs, mine, theirs]) > 0
    return np.stack([counts, np.maximum(counts - margins, 0), counts + margins * is_open], axis=2)


def sparse_retention(counts: Array, pairs: Pairs, collision: float, confidence: float) -> Array:
    """As `Family.retention`, from each pair's entries.

    A member is lost if it has the entry of an earlier value. One that stays away seems to be back
    if a later value has its entry.
    """
    sizes = counts[pairs.starts[:-1]]
    before = pairs.running_sums(sizes)
    lost = collision * counts * (before[pairs.cohorts] + (sizes[pairs.cohorts] - 1) / 2)
    # For each pair, the entries of its period that belong to later cohorts.
    by_period = np.lexsort((-pairs.cohorts, pairs.periods))
    later, periods = np.empty(len(counts)), pairs.periods[by_period]
    sums = offsets_of(counts[by_period])
    later[by_period] = sums[:-1] - sums[np.searchsorted(periods, periods)]
    false = collision * (sizes[pairs.cohorts] - counts) * later
    fewer, more = (_most_collisions(means, confidence) for means in (false, lost))
    likeliest = np.maximum(counts + np.trunc(lost - false), 0)
    return np.column_stack([likeliest, np.maximum(counts - fewer, 0), counts + more])


def _most_collisions(means: Array, confidence: float) -> Array:
    tail = tail_of(confidence)
    few = poisson_quantile(np.minimum(means, _NORMAL_FROM), tail)
    return np.where(means > _NORMAL_FROM, means + normal_quantile(tail) * np.sqrt(means) + 1, few)


@kernel
def _count_keys(
    lefts: Array, left_ends: Array, rights: Array, right_ends: Array, collision: float, sizes: Array
) -> None:
    for row in range(sizes.shape[1]):
        left = lefts[left_ends[row] : left_ends[row + 1]]
        right = rights[right_ends[row] : right_ends[row + 1]]
        here = there = mine = theirs = union = 0
        while here < len(left) or there < len(right):
            is_left = there == len(right) or (here < len(left) and left[here] <= right[there])
            key = left[here] if is_left else right[there]
            mine, theirs = mine + is_left, theirs + (there < len(right) and right[there] == key)
            union += 1
            while here < len(left) and left[here] == key:
                here += 1
            while there < len(right) and right[there] == key:
                there += 1
        for position, entries in enumerate((mine, theirs, union)):
            sizes[position, row] = count_behind(entries, collision)
        sizes[3, row] = union
