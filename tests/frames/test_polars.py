import datetime as dt
import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dfsketch
from dfsketch._frames.polars import callbacks

RNG = np.random.default_rng(0)
FRAME = pl.DataFrame(
    {
        "k": RNG.integers(0, 5, 200),
        "a": RNG.integers(0, 30, 200),
        "b": RNG.integers(0, 9, 200).astype(str),
        "t": [dt.datetime(2024, 1, 1) + dt.timedelta(hours=5 * i) for i in range(200)],
    }
)
CONTEXTS = {
    "select": lambda frame, expr: frame.select(expr),
    "with_columns": lambda frame, expr: frame.with_columns(expr),
    "group_by": lambda frame, expr: frame.group_by("k").agg(expr).sort("k"),
    "over": lambda frame, expr: frame.select(expr.over("k")),
    "dynamic": lambda frame, expr: frame.group_by_dynamic("t", every="2d", period="5d").agg(expr),
    "rolling": lambda frame, expr: frame.rolling("t", period="3d").agg(expr),
}
VALUES = {
    "one": pl.col("a"),
    "several": pl.col("a", "b"),
    "filtered": pl.col("b").filter(pl.col("a") > 27),
    "struct": pl.struct("a", "b"),
    "computed": pl.col("a") % 4,
}


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("context", CONTEXTS)
def test_agrees_with_n_unique(context, values, engine):
    expr, query = VALUES[values], CONTEXTS[context]
    wanted = query(FRAME, expr.n_unique().cast(pl.Int64))
    for counted in (
        expr.sketch.distinct(),
        expr.sketch.distinct_sketch().sketch.estimate().cast(int),
    ):
        lazy = query(FRAME.lazy(), counted)
        assert lazy.collect_schema() == wanted.schema
        assert_frame_equal(lazy.collect(engine=engine), wanted)


@pytest.mark.parametrize("context", CONTEXTS)
def test_weights_in_every_context(context):
    query, kept = CONTEXTS[context], pl.col("a") > 20
    ones = (pl.col("a") * 0).filter(kept)
    wanted = query(FRAME, pl.col("a").filter(kept).sum().cast(pl.Float64) ** 2)
    assert_frame_equal(query(FRAME, ones.sketch.f2(weights=pl.col("a").filter(kept))), wanted)


def test_weights_serve_each_of_several_columns():
    both = FRAME.select(pl.col("a", "b").sketch.f2(weights="k")).row(0)
    assert both == tuple(FRAME[name].sketch.f2(weights=FRAME["k"]) for name in "ab")


def test_weights_must_be_filtered_with_the_values():
    with pytest.raises(pl.exceptions.PolarsError, match="length"):
        FRAME.select(VALUES["filtered"].sketch.f2(weights="k"))


@pytest.mark.parametrize("context", ["group_by", "over", "dynamic", "rolling"])
def test_one_call_serves_all_groups(context, monkeypatch):
    calls, build = [], callbacks.build_runs
    monkeypatch.setattr(callbacks, "build_runs", lambda *args: calls.append(1) or build(*args))
    CONTEXTS[context](FRAME, pl.col("a").sketch.distinct())
    assert len(calls) == 1


def test_expressions_can_be_pickled():
    pytest.importorskip("cloudpickle")
    expr = pickle.loads(
        pickle.dumps(pl.col("b").sketch.build(dfsketch.DistinctSketch()).sketch.estimate())
    )
    assert FRAME.select(expr).item() == 9


def test_an_error_says_where_its_row_is_counted():
    frame = pl.DataFrame({"v": [1, 2], "w": [1, None]})
    for reduce in (pl.col("v").sketch.f2, pl.col("v").sketch.top_sketch):
        with pytest.raises(ValueError, match=r"row 1 is.*batch that Polars passed"):
            frame.select(reduce(weights="w"))


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_blanking_keeps_a_filtered_cell_from_a_row_wise_method(engine):
    cells = [dfsketch.DistinctSketch().update([1, 2]).to_bytes(), b"damaged"]
    keep = pl.col("k") == 1
    estimate = pl.when(keep).then(pl.col("v")).sketch.estimate()
    query = pl.LazyFrame({"k": [1, 2], "v": cells}).filter(keep).filter(estimate > 1)
    assert query.collect(engine=engine)["k"].to_list() == [1]
