"""Retention: for each row's new values, how many are in that row and in each later one.

The rows are in runs, one for each group. A *pair* is a cohort's row and a period's row of one run.
"""

from typing import NamedTuple, Self

import numpy as np

from dfsketch._base.arrays import Array, concat_ranges, offsets_of, owners_of


class Pairs(NamedTuple):
    """In the order of the cohorts, and then of the periods."""

    runs: Array  # The offsets of the groups among the rows.
    starts: Array  # The offsets of each cohort's pairs.
    cohorts: Array
    periods: Array

    @classmethod
    def of(cls, runs: Array) -> Self:
        rows = np.arange(runs[-1])
        counts = runs[owners_of(runs) + 1] - rows
        return cls(runs, offsets_of(counts), np.repeat(rows, counts), concat_ranges(rows, counts))

    def place_of(self, cohorts: Array, periods: Array) -> Array:
        places: Array = self.starts[cohorts] + periods - cohorts
        return places

    def running_sums(self, values: Array) -> Array:
        """For each row, the sum over the earlier rows of its run."""
        sums = offsets_of(values)
        before: Array = sums[:-1] - sums[self.runs[owners_of(self.runs)]]
        return before

    def running_minima(self, values: Array) -> Array:
        """For each row, the least of its run up to and with it."""
        distinct, ranks = np.unique(values, return_inverse=True)
        shifts = owners_of(self.runs) * len(distinct)  # Each run lies below all earlier ones.
        least: Array = distinct[np.minimum.accumulate(ranks - shifts) + shifts]
        return least


def count_listed(keys: Array, offsets: Array, pairs: Pairs, limits: Array | None = None) -> Array:
    """For each pair, the keys of its period that were first listed in its cohort.

    `offsets` part the ascending keys by row. A key does not count if it is at or above its
    cohort's limit, since an earlier row might have dropped it.
    """
    rows = owners_of(offsets)
    groups = owners_of(pairs.runs)[rows]
    order = np.argsort(keys, kind="stable")
    keys, rows, groups = keys[order], rows[order], groups[order]
    is_first, is_repeat = np.ones(len(keys), np.bool_), np.zeros(len(keys), np.bool_)
    is_first[1:] = (keys[1:] != keys[:-1]) | (groups[1:] != groups[:-1])
    is_repeat[1:] = ~is_first[1:] & (rows[1:] == rows[:-1])
    cohorts = rows[is_first][np.cumsum(is_first) - 1]
    is_counted = ~is_repeat if limits is None else ~is_repeat & (keys < limits[cohorts])
    places = pairs.place_of(cohorts[is_counted], rows[is_counted])
    return np.bincount(places, minlength=len(pairs.cohorts))
