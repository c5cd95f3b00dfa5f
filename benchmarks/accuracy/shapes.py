"""The bounds of `F2Sketch` on weights that make its error far from normal."""

import numpy as np
import pandas as pd

import dfsketch

LIGHT_VALUES, TRIALS = 20_000, 2000


def _heavy(count, weight, light=LIGHT_VALUES):
    return np.r_[np.full(count, weight), np.ones(light, int)]


def _falling(exponent):
    return np.maximum(10**5 // np.arange(1, LIGHT_VALUES + 1) ** exponent, 1).astype(int)


SHAPES = {
    "All 1": _heavy(0, 1),
    **{f"{count:,} of 1,000": _heavy(count, 1000) for count in (1, 10, 40, 50, 60, 115, 400)},
    "50 of 50": _heavy(50, 50),
    "1 of 1,000, beside only 5,200 of 1": _heavy(1, 1000, 5200),
    "30 of 2,000 and 30 of 1,000": np.r_[np.full(30, 2000), _heavy(30, 1000)],
    "1 of 100,000 and 1,000 of 1,000": np.r_[10**5, _heavy(1000, 1000)],
    **{f"Falling as rank^-{exponent}": _falling(exponent) for exponent in (0.5, 1)},
}


def f2_coverage():
    rows = []
    for name, weights in SHAPES.items():
        values = pd.Series(np.arange(len(weights) * TRIALS))
        trials = values.groupby(values // len(weights))
        sketches = trials.sketch.build(dfsketch.F2Sketch(), weights=np.tile(weights, TRIALS))
        truth = float((weights**2).sum())
        errors, bounds = sketches.sketch.estimate() / truth - 1, sketches.sketch.bounds() / truth
        rows.append(
            {
                "Weights": name,
                "RMSE": f"{np.sqrt(np.mean(errors**2)):.2%}",
                "Half-width of the bounds": f"{(bounds.upper - bounds.lower).mean() / 2:.2%}",
                "Coverage": f"{((bounds.lower <= 1) & (bounds.upper >= 1)).mean():.1%}",
            }
        )
    return rows
