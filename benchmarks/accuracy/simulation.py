"""`DistinctSketch` at counts too large to insert, by drawing its registers from their law."""

import numpy as np

from dfsketch._base.spans import Spans
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._states.two_modes import DENSE

PRECISION, TRIALS = 14, 1000


def _draw_registers(count, rng):
    shape, load = (TRIALS, 2**PRECISION), count / 2**PRECISION
    last = 64 - PRECISION
    # No rank above u is hit with probability exp(-load / 2**u).
    tops = np.ceil(np.log2(load / rng.exponential(size=shape))).clip(0, last + 1)
    registers = 4 * tops
    for below, flag in ((1, 2), (2, 1)):
        is_hit = rng.exponential(size=shape) < load / 2 ** (tops - below)
        registers += flag * (is_hit & (tops > below))
    return registers.astype(np.uint8)


def huge_counts():
    family, rng, rows = Distinct(PRECISION, 0), np.random.default_rng(0), []
    for exponent in (7, 9, 11, 13, 15):
        count = 10.0**exponent
        bodies = Spans.of_rows(np.insert(_draw_registers(count, rng), 0, DENSE, axis=1))
        errors, (lower, upper) = family.estimate(bodies) / count - 1, family.bounds(bodies, 0.95)
        rows.append(
            {
                "Distinct values": f"10^{exponent}",
                "Bias": f"{errors.mean():+.3%}",
                "RMSE": f"{np.sqrt(np.mean(errors**2)):.3%}",
                "Coverage": f"{np.mean((lower <= count) & (count <= upper)):.1%}",
            }
        )
    return rows
