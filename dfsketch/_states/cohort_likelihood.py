"""Retention from registers, as an overlap on the bins that no earlier value has hit.

In a bin that is known to be clear in every row before a cohort's, that row shows the cohort alone,
and a later row shows only the cohort and still later values. So on those bins, the values in both
rows are the members who came back, and `joint_likelihood` estimates them. Unlike a difference of
two overlaps, this carries none of the history's error.
"""

import numpy as np

from dfsketch._base.arrays import U64, Array, concat_ranges, offsets_of, owners_of
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._states.cohorts import Pairs
from dfsketch._states.evidence import Evidence
from dfsketch._states.joint_likelihood import BOTH, CASES, add_cases, loads_from_cases
from dfsketch._states.likelihood import LEVELS

_TASK_PAIRS = 1024  # Their cases take 3 MB.


def returning_loads(
    arrays: Spans, pairs: Pairs, periods: Array, evidence: Evidence, reach: float
) -> tuple[Array, Array]:
    """The places of all pairs of these periods, and for each its load with both bounds."""
    firsts = pairs.runs[owners_of(pairs.runs)][periods]
    counts = periods - firsts + 1

    def solve(part: slice) -> Array:
        cases, size = np.zeros((counts[part].sum(), CASES, LEVELS)), int(arrays.lengths[periods[0]])
        work = np.empty(size, np.uint64), np.empty((CASES, LEVELS))
        _count_cases(arrays.addresses, firsts[part], periods[part], *evidence, *work, cases)
        return loads_from_cases(np.maximum(cases, 0), reach, bounded=BOTH + 1)[:, BOTH]

    loads = parallel_map(solve, weighted_slices(offsets_of(counts), _TASK_PAIRS))
    places = pairs.place_of(concat_ranges(firsts, counts), np.repeat(periods, counts))
    return places, np.concatenate(loads)


@kernel
def _count_cases(
    addresses: Array,
    firsts: Array,
    periods: Array,
    hit: Array,
    clear: Array,
    top_rank: int,
    unseen: Array,
    quiet: Array,
    all_cases: Array,
) -> None:
    """For each period, the cases of each of its cohorts in turn.

    `unseen` has each register's bins that the history has left clear. `quiet` has the cases that a
    cohort without values would give. A real one changes few registers, so only those are redone.
    """
    pair, size = 0, len(unseen)
    for task in range(len(periods)):
        later = bytes_at(addresses[periods[task]], size)
        _clear(quiet)
        for index in range(size):
            unseen[index] = clear[0]
            _add_quiet(quiet, unseen[index], hit[later[index]], clear[later[index]], 1, top_rank)
        for cohort in range(firsts[task], periods[task] + 1):
            own, cases = bytes_at(addresses[cohort], size), all_cases[pair]
            _copy(quiet, cases)
            for index in range(size):
                before, after = unseen[index], unseen[index] & clear[own[index]]
                if after == before:
                    continue
                hits, clears = hit[later[index]], clear[later[index]]
                _add_quiet(cases, before, hits, clears, -1, top_rank)
                mine = hit[own[index]] & before
                add_cases(cases, mine, after, hits & before, clears & before, 1, top_rank)
                _add_quiet(quiet, before & ~after, hits, clears, -1, top_rank)
                unseen[index] = after
            pair += 1


@helper
def _add_quiet(cases: Array, bins: int, hits: int, clears: int, count: int, top_rank: int) -> None:
    add_cases(cases, U64(0), bins, hits & bins, clears & bins, count, top_rank)


@helper
def _clear(cases: Array) -> None:
    for case in range(CASES):
        for level in range(LEVELS):
            cases[case, level] = 0.0


@helper
def _copy(source: Array, target: Array) -> None:
    for case in range(CASES):
        for level in range(LEVELS):
            target[case, level] = source[case, level]
