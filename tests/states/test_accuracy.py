"""Seeded trials at the defaults. Each group of disjoint values is one trial."""

import numpy as np
import pandas as pd
import pytest

import dfsketch


def trials(template, size, count, weights=None):
    values = pd.Series(np.arange(size * count) + 10**12 * size)
    weights = None if weights is None else np.tile(weights, count)
    return values.groupby(np.arange(size * count) // size).sketch.build(template, weights=weights)


def check(sketches, truth, rmse_limit):
    errors = sketches.sketch.estimate() / truth - 1
    rmse = np.sqrt(np.mean(errors**2))
    assert rmse <= rmse_limit
    assert abs(errors.mean()) <= 3.5 * rmse / np.sqrt(len(errors)) + 1e-4
    bounds = sketches.sketch.bounds()
    assert ((bounds.lower <= truth) & (truth <= bounds.upper)).mean() >= 0.93
    assert ((bounds.upper - bounds.lower) / 2).mean() <= 2.2 * rmse * truth + 1


@pytest.mark.parametrize("size", [1, 10, 1000, 4096, 4200, 8000, 20_000, 60_000])
def test_distinct(size):
    check(trials(dfsketch.DistinctSketch(), size, 1000), size, 0.0065)


@pytest.mark.parametrize("size", [1, 100, 5120, 5121, 30_000])
def test_f2(size):
    check(trials(dfsketch.F2Sketch(), size, 1500), size, 0.02)


def test_f2_of_skewed_values():
    weights = 10**5 // np.arange(1, 8001) ** 0.5 // 1
    check(trials(dfsketch.F2Sketch(), 8000, 1500, weights), (weights**2).sum(), 0.02)


@pytest.mark.parametrize("heavy", [1, 42, 50, 58, 115])
def test_f2_bounds_when_equal_weights_collide(heavy):
    weights = np.r_[np.full(heavy, 1000), np.ones(5200, int)]
    bounds = trials(dfsketch.F2Sketch(), len(weights), 1000, weights).sketch.bounds()
    bounds /= (weights**2).sum()
    assert ((bounds.lower <= 1) & (bounds.upper >= 1)).mean() >= 0.93
    assert (bounds.upper - bounds.lower).mean() < 0.13


@pytest.mark.parametrize("size", [10, 4096, 4097, 20_000])
def test_turnstile(size):
    check(trials(dfsketch.TurnstileSketch(), size, 1000), size, 0.03)


@pytest.mark.parametrize("size", [10, 385, 4097, 20_000])
@pytest.mark.parametrize("family", [dfsketch.HllSketch, dfsketch.ThetaSketch])
def test_datasketches_families(family, size):
    check(trials(family(), size, 1000), size, 0.0165)


@pytest.mark.parametrize("size", [10, 2400, 4000, 20_000])
def test_bigquery(size):
    check(trials(dfsketch.BigQuerySketch(12), size, 1000), size, 0.0165)


@pytest.mark.parametrize("size", [10, 160, 161, 2400, 20_000])
def test_postgres(size):
    check(trials(dfsketch.PostgresSketch(integers="bigint"), size, 1000), size, 0.0235)


@pytest.mark.parametrize(("regwidth", "size"), [(1, 300), (2, 3000), (3, 20_000)])
def test_registers_that_fill_up(regwidth, size):
    check(trials(dfsketch.PostgresSketch(8, regwidth, integers="bigint"), size, 600), size, 0.1)


@pytest.mark.parametrize("size", [1, 2, 10, 27, 60, 100, 1000, 10**5, 10**9])
def test_morris(size):
    count = 200_000 if size <= 100 else 1500  # A small count errs rarely, but by a whole event.
    check(trials(dfsketch.MorrisCounter(seed=0), 1, count, [size]), size, 0.011)


@pytest.mark.parametrize(
    "family",
    [
        dfsketch.DistinctSketch,
        dfsketch.F2Sketch,
        dfsketch.MorrisCounter,
        dfsketch.TurnstileSketch,
        dfsketch.classic.LogLog,
    ],
)
@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 0.05), (0.2, 0.01)])
def test_for_error(family, epsilon, delta):
    errors = (
        trials(family.for_error(epsilon, delta, seed=0), 6000, 4000).sketch.estimate() / 6000 - 1
    )
    assert errors.abs().max() > 0
    assert (errors.abs() > epsilon).mean() <= delta
    with pytest.raises(ValueError, match="larger sketch"):
        family.for_error(1e-7)
