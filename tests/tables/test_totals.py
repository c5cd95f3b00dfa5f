"""Exact measures at the edges of their types, however the rows are split."""

import datetime as dt
import math
import uuid
from decimal import Decimal

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dfsketch import DistinctSketch, SketchWarning, aggregate, rollup
from tests.support.tables import rows

EXTREMES = {"min": ("v", "min"), "max": ("v", "max")}
INTERVAL_ZONE = "UTC" if pd.__version__ >= "3" else None  # pandas 2 cannot export a zoned one.
LEVELS = ["low", "medium", "high"]


def measure(operation, *columns):
    batches = [
        pd.DataFrame({"v": column}, dtype=object)
        if isinstance(column, list)
        else pa.table({"v": column})
        for column in columns
    ]
    return aggregate(batches, {"v": ("v", operation)}, output="pyarrow")["v"][0]


def decimals(precision, scale, *numbers):
    kind = pa.decimal128 if precision <= 38 else pa.decimal256
    return pa.array(list(map(Decimal, numbers)), kind(precision, scale))


@pytest.mark.parametrize(
    ("columns", "wanted"),
    [
        (
            [pa.array([2**53, 1]), pa.array([math.nan, None]), pa.nulls(2, pa.string())],
            pa.scalar(2**53 + 1),
        ),
        ([pa.array([2**62] * 4), pa.array([-(2**62)] * 3)], pa.scalar(2**62)),
        ([pa.array([2**62] * 4), pa.array([0.5], pa.float32())], pa.scalar(2.0**64)),
        (
            [pa.array([2**63, 2**63], pa.uint64()), pa.array([-1])],
            pa.scalar(2**64 - 1, pa.uint64()),
        ),
        ([pa.array([2**63], pa.uint64()), pa.array([-(2**63), -1])], pa.scalar(-1)),
        ([pa.array([True, True]), pa.array([3], pa.int8())], pa.scalar(5)),
        ([pa.array([1e30, 1.0]), pa.array([-1e30])], pa.scalar(1.0)),
        (
            [decimals(38, 0, 10**38 - 1, 10**38 - 1), decimals(38, 0, 1 - 10**38)],
            decimals(38, 0, 10**38 - 1)[0],
        ),
        ([decimals(38, 0, 10**38 - 1, 1)], decimals(76, 0, 10**38)[0]),
        (
            [decimals(76, 0, *[10**76 - 1] * 20), decimals(76, 0, *[1 - 10**76] * 20)],
            decimals(38, 0, 0)[0],
        ),
        ([decimals(60, 50, "3e-50"), pa.array([0])], decimals(76, 50, "3e-50")[0]),
        ([decimals(5, 2, "-1.25"), pa.array([0.5])], pa.scalar(-0.75)),
        (
            [pa.array([2], pa.duration("s")), pa.array([-1], pa.duration("ns"))],
            pa.scalar(2 * 10**9 - 1, pa.duration("ns")),
        ),
        ([[Decimal("1.5"), 2, None, np.int8(1), True]], decimals(38, 1, "5.5")[0]),
        ([[2**70, 1]], decimals(38, 0, 2**70 + 1)[0]),
        ([[True, 2, math.nan]], pa.scalar(3)),
        ([[2**60 + 1, -(2**60), 0.5]], pa.scalar(1.5)),
        ([[Decimal(1), Decimal("Infinity")]], pa.scalar(math.inf)),
        ([pa.nulls(1, pa.string()), pa.nulls(1, pa.duration("s"))], pa.scalar(0, pa.duration("s"))),
    ],
)
def test_the_type_and_the_value_of_a_sum(columns, wanted):
    for order in (columns, columns[::-1]):
        assert measure("sum", *order) == wanted


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ([decimals(76, 0, *[10**76 - 1] * 12)], OverflowError),  # That is past 2**256.
        ([pa.array([2**62], pa.duration("s")), pa.array([1], pa.duration("ms"))], OverflowError),
        ([pa.array([-(2**62)] * 2, pa.duration("ns"))], OverflowError),  # It would read as NaT.
        ([pa.array([1], pa.duration("s")), pa.array([1])], TypeError),
        ([pa.array([1]), pa.array(["1"])], TypeError),
    ],
)
def test_sums_that_cannot_be_had(columns, error):
    with pytest.raises(error, match="column 'v'"):
        measure("sum", *columns)


def test_a_nan_sum_survives_partitions_and_subtotals():
    frame = pd.DataFrame({"k": [1, 1, 2, 2], "v": [math.inf, -math.inf, 1.0, 2.0]})
    lazy = dd.from_pandas(frame, npartitions=2)
    report = rollup(lazy, by="k", columns={"v": "sum"}, subtotals="rollup").compute(
        scheduler="sync"
    )
    assert rows(report) == [(1, 0, None), (2, 0, 3.0), (None, 1, None)]


def test_a_sum_too_wide_for_polars():
    frame = pl.from_arrow(pa.table({"v": decimals(38, 2, *[10**36 - 1] * 2)}))
    with pytest.raises(OverflowError, match="output='pyarrow'"):
        aggregate(frame, {"v": ("v", "sum")})


@pytest.mark.parametrize(
    ("columns", "wanted"),
    [
        ([pa.array([2**63 + 1], pa.uint64()), pa.array([-5])], (-5, 2**63 + 1)),
        ([pa.array([2**60 + 1]), pa.array([0.5])], (0.5, 2.0**60)),
        ([pa.array([2**60 + 1]), pa.array([math.nan])], (2**60 + 1, 2**60 + 1)),
        ([pa.nulls(1, pa.list_(pa.int8())), pa.array(["b", "a"])], ("a", "b")),
        ([[Decimal("1.5"), 2]], (Decimal("1.5"), 2)),
        ([[uuid.UUID(int=2**127), uuid.UUID(int=1)]], (uuid.UUID(int=1), uuid.UUID(int=2**127))),
    ],
)
def test_extremes_across_dtypes(columns, wanted):
    assert tuple(measure(operation, *columns).as_py() for operation in EXTREMES) == wanted


def test_the_extremes_of_periods():
    months = pd.period_range("1969-11", periods=4, freq="M")
    assert rows(aggregate(pd.DataFrame({"v": months}), EXTREMES)) == [(months[0], months[-1])]


def ordered_sources():
    frame = pd.DataFrame({"k": [1, 1, 2, 2, 3]})
    frame["v"] = pd.Categorical(["high", "low", "medium", "high", None], LEVELS, ordered=True)
    yield frame
    yield [frame[:1], frame[1:4], frame[4:].astype({"v": object})]
    yield dd.from_pandas(frame, npartitions=3)
    yield pa.table(frame)
    yield pl.from_pandas(frame).cast({"v": pl.String}).cast({"v": pl.Enum(LEVELS)})
    yield duckdb.connect().from_df(frame)


@pytest.mark.parametrize("output", ["pandas", "polars", "pyarrow"])
def test_extremes_follow_the_order_of_categories_and_keep_it(output):
    for source in ordered_sources():
        found = aggregate(source, EXTREMES, by="k", output=output)
        assert rows(found) == [(1, "low", "high"), (2, "medium", "high"), (3, None, None)]
        assert rows(rollup(found, columns={"min": "max"})) == [("medium",)]


def test_orders_that_are_unsure_are_refused(tmp_path):
    first, second = (
        pa.table(pd.DataFrame({"v": pd.Categorical(["low"], labels, ordered=True)}))
        for labels in (LEVELS, LEVELS[::-1])
    )
    for source in (
        [first, second],
        pa.concat_tables([first, second]),
        [first, pa.table({"v": ["a"]})],
    ):
        with pytest.raises(TypeError, match="no one order"):
            aggregate(source, EXTREMES)
    pq.write_table(first, tmp_path / "a.parquet", use_dictionary=False)
    with pytest.raises(TypeError, match="order of their own"):
        aggregate(tmp_path, EXTREMES)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020", periods=2, tz="Asia/Tokyo"),
        pd.period_range("2020", periods=2, freq="M"),
        pd.interval_range(0, 2),
        pd.Index([1, 2]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_ordered_categories_of_any_dtype(labels):
    frame = pd.DataFrame({"v": pd.Categorical(labels, labels[::-1], ordered=True)})
    found = aggregate(frame, EXTREMES)
    assert rows(found) == [(labels[1], labels[0])]
    assert found["min"].dtype == frame["v"].dtype


def test_an_order_that_parquet_has_lost(tmp_path):
    pd.DataFrame({"v": pd.Categorical([1, 2], [2, 1], ordered=True)}).to_parquet(tmp_path / "a")
    with pytest.warns(SketchWarning, match="has not kept"):
        aggregate(tmp_path, EXTREMES)
    assert rows(aggregate(tmp_path, {"v": ("v", "sum")})) == [(3,)]


def test_sketches_are_neither_compared_nor_added():
    table = pd.DataFrame({"v": pd.array([None, DistinctSketch().update(range(9))], "dfsketch")})
    for source in (table, pl.from_arrow(pa.table(table)), table["v"].sketch.to_text().to_frame()):
        with pytest.warns(SketchWarning, match=r"column 'v'.*estimate\(\)"):
            rollup(source, columns={"v": "max"})
    with pytest.raises(TypeError, match="merge"):
        rollup(table, columns={"v": "sum"})


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([{1}, None, object(), pd.NaT]),
        pd.Series([1j, np.nan]),
        pd.Series([{"a": 1}, {"b": 2}, pd.NA]),
        pd.Series([dt.time(1, tzinfo=dt.UTC), Decimal("NaN")]),
        pd.Series([1j, 2j, None], dtype="category"),
        pd.Series(pd.arrays.SparseArray([1.0, np.nan])),
        pd.Series(pd.arrays.IntervalArray.from_tuples([(0, 1), None])),
    ],
)
def test_count_takes_what_pandas_takes(values):
    sources = [values.to_frame("v"), pd.DataFrame(index=pd.Index(values, name="v"))]
    if values.dtype == object:
        sources.append(pl.DataFrame([pl.Series("v", values.tolist(), pl.Object)]))
    for source in sources:
        assert rows(aggregate(source, {"n": ("v", "count")})) == [(values.count(),)]


def test_count_finds_the_nulls_that_arrow_hides():
    values = pa.array([1.0, None, math.nan, math.nan])
    tags = pa.array([0, 0, 1, 1], pa.int8())
    for column in (
        pa.DictionaryArray.from_arrays(pa.array([0, 1, 2, None]), values),
        pa.RunEndEncodedArray.from_arrays([1, 2, 4], values[:3]),
        pa.UnionArray.from_sparse(tags, [values, pa.nulls(4)]),
        pa.array([[(1, 2, 3)], None], pa.list_(pa.month_day_nano_interval())),
    ):
        assert measure("count", column).as_py() == 1


def report_sources(report, folder):
    report.to_parquet(folder / "one.parquet")
    report.to_parquet(folder / "levels", partition_cols=["grouping"])
    yield from (report, report.set_index(["k", "grouping"]), [report[:2], report[2:]])
    yield from (pl.from_pandas(report).lazy(), duckdb.connect().from_df(report))
    yield from (folder / "one.parquet", folder / "levels", dd.from_pandas(report, npartitions=3))


def test_rolling_up_subtotals_warns(tmp_path):
    options = {"columns": {"v": "sum"}, "output": "pyarrow"}
    table = pd.DataFrame({"k": [1, 2], "v": [3, 4]})
    report = rollup(table, by="k", columns={"v": "sum"}, subtotals="rollup")
    for source in report_sources(report, tmp_path):
        with pytest.warns(SketchWarning, match="where grouping is 0"):
            rollup(source, **options)
    for level in (0, 1):
        assert rows(rollup(report[report["grouping"] == level], **options)) == [(7,)]
    assert rows(rollup(report, by="grouping", **options)) == [(0, 7), (1, 7)]
    assert rows(rollup(table.assign(grouping=["a", {"b"}]), **options)) == [(7,)]


KEYS = [
    pd.cut([1, 5, 6], [0, 3, 9]),
    pd.arrays.IntervalArray.from_tuples([(0, 3), (3, 9), (3, 9)]),
    pd.arrays.IntervalArray.from_tuples([(0, 2**60 + 1), (3, 2**61 + 1), (3, 2**61 + 1)]),
    pd.interval_range(pd.Timestamp("2025", tz=INTERVAL_ZONE), periods=2).array[[0, 1, 1]],
    pd.period_range("2025", periods=2, freq="M").array[[0, 1, 1]],
    pd.arrays.SparseArray([0, 2**60 + 1, 2**60 + 1]),
    pd.Categorical([1, 2, 2], ordered=True),
    *(np.array([0, 1, 1], dtype) for dtype in ("?", "u1", "u8", "f4", "M8[s]", "m8[ns]", object)),
    *(pd.array([0, 1, 1], dtype) for dtype in ("boolean", "Int8", "int16[pyarrow]")),
    *(pd.array(["a", "b", "b"], dtype) for dtype in ("string", "str", object)),
    [(1, "a"), (2, "b"), (2, "b")],
    [uuid.UUID(int=number) for number in (1, 2, 2)],
    [dt.date(2025, 1, day) for day in (1, 2, 2)],
]


@pytest.mark.parametrize("keys", KEYS, ids=lambda keys: str(pd.Series(keys).dtype))
def test_a_rolled_up_key_is_missing(keys):
    table = pd.DataFrame({"k": pd.Series(keys), "v": [1, 2, 4]})
    report = rollup(table, by="k", columns={"v": "sum"}, subtotals="rollup")
    assert report["k"].isna().tolist() == [False, False, True]
    assert report["k"][:2].tolist() == table["k"][:2].tolist()
    assert report["v"].tolist() == [1, 6, 7]
    nothing = rollup(table[:0], by="k", columns={"v": "sum"}, subtotals="rollup")
    assert nothing["k"].isna().tolist() == [True]
