"""The most likely overlap of two register sketches, after Ertl (arXiv 1702.01284).

Three loads, in values per register, say how many values are in both sets, in the left alone and in
the right alone. Each bin, a rank of a register, is hit, clear or unknown on each side. The
likelihood depends only on how many bins of each level are in each case.

A load may be most likely at 0, where the curvature says nothing about its error. So bounds come
from the profile likelihood: a load is within them if the other two can make up for it.
"""

import math

import numpy as np

from dfsketch._base.arrays import U8, U64, Array
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._states.evidence import Evidence, add_levels, probability_of
from dfsketch._states.likelihood import LEVELS, MAX_COUNT

BOTH, LEFT, RIGHT = range(3)
# Bins that were hit: on both sides; on one, and clear on the other; on one, and unknown on it.
_HIT_BOTH, _LEFT_ALONE, _RIGHT_ALONE, _LEFT_HIT, _RIGHT_HIT = range(5)
_CLEAR = 5  # This row holds, for each load, the probability of the bins that it must have missed.
CASES = _CLEAR + 1
_STEPS, _HALVINGS = 200, 40
_TOLERANCE = 1e-9  # Of the log-likelihood.


def most_likely_loads(left: Spans, right: Spans, evidence: Evidence, reach: float) -> Array:
    """For each pair of register arrays and each load: it, and its bounds `reach` errors away."""
    cases, pairs = np.zeros((len(left), CASES, LEVELS)), np.zeros((256, 256), np.uint32)
    _count_cases(left.addresses, right.addresses, left.lengths, *evidence, pairs, cases)
    return loads_from_cases(cases, reach, bounded=3)


def loads_from_cases(cases: Array, reach: float, bounded: int) -> Array:
    """Only the first so many loads get bounds."""
    loads = np.zeros((len(cases), 3, 3))
    _solve(cases, reach, bounded, np.empty((4, 3)), np.empty((4, 3)), loads)
    # A small part shows in a few whole bins or in none, so its bounds give way by one bin's worth,
    # though not past the size of a side that holds it.
    best, exposure = loads[:, :, 0], cases[:, _CLEAR, LEFT : RIGHT + 1].min(axis=1, keepdims=True)
    sides, step = best + best[:, [BOTH]], reach**2 / 3 / np.maximum(exposure, 1 / MAX_COUNT)
    sides[:, BOTH] = sides[:, LEFT:].min(axis=1)
    loads[:, :, 1] = np.maximum(loads[:, :, 1] - step, 0)
    loads[:, :, 2] = np.maximum(loads[:, :, 2], np.minimum(loads[:, :, 2] + step, sides))
    return loads


@kernel
def _count_cases(
    lefts: Array,
    rights: Array,
    lengths: Array,
    hit: Array,
    clear: Array,
    top_rank: int,
    pairs: Array,
    all_cases: Array,
) -> None:
    for row in range(len(lengths)):
        left, right = bytes_at(lefts[row], lengths[row]), bytes_at(rights[row], lengths[row])
        cases, highest = all_cases[row], U8(0)
        for index in range(len(left)):
            highest = max(highest, left[index], right[index])
        for index in range(len(left)):
            pairs[left[index], right[index]] += 1
        for mine in range(highest + 1):
            for theirs in range(highest + 1):
                count, pairs[mine, theirs] = pairs[mine, theirs], 0
                if count:
                    add_cases(
                        cases, hit[mine], clear[mine], hit[theirs], clear[theirs], count, top_rank
                    )


@helper
def add_cases(
    cases: Array,
    left_hit: int,
    left_clear: int,
    right_hit: int,
    right_clear: int,
    count: int,
    top_rank: int,
) -> None:
    """Count the bins of a pair of registers so many times."""
    cases[_CLEAR, BOTH] += count * probability_of(left_clear | right_clear)
    cases[_CLEAR, LEFT] += count * probability_of(left_clear)
    cases[_CLEAR, RIGHT] += count * probability_of(right_clear)
    masks = (
        left_hit & right_hit,
        left_hit & right_clear,
        right_hit & left_clear,
        left_hit & ~(right_hit | right_clear),
        right_hit & ~(left_hit | left_clear),
    )
    for case in range(len(masks)):
        add_levels(cases[case], U64(masks[case]), count, top_rank)


@kernel
def _solve(
    all_cases: Array, reach: float, bounded: int, points: Array, slopes: Array, answers: Array
) -> None:
    best, point, work = points[0], points[1], points[2:]
    for row in range(len(answers)):
        cases = all_cases[row]
        left = _rough_load(cases, _LEFT_ALONE, _LEFT_HIT, LEFT)
        right = _rough_load(cases, _RIGHT_ALONE, _RIGHT_HIT, RIGHT)
        both = min(left, right) / 2
        best[BOTH], best[LEFT], best[RIGHT] = both, left - both, right - both
        peak = _maximize(cases, best, -1, work, slopes)
        for load in range(3):
            answers[row, load, 0] = best[load]
            for side in range(1, 3 if load < bounded else 1):
                direction = 2.0 * side - 3
                bound = _find_bound(cases, best, peak, load, direction, reach, point, work, slopes)
                answers[row, load, side] = bound


@helper
def _rough_load(cases: Array, alone: int, hit: int, side: int) -> float:
    """One side's own load, to within a small factor."""
    hits, exposure = 0.0, float(cases[_CLEAR, side])
    for level in range(LEVELS):
        count = cases[_HIT_BOTH, level] + cases[alone, level] + cases[hit, level]
        hits, exposure = hits + count, exposure + count * 0.5 ** (level + 1)
    return hits / exposure


@helper
def _find_bound(
    cases: Array,
    best: Array,
    peak: float,
    load: int,
    direction: float,
    reach: float,
    point: Array,
    work: Array,
    slopes: Array,
) -> float:
    """Newton's method on the root of the profile's drop, which is nearly linear in the distance."""
    limit = best[load] if direction < 0 else MAX_COUNT
    distance, inside, outside = min((best[BOTH] + best[load]) / 64 + 1e-9, limit), 0.0, math.inf
    for _ in range(_STEPS if limit > 0 else 0):
        for other in range(3):
            # What a load gives up goes to those that can explain the same hits.
            gains = direction < 0 and (other == BOTH) != (load == BOTH)
            point[other] = best[other] + distance * gains
        point[load] = best[load] + direction * distance
        errors = math.sqrt(2 * max(peak - _maximize(cases, point, load, work, slopes), 0.0))
        if abs(errors - reach) < 1e-3 or (errors < reach and distance == limit):
            break
        inside, outside = (distance, outside) if errors < reach else (inside, distance)
        following = distance + (errors - reach) * errors / (direction * slopes[3, load])
        if not inside < following < min(outside, 64 * distance):
            following = min((inside + outside) / 2, 64 * distance)
        if outside - inside < 1e-6 * distance:
            break
        distance = min(following, limit)
    return float(best[load] + direction * distance)


@helper
def _maximize(cases: Array, point: Array, fixed: int, work: Array, slopes: Array) -> float:
    """Move all loads but the fixed one to the peak, and return its height. None falls below 0."""
    step, trial = work[0], work[1]
    height, share, halvings = -math.inf, 0.0, 0
    for load in range(3):
        step[load] = 0.0
    for _ in range(_STEPS):
        for load in range(3):
            moved = point[load] + share * step[load]
            trial[load] = min(moved, MAX_COUNT) if moved > 1e-12 * point[load] else 0.0
        reached = _log_likelihood(cases, trial, slopes)
        if not reached > height - _TOLERANCE:
            share, halvings = share / 2, halvings + 1
            if halvings > _HALVINGS or share == 0:
                break
            continue
        height, share, halvings = reached, 1.0, 0
        for load in range(3):
            point[load] = trial[load]
        if not _newton_step(point, fixed, slopes, step) > _TOLERANCE:
            break
        for load in range(3):
            share = min(share, -point[load] / step[load]) if step[load] < 0 else share
    return height


@helper
def _newton_step(point: Array, fixed: int, slopes: Array, step: Array) -> float:
    """Write the step, and return twice the gain that it promises."""
    gradient, damping = slopes[3], 1e-9
    held = 0 if fixed < 0 else 1 << fixed
    for load in range(3):
        held |= (point[load] == 0 and gradient[load] <= 0) << load
    for _ in range(_HALVINGS):
        if not _solve_free(slopes, held, damping, step):
            damping *= 100  # Far from the peak, the surface need not be concave.
            continue
        before = held
        for load in range(3):
            held |= (point[load] == 0 and step[load] < 0) << load
        if held == before:
            return float(gradient[0] * step[0] + gradient[1] * step[1] + gradient[2] * step[2])
    return 0.0


@helper
def _curvature(slopes: Array, held: int, damping: float, row: int, column: int) -> float:
    """The negated, damped Hessian, in which the held loads take no part."""
    if (held >> row | held >> column) & 1:
        return 1.0 if row == column else 0.0
    if row != column:
        return float(-slopes[row, column])
    scale = abs(slopes[row, row]) + slopes[3, row] ** 2 + 1e-100
    return float(damping * scale - slopes[row, row])


@helper
def _solve_free(slopes: Array, held: int, damping: float, step: Array) -> bool:
    """Solve for the step by an LDL decomposition. False if the matrix is not positive definite."""
    first = _curvature(slopes, held, damping, 0, 0)
    lower_10 = _curvature(slopes, held, damping, 0, 1) / first
    lower_20 = _curvature(slopes, held, damping, 0, 2) / first
    second = _curvature(slopes, held, damping, 1, 1) - lower_10 * lower_10 * first
    lower_21 = (_curvature(slopes, held, damping, 1, 2) - lower_10 * lower_20 * first) / second
    third = _curvature(slopes, held, damping, 2, 2) - lower_20**2 * first - lower_21**2 * second
    for load in range(3):
        step[load] = 0.0 if held >> load & 1 else slopes[3, load]
    step[1] -= lower_10 * step[0]
    step[2] = (step[2] - lower_20 * step[0] - lower_21 * step[1]) / third
    step[1] = step[1] / second - lower_21 * step[2]
    step[0] = step[0] / first - lower_10 * step[1] - lower_20 * step[2]
    return first > 0 and second > 0 and third > 0


@helper
def _log_likelihood(cases: Array, point: Array, slopes: Array) -> float:
    """Also write the upper triangle of the Hessian, and below it the gradient."""
    total = 0.0
    for load in range(3):
        total -= cases[_CLEAR, load] * point[load]
        slopes[0, load] = slopes[1, load] = slopes[2, load] = 0.0
        slopes[3, load] = -cases[_CLEAR, load]
    rate = 2.0
    for level in range(LEVELS):
        rate /= 2
        counts = cases[:, level]
        if counts[0] + counts[1] + counts[2] + counts[3] + counts[4] == 0:
            continue
        # The chance that each part hits a bin of this level.
        both = -math.expm1(-point[BOTH] * rate)
        left, right = -math.expm1(-point[LEFT] * rate), -math.expm1(-point[RIGHT] * rate)
        for side, chance in ((LEFT, left), (RIGHT, right)):
            alone, hit = counts[_LEFT_ALONE + side - LEFT], counts[_LEFT_HIT + side - LEFT]
            total += _add_hits(alone, chance, rate, side, side, slopes)
            total += _add_hits(hit, both + (1 - both) * chance, rate, BOTH, side, slopes)
        if counts[_HIT_BOTH]:
            total += _add_shared_hits(counts[_HIT_BOTH], both, left, right, rate, slopes)
    return total


@helper
def _add_hits(
    count: float, chance: float, rate: float, first: int, second: int, slopes: Array
) -> float:
    """The term of bins that one load, or either of two, has hit."""
    if count == 0:
        return 0.0
    slope = rate * (1 - chance) / chance
    curvature = -count * slope * (slope + rate)
    slopes[3, first] += count * slope
    slopes[first, first] += curvature
    if second != first:
        slopes[3, second] += count * slope
        slopes[first, second] += curvature
        slopes[second, second] += curvature
    return count * math.log(chance)


@helper
def _add_shared_hits(
    count: float, both: float, left: float, right: float, rate: float, slopes: Array
) -> float:
    """The term of bins that a shared value has hit, or else one value from each side."""
    chance = both + (1 - both) * left * right
    scale = rate * (1 - both) / chance
    pulls = scale * (1 - left * right), scale * (1 - left) * right, scale * (1 - right) * left
    for load in range(3):
        slopes[3, load] += count * pulls[load]
        slopes[load, load] -= count * pulls[load] * (rate + pulls[load])
    for side in (LEFT, RIGHT):
        slopes[BOTH, side] -= count * pulls[side] * (rate + pulls[BOTH])
    slopes[LEFT, RIGHT] += count * (
        scale * rate * (1 - left) * (1 - right) - pulls[LEFT] * pulls[RIGHT]
    )
    return count * math.log(chance)
