"""The shared count of two sets, by three methods, and the bounds on the size of a join."""

import numpy as np
import pandas as pd

import dfsketch

TRIALS = 1500
# Values in the left set alone, in the right alone, and in both.
SHAPES = [
    (100_000, 100_000, 200_000),
    (180_000, 180_000, 40_000),
    (198_000, 198_000, 4_000),
    (200_000, 200_000, 0),
    (2_000, 380_000, 18_000),
    (0, 380_000, 20_000),
    (1_000, 200_000, 1_000),
    (5_000, 5_000, 5_000),
    (0, 0, 200_000),
]


def _pairs(template, left_only, right_only, both):
    sides = [(0, left_only + both), (left_only, left_only + both + right_only)]
    return [
        pd.Series(
            [template.copy().update(np.arange(*side) + (trial << 32)) for trial in range(TRIALS)],
            dtype="dfsketch",
        )
        for side in sides
    ]


def _rmse(found, truth):
    error = np.sqrt(np.mean((found - truth) ** 2))
    return f"{error / truth:.1%}" if truth else f"{error:,.0f} values"


def shared_counts():
    rows = []
    for shape in SHAPES:
        truths = dict(zip(("left_only", "right_only", "both"), shape, strict=True))
        left, right = _pairs(dfsketch.DistinctSketch(), *shape)
        joint = left.sketch.overlap(right)
        union = left.sketch.merge_with(right).sketch.estimate()
        subtracted = left.sketch.estimate() + right.sketch.estimate() - union
        left, right = _pairs(dfsketch.ThetaSketch(), *shape)
        coverage = min(
            ((joint[f"{part}_lower"] <= truth) & (truth <= joint[f"{part}_upper"])).mean()
            for part, truth in truths.items()
        )
        rows.append(
            {
                "Left only, right only, both": "{:,} / {:,} / {:,}".format(*shape),
                "`overlap`": _rmse(joint["both"], shape[2]),
                "Inclusion-exclusion": _rmse(subtracted, shape[2]),
                "Theta": _rmse(left.sketch.overlap(right)["both"], shape[2]),
                "Coverage": f"{coverage:.1%}",
            }
        )
    return rows


def join_sizes():
    rows, size = [], 20_000
    groups = np.arange(TRIALS).repeat(size)
    values = pd.Series(np.tile(np.arange(size), TRIALS) + (groups << 32))
    for name, weights in {
        "Equal": np.ones(size, int),
        "1 / rank": size // np.arange(1, size + 1),
        "40 heavy ones": np.where(np.arange(size) < 40, 1000, 1),
    }.items():
        for shift in (0, size):
            left, right = (
                own.groupby(groups).sketch.f2_sketch(weights=np.tile(weights, TRIALS))
                for own in (values, values + shift)
            )
            scale, bounds = weights @ weights, left.sketch.inner_product_bounds(right)
            truth = 0 if shift else scale
            error = np.sqrt(((left.sketch.inner_product(right) - truth) ** 2).mean())
            rows.append(
                {
                    "Weights": name,
                    "Columns": "Disjoint" if shift else "Equal",
                    "RMSE": f"{error / scale:.1%}",
                    "Half-width": f"{(bounds.upper - bounds.lower).mean() / 2 / scale:.1%}",
                    "Coverage": f"{((bounds.lower <= truth) & (truth <= bounds.upper)).mean():.1%}",
                }
            )
    return rows
