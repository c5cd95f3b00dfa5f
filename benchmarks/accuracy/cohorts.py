"""Retention from a `DistinctSketch`, and from a `ThetaSketch` of as many bytes."""

import numpy as np
import pandas as pd

import dfsketch
from tests.support.cohorts import SHAPES, exact_counts, sketches_of

TRIALS = 60
TEMPLATES = {
    "`DistinctSketch()`": dfsketch.DistinctSketch(),
    "`ThetaSketch(11)`": dfsketch.ThetaSketch(11),
}


def retention():
    rows = []
    for shape, draw in SHAPES.items():
        frames = {name: [] for name in TEMPLATES}
        for seed in range(TRIALS):
            truth = exact_counts(periods := draw(np.random.default_rng(seed), 1))
            for name, template in TEMPLATES.items():
                frames[name].append(
                    sketches_of(periods, template).sketch.retention().assign(truth=truth)
                )
        rows.append({"Shape": shape} | {name: _summary(pd.concat(frames[name])) for name in frames})
    return rows


def _summary(found):
    coverage = found["truth"].between(found["lower"], found["upper"]).mean()
    later = found[found["age"] > 0]
    error = ((later["count"] - later["truth"]).abs() / later["truth"]).median()
    width = ((later["upper"] - later["lower"]) / later["truth"]).median()
    return f"{error:.1%}, {width:.0%}, {coverage:.1%}"
