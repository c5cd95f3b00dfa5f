"""Retention for each run of a column of sketches."""

import numpy as np

from dfsketch._base.arrays import Array, concat_ranges, offsets_of, owners_of
from dfsketch._engine import rowwise
from dfsketch._engine.merge import common_families
from dfsketch._states.cohorts import Pairs
from dfsketch._states.decoded_column import Sketches

POSITIONS, NUMBERS = ("cohort", "period", "age"), ("count", "lower", "upper", "share")
_MOST_PAIRS = 20_000_000  # They take about 2 GB on their way to a frame.


def retention(sketches: Sketches, runs: Array, confidence: float) -> tuple[Array, list[Array]]:
    """The offsets of the runs' pairs, and the pairs' fields. A missing cell counts as empty."""
    sizes = np.diff(runs)
    ends = offsets_of(sizes * (sizes + 1) // 2)
    if ends[-1] > _MOST_PAIRS:
        raise ValueError(
            f"retention over {sizes.max():,} rows would give {ends[-1]:,} pairs, and the most is "
            f"{_MOST_PAIRS:,}; merge the rows into longer periods first"
        )
    pairs, found = Pairs.of(runs), np.zeros((ends[-1], 3))
    for family, groups in common_families(sketches, runs).by_family():
        bodies = sketches.bodies[concat_ranges(runs[groups], sizes[groups])]
        places = concat_ranges(ends[groups], np.diff(ends)[groups])
        found[places] = family.retention(bodies, Pairs.of(offsets_of(sizes[groups])), confidence)
    active = np.nan_to_num(rowwise.bounds(sketches, confidence)[1])
    count, lower, upper = _fitted(found, pairs, active)
    size = count[pairs.starts[pairs.cohorts]]
    share = np.divide(count, size, out=np.full(len(count), np.nan), where=size > 0)
    first_rows = runs[owners_of(ends)]
    positions = pairs.cohorts - first_rows, pairs.periods - first_rows
    return ends, [*positions, pairs.periods - pairs.cohorts, count, lower, upper, share]


def _fitted(found: Array, pairs: Pairs, active: Array) -> tuple[Array, Array, Array]:
    """No count exceeds its cohort, or the most values that its period may have."""
    count, lower, upper = np.minimum(found, active[pairs.periods, None]).T
    diagonal = pairs.starts[pairs.cohorts]
    count, upper = np.minimum(count, count[diagonal]), np.minimum(upper, upper[diagonal])
    return count, np.minimum(lower, count), upper
