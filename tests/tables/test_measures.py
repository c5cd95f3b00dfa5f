"""Exact measures, periods, subtotals and the result's library."""

import datetime as dt
import zoneinfo
from decimal import Decimal

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from dfsketch import DistinctSketch, aggregate, rollup
from tests.support.tables import rows

SIZE = {"n": ("t", "size")}
SOURCES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "batches": lambda frame: map(pa.table, pa.table(frame).to_batches(len(frame) // 3)),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}


@pytest.fixture(params=SOURCES)
def source(request):
    return SOURCES[request.param]


def test_the_flights_by_day_and_then_by_month(flights, source):
    flights = flights[["ts", "origin", "tailnum", "distance"]]
    measures = {
        "flights": ("tailnum", "size"),
        "planes": ("tailnum", DistinctSketch()),
        "miles": ("distance", "sum"),
    }
    by = ["ts", "origin"]
    daily = aggregate(source(flights), measures, by=by, every={"ts": "1d"})
    columns = {"flights": "sum", "planes": "merge", "miles": "sum"}
    monthly = rollup(daily, by=by, every={"ts": "1mo"}, columns=columns, output="pandas")
    wanted = flights.groupby([pd.Grouper(key="ts", freq="MS"), "origin"]).agg(
        flights=("tailnum", "size"),
        planes=("tailnum", "sketch.distinct_sketch"),
        miles=("distance", "sum"),
    )
    assert list(monthly) == [*by, *columns]
    assert rows(monthly) == rows(wanted.reset_index())


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([1, -5, None, None, 2**40], dtype="Int64"),
        pd.Series([100, 100, 100, 100, 100], dtype="int8"),
        pd.Series([0.5, np.nan, np.nan, np.nan, np.inf]),
        pd.Series([True, True, False, False, True]),
        pd.Series(pd.to_timedelta([1, 2, None, None, -5], "s")),
        pd.Series([Decimal("1.5"), Decimal("2.25"), None, None, Decimal("0.5")]),
        pd.Series(["b", "a", None, None, "é"], dtype="string"),
        pd.Series(pd.to_datetime([2, 1, None, None, 3], unit="D", utc=True)),
    ],
    ids=lambda values: str(values.dtype),
)
def test_measures_match_pandas(values, source):
    frame = pd.DataFrame({"k": [1, 1, 2, 2, 1], "v": values})
    operations = ["size", "count", "min", "max"]
    operations += [] if values.dtype == "string" or values.dtype.kind == "M" else ["sum"]
    if values.dtype == object and source is SOURCES["dask"]:
        frame["v"] = frame["v"].astype(pd.ArrowDtype(pa.decimal128(5, 2)))  # Or Dask makes it text.
    measures = {name: ("v", name) for name in operations}
    wanted = frame.dropna().groupby("k")["v"].agg(operations).reindex([1, 2])
    wanted["size"] = [3, 2]
    zeros = {"count": 0, "sum": pd.Timedelta(0) if values.dtype.kind == "m" else 0}
    fillers = [zeros.get(name) for name in ["k", *operations]]
    wanted = [
        tuple(filler if cell is None else cell for cell, filler in zip(row, fillers, strict=True))
        for row in rows(wanted.reset_index())
    ]
    assert rows(aggregate(source(frame), measures, by="k", output="pandas")) == wanted
    whole = aggregate(source(frame), {"n": ("v", "count"), "v": ("v", "max")}, output="pandas")
    assert rows(whole) == [(values.count(), values.dropna().max())]


def test_integer_sums_are_exact_or_raise():
    def total(*parts, dtype="int64"):
        tables = [pa.table({"v": np.array(part, dtype)}) for part in parts]
        return aggregate(tables, {"v": ("v", "sum")})["v"][0].as_py()

    assert total([2**62, 2**62, -(2**62), 1], [2**62 - 2]) == 2**63 - 1
    assert total([-(2**63), -1, 1]) == -(2**63)
    assert total([2**63, 5], [2**62], dtype="uint64") == 2**63 + 2**62 + 5
    for parts, dtype in [
        ([[2**62, 2**62]], "int64"),
        ([[2**62], [2**62]], "int64"),
        ([[-(2**63), -1]], "int64"),
        ([[2**63, 2**63]], "uint64"),
    ]:
        with pytest.raises(OverflowError, match="column 'v'"):
            total(*parts, dtype=dtype)


def test_the_extremes_of_128_bit_integers():
    frame = pl.DataFrame({"v": pl.Series([2**100, 1], dtype=pl.Int128)})
    assert aggregate(frame, {"v": ("v", "max")}).equals(frame[:1])


def test_float_sums_do_not_depend_on_the_threads(monkeypatch):
    table, results = pa.table({"v": np.full(10**6, 0.1), "k": np.arange(10**6) % 2}), []
    for threads in "13":
        monkeypatch.setenv("DFSKETCH_NUM_THREADS", threads)
        results.append(rows(aggregate(table, {"v": ("v", "sum")}, by="k")))
    assert results[0] == results[1] == [(key, pytest.approx(50_000, rel=1e-15)) for key in (0, 1)]


def test_sums_when_dtypes_drift_or_rows_are_absent():
    frames = [pd.DataFrame({"v": part}) for part in ([1, 2], [None], [0.5, np.nan])]
    measures = {name: ("v", name) for name in ("size", "count", "sum", "min")}
    assert rows(aggregate(frames, measures)) == [(5, 3, 3.5, 0.5)]
    for nothing in ([], frames[0][:0]):
        assert rows(aggregate(nothing, measures)) == [(0, 0, 0, None)]


@pytest.mark.parametrize("period", ["15m", "1h", "6h", "1d", "3d", "1w", "2w", "1mo", "1q", "1y"])
@pytest.mark.parametrize("zone", ["dates", None, "Europe/Berlin", "Asia/Kolkata"])
def test_periods_start_where_polars_says(period, zone):
    minutes = np.random.default_rng(0).integers(-(10**6), 10**6, 20_000)
    times = pl.Series("t", np.datetime64("2024-01-01", "ms") + minutes.astype("m8[m]"))
    times = times.extend_constant(None, 2)
    if zone == "dates":
        times = times.dt.date()
    elif zone:
        times = times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    starts = times if zone == "dates" and period[-1] in "mh" else times.dt.truncate(period)
    found = aggregate(times.to_frame(), SIZE, by="t", every={"t": period})
    assert found.schema["t"] == times.dtype
    assert found.rows() == starts.value_counts().sort("t", nulls_last=True).rows()


def test_midnights_that_are_skipped_repeated_or_far_ahead():
    for city, year in [("Sao_Paulo", 2018), ("Havana", 2024), ("New_York", 2040)]:
        zone = zoneinfo.ZoneInfo(f"America/{city}")
        hours = pd.Series(pd.date_range(f"{year}-11-01", periods=200, freq="h", tz=zone), name="t")
        wanted = hours.groupby(hours.dt.date).agg(["first", "size"])
        found = aggregate(hours.to_frame(), SIZE, by="t", every={"t": "1d"})
        assert rows(found.assign(t=found["t"].dt.tz_convert("UTC"))) == rows(
            wanted.assign(first=wanted["first"].dt.tz_convert("UTC"))
        )


def test_periods_of_objects_and_categories():
    days = pd.Series([dt.date(2025, 1, 31), dt.date(2025, 1, 1), None])
    for column in (days, days.astype("category")):
        found = aggregate(column.to_frame("t"), SIZE, by="t", every={"t": "1mo"})
        assert rows(found) == [(dt.date(2025, 1, 1), 2), (None, 1)]


@pytest.mark.parametrize("subtotals", ["rollup", "cube"])
def test_subtotals_are_those_of_sql(subtotals, source):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.integers(0, 3, 200), "c": rng.random(200) < 0.5})
    frame["b"] = pd.array(rng.choice(np.array(["x", "y", None]), 200), "string")
    frame["v"] = rng.integers(0, 50, 200)
    measures = {"n": ("v", DistinctSketch()), "top": ("v", "max"), "rows": ("v", "size")}
    stored = source(aggregate(frame, measures, by=["a", "b", "c"]))
    options = {"by": ["a", "b", "c"], "subtotals": subtotals, "estimate": True}
    found = rollup(stored, columns={"n": "merge", "top": "max", "rows": "sum"}, **options)
    wanted = (
        duckdb.connect()
        .from_df(frame)
        .query(
            "t",
            "select a, b, c, grouping(a, b, c), count(distinct v), max(v), count(*) "
            f"from t group by {subtotals} (a, b, c) order by all",
        )
    )
    assert rows(found.compute() if isinstance(found, dd.DataFrame) else found) == wanted.fetchall()


def test_the_grand_total_of_no_rows():
    nothing = aggregate(pa.table({"k": [1], "t": [1]})[:0], SIZE, by="k")
    assert rows(rollup(nothing, by="k", columns={"n": "sum"}, subtotals="cube")) == [(None, 1, 0)]


def test_the_library_of_the_result(source):
    frame = pd.DataFrame({"k": pd.Categorical(["a", "b", "a"]), "v": [1, 2, 3]})
    measures = {"n": ("v", DistinctSketch()), "rows": ("v", "size")}
    wanted = aggregate(frame, measures, by="k")
    kinds = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.Table}
    for output, kind in kinds.items():
        found = aggregate(source(frame), measures, by="k", output=output)
        assert isinstance(found, kind)
        assert rows(found) == rows(wanted)
    assert_frame_equal(aggregate(frame, measures, by="k", output="pandas"), wanted)


FRAME = pd.DataFrame({"t": ["2025-01-01"], "grouping": 1})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": pl.col("t").dt.date()}, TypeError, "every=.*LazyFrame"),
        ({"by": [FRAME["t"]]}, TypeError, "every=.*LazyFrame"),
        ({"by": "t", "every": "1d"}, TypeError, "every={'ts': '1d'}"),
        ({"every": {"t": "1d"}}, ValueError, "not among the keys"),
        ({"by": "t", "every": {"t": "1mo3d"}}, ValueError, "cannot mix"),
        ({"by": "t", "every": {"t": "1d"}}, TypeError, "partition_types"),
        ({"output": "duckdb"}, ValueError, "'pandas', 'polars', 'pyarrow'"),
        ({"split_out": 2}, ValueError, "Dask"),
        ({"sketches": {"n": ("t", "median")}}, TypeError, "'size', 'count'"),
        ({"sketches": {"n": ("t", "sum")}}, TypeError, "column 't': cannot sum"),
        ({"sketches": {"n": ("t", "size", "w")}}, TypeError, "no weights"),
        ({"columns": {"t": "count"}}, ValueError, "'merge', 'sum'"),
        ({"subtotals": True}, ValueError, "'rollup' or 'cube'"),
        ({"subtotals": "cube", "by": "grouping"}, ValueError, "two columns named 'grouping'"),
    ],
)
def test_bad_requests_are_explained(options, error, message):
    with pytest.raises(error, match=message):
        if options.keys() & {"columns", "subtotals"}:
            rollup(FRAME, **options)
        else:
            aggregate(FRAME, **{"sketches": SIZE} | options)
