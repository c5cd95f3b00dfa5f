"""Retention against Python's sets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dfsketch
from tests.support.cohorts import SHAPES, exact_counts, sketches_of
from tests.support.families import FAMILIES

COLUMNS = ["cohort", "period", "age", "count", "lower", "upper", "share"]
WITH_OVERLAP = {name: case for name, case in FAMILIES.items() if hasattr(case.new(), "overlap")}
WEEKS = [[1, 2, 3, 4], [], [1, 5, 6], [1, 2, 6], [2, 7]]


@pytest.mark.parametrize("case", WITH_OVERLAP.values(), ids=WITH_OVERLAP)
def test_it_is_exact_while_each_sketch_is(case):
    """The history is not: together, these rows are beyond any one sketch's list."""
    rng = np.random.default_rng(0)
    periods = [rng.choice(20 + 6 * row, 12, replace=False) for row in range(30)]
    found = sketches_of(periods, case.new()).sketch.retention()
    wanted = exact_counts(periods)
    assert found["count"].tolist() == wanted.tolist()
    assert ((found["lower"] <= wanted) & (wanted <= found["upper"])).all()
    assert (found["upper"] - found["lower"]).median() == 0


@pytest.mark.parametrize("case", WITH_OVERLAP.values(), ids=WITH_OVERLAP)
def test_groups_are_apart_and_every_library_agrees(case):
    large = [np.arange(size) + 300 * row for row, size in enumerate([5, 4000, 0, 9, 3000])]
    parts = {"large": large, "weeks": WEEKS, "again": large[1:]}
    alone = {key: sketches_of(rows, case.new()) for key, rows in parts.items()}
    wanted = pd.concat({key: own.sketch.retention() for key, own in alone.items()}, names=["k"])
    wanted = wanted.droplevel(1)
    mixed = pd.concat(alone, names=["k", "week"]).sort_index(level="week", sort_remaining=False)
    found = mixed.groupby("k").sketch.retention()
    pd.testing.assert_frame_equal(found, wanted.sort_index(kind="stable"))
    frame = pl.DataFrame(
        {"k": mixed.index.get_level_values("k").tolist(), "s": list(map(bytes, mixed))}
    )
    for key, lists in (
        frame.lazy().group_by("k").agg(pl.col("s").sketch.retention()).collect().rows()
    ):
        own = wanted.loc[key].astype(object).replace(np.nan, None)
        assert lists == own.to_dict("records")
        assert frame.filter(k=key)["s"].sketch.retention().to_dicts() == lists


def test_labels_missing_cells_and_no_rows():
    weekly = sketches_of(WEEKS, dfsketch.DistinctSketch())
    weekly.index = days = pd.date_range("2025-01-06", periods=5, freq="7D", tz="UTC")
    found = weekly.sketch.retention()
    assert list(found) == COLUMNS
    assert found.iloc[2].tolist() == [days[0], days[2], 2, 1, 1, 1, 0.25]
    assert found[found["cohort"] == days[1]]["share"].isna().all()
    assert weekly.where(days != days[1]).sketch.retention().equals(found)
    assert weekly.where(days > days[-1]).sketch.retention()["count"].tolist() == [0] * 15
    assert list(weekly[:0].sketch.retention()) == COLUMNS
    assert pl.Series([], dtype=pl.Binary).sketch.retention().columns == COLUMNS
    table = weekly.to_frame("s").assign(k=pd.Categorical([*"aaaa", None], ["a", "unused"]))
    flat = table.groupby("k", as_index=False, observed=False)["s"].sketch.retention()
    assert (list(flat), len(flat)) == (["k", *COLUMNS], 10)
    for disordered in (weekly[::-1], weekly.iloc[[0, 0]]):
        with pytest.raises(ValueError, match="one row for each time, in order"):
            disordered.sketch.retention()


def test_numbered_periods_out_of_order():
    backwards = sketches_of(WEEKS, dfsketch.DistinctSketch())[::-1]
    with pytest.warns(dfsketch.SketchWarning, match="'week' does not rise"):
        assert backwards.rename_axis("week").sketch.retention().equals(backwards.sketch.retention())


def test_refusals():
    with pytest.raises(TypeError, match="F2Sketch cannot tell who came back"):
        sketches_of(WEEKS, dfsketch.F2Sketch()).sketch.retention()
    with pytest.raises(dfsketch.IncompatibleSketchError, match="seed"):
        pd.Series([dfsketch.DistinctSketch(seed=seed) for seed in (0, 1)]).sketch.retention()
    with pytest.raises(ValueError, match="over 7,000 rows"):
        pl.Series([bytes(dfsketch.DistinctSketch())] * 7000).sketch.retention()


def test_precisions_that_differ_meet_at_the_lower():
    periods = [np.arange(9000) + 2000 * row for row in range(3)]
    fine, coarse = (sketches_of(periods, dfsketch.DistinctSketch(bits)) for bits in (12, 9))
    found = pd.concat([fine[:1], coarse[1:]]).sketch.retention()
    assert found["count"].equals(coarse.sketch.retention()["count"])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "template",
    [dfsketch.DistinctSketch(10), dfsketch.HllSketch(10), dfsketch.ThetaSketch(8)],
    ids=lambda template: type(template).__name__,
)
def test_the_bounds_cover(shape, template):
    covered = []
    for seed in range(3 if "100" in shape else 25):
        periods = SHAPES[shape](np.random.default_rng(seed), 0.1)
        found, truth = sketches_of(periods, template).sketch.retention(), exact_counts(periods)
        sizes = found.groupby("cohort")["count"].transform("first")
        assert (found["lower"].between(0, found["count"]) & (found["count"] <= sizes)).all()
        assert (found["count"] <= found["upper"]).all()
        covered += found["lower"].le(truth).mul(found["upper"].ge(truth)).tolist()
    assert np.mean(covered) >= 0.93


def test_even_cohorts_have_narrow_bounds():
    periods = SHAPES["Eight even cohorts"](np.random.default_rng(0), 1)
    found = sketches_of(periods, dfsketch.DistinctSketch()).sketch.retention().query("age > 0")
    assert ((found["upper"] - found["lower"]) / found["count"]).median() < 0.2
