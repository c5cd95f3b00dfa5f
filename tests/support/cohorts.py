"""Made-up cohorts, for the tests and for the accuracy study."""

from functools import partial

import numpy as np
import pandas as pd


def periods_of(sizes, rate, rng, scale):
    """The values of each period: its own cohort, and each earlier one at the rate of its age."""
    sizes = np.rint(scale * np.array(sizes)).astype(int)
    values = rng.integers(2**62) + np.arange(sizes.sum())
    cohorts, periods = np.repeat(np.arange(len(sizes)), sizes), []
    for period, count in enumerate(np.cumsum(sizes)):
        ages = period - cohorts[:count]
        periods.append(values[:count][(ages == 0) | (rng.random(count) < rate(ages))])
    return periods


SHAPES = {
    "Eight even cohorts": partial(periods_of, [100_000] * 8, lambda ages: 0.3),
    "High return rate": partial(periods_of, [100_000] * 8, lambda ages: 0.95),
    "Low return rate": partial(periods_of, [100_000] * 8, lambda ages: 0.01),
    "Small cohorts after a long history": partial(
        periods_of, [10**6] + [5000] * 7, lambda ages: 0.3
    ),
    "Small cohorts before a large one": partial(
        periods_of, [2000] * 4 + [10**6] * 2, lambda ages: 0.3
    ),
    "100 periods": partial(periods_of, [10_000] * 100, lambda ages: 0.4 / np.sqrt(ages + 1)),
}


def sketches_of(periods, template):
    cells = [template.copy().update(np.array(values, np.int64)) for values in periods]
    return pd.Series(cells, dtype="dfsketch")


def exact_counts(periods):
    """In the order of `retention`: by cohort, and then by period."""
    rows = np.repeat(np.arange(len(periods)), list(map(len, periods)))
    codes, _ = pd.factorize(np.concatenate(periods))
    cohorts = rows[np.unique(codes, return_index=True)[1]][codes]
    counts = np.bincount(cohorts * len(periods) + rows, minlength=len(periods) ** 2)
    return counts.reshape(len(periods), -1)[np.triu_indices(len(periods))]
