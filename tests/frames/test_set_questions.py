"""`intersection`, `fill_value` and `with_precision`, in every library."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import dfsketch
import dfsketch.dask
from dfsketch import DistinctSketch, F2Sketch, ThetaSketch
from tests.support.backends import plain


def series_of(sketches):
    return pd.Series(sketches, dtype="dfsketch", name="s")


def in_polars(series):
    return pl.Series(
        series.name, [None if pd.isna(cell) else bytes(cell) for cell in series], pl.Binary
    )


def by_row(method, left, *others, **options):
    """The results of a row-wise method in pandas, Polars, an expression and Dask, as one."""
    found = getattr(left.sketch, method)(*others, **options)
    with dask.config.set(scheduler="sync"):
        lazy = dd.from_pandas(left, 1)
        assert getattr(lazy.sketch, method)(*others, **options).compute().equals(found)
    others = [in_polars(one) if isinstance(one, pd.Series) else one for one in others]
    column = getattr(in_polars(left).sketch, method)(*others, **options)
    expression = getattr(pl.col("s").sketch, method)(*others, **options)
    assert in_polars(left).to_frame().select(expression).to_series().equals(column)
    if found.ndim == 1:
        wanted = (
            in_polars(found).to_list() if found.dtype == "dfsketch" else list(map(plain, found))
        )
        assert column.to_list() == wanted
    return found


@pytest.mark.parametrize("sizes", [[9], [9, 7, 0], [20, 5000, 300], [4000] * 5, [3000, 10]])
def test_an_intersection_is_that_of_datasketches(sizes):
    datasketches = pytest.importorskip("datasketches")
    sketches = [ThetaSketch(8).update(np.arange(size) + row) for row, size in enumerate(sizes)]
    theirs = datasketches.theta_intersection()
    for sketch in sketches:
        theirs.update(datasketches.compact_theta_sketch.deserialize(sketch.to_datasketches()))
    found = series_of([None, *sketches]).sketch.intersection()
    mine, theirs = (
        datasketches.compact_theta_sketch.deserialize(found.to_datasketches()),
        theirs.get_result(),
    )
    assert (list(mine), mine.theta64) == (list(theirs), theirs.theta64)
    assert found.estimate() == pytest.approx(theirs.get_estimate())


def test_intersections_by_group_by_every_way(engine):
    engine.shrink(2)
    steps = [[1, 2, 3], [2, 3], None, [3, 4], None, [5], []]
    cells = series_of([step if step is None else ThetaSketch().update(step) for step in steps])
    table = cells.to_frame().assign(k=list("aaaabcc"))
    wanted = [bytes(ThetaSketch().update([3])), None, bytes(ThetaSketch())]
    frame = in_polars(cells).to_frame().with_columns(k=pl.Series(list(table["k"])))
    with dask.config.set(scheduler="sync"):
        lazy = dd.from_pandas(table, 3)
        assert lazy["s"][lazy["k"] == "a"].sketch.intersection().compute().estimate() == 1
        for found in (
            table.groupby("k")["s"].sketch.intersection(),
            table.groupby("k")["s"].agg("sketch.intersection"),
            lazy.groupby("k")["s"].sketch.intersection().compute(),
            dfsketch.aggregate(table, {"s": ("s", "sketch.intersection")}, by="k")["s"],
        ):
            assert in_polars(found).to_list() == wanted
    found = frame.group_by("k").agg(pl.col("s").sketch.intersection()).sort("k")
    assert found["s"].to_list() == wanted
    assert frame["s"][:4].sketch.intersection().estimate() == 1
    assert cells[:0].sketch.intersection() is None


@pytest.mark.parametrize("rows", [1, 2])
def test_other_families_have_no_intersection(rows):
    with pytest.raises(TypeError, match=r"overlap\(\).*ThetaSketch"):
        series_of([DistinctSketch()] * rows).sketch.intersection()


@pytest.mark.parametrize(
    ("method", "new"),
    [
        *((method, ThetaSketch) for method in ("overlap", "intersect", "difference")),
        *((method, F2Sketch) for method in ("subtract", "inner_product", "inner_product_bounds")),
    ],
)
def test_a_fill_value_stands_for_one_missing_side(method, new):
    one, two, fill = (new().update(values) for values in ([1, 2], [2, 3], [1]))
    left, right = series_of([one, None, one, None]), series_of([two, two, None, None])
    wanted = getattr(series_of([one, fill, one, None]).sketch, method)(
        series_of([two, two, fill, None])
    )
    assert by_row(method, left, right, fill_value=fill).equals(wanted)
    assert getattr(left.sketch, method)(right[:2], fill_value=bytes(fill)).equals(wanted)
    with pytest.raises(TypeError, match="fill_value must be a sketch"):
        getattr(left.sketch, method)(right, fill_value=0)


@pytest.mark.parametrize("precision", [4, 9, 12])
def test_a_lower_precision_gives_the_bytes_of_building_at_it(precision):
    sizes = [0, 1, 4, 5, 128, 129, 1024, 1025, 50_000]
    fine, wanted = (
        [DistinctSketch(bits, seed=7).update(np.arange(size)) for size in sizes]
        for bits in (12, precision)
    )
    assert [bytes(one.with_precision(precision)) for one in fine] == list(map(bytes, wanted))
    found = by_row("with_precision", series_of([*fine, None, wanted[-1]]), precision)
    assert found.equals(series_of([*wanted, None, wanted[-1]]))


def test_a_precision_cannot_rise():
    for owner in (DistinctSketch(9), series_of([DistinctSketch(12), DistinctSketch(9)]).sketch):
        with pytest.raises(ValueError, match="cannot raise a sketch's precision from 9 to 10"):
            owner.with_precision(10)
        with pytest.raises(ValueError, match="precision"):
            owner.with_precision(3)
    with pytest.raises(TypeError, match="only a DistinctSketch"):
        series_of([ThetaSketch()]).sketch.with_precision(4)
