"""Frequent values in the shapes and dtypes of each library."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import TopSketch
from tests.support.backends import Pandas

FIELDS = ["value", "count", "lower", "upper"]
DATA = {"k": [1, 1, 1, 2, 3, 3], "v": ["b", "a", "b", None, "d", "c"], "w": [1, 5, 1, 1, 2, 0]}


def exact(*pairs):
    return [dict(zip(FIELDS, (value, *[count] * 3), strict=True)) for value, count in pairs]


def whole(backend, data, call):
    if isinstance(backend, Pandas):
        frame = backend.frame(data)
        return call(frame["v"].sketch, frame.get).to_dict("records")
    if backend.engine == "series":
        return backend.run(data, lambda f, _: call(f["v"].sketch, f.get_column)).to_dicts()
    return backend.whole(data, call).to_list()


def grouped(backend, data, call):
    if not isinstance(backend, Pandas):
        return {key: own for key, own in backend.grouped(data, call).items() if own}
    frame = backend.frame(data)
    result = call(frame.groupby("k")["v"].sketch, frame.get)
    assert result.index.names == ["k", "rank"]
    return {key: own.to_dict("records") for key, own in result.groupby("k")}


def test_top(backend):
    assert whole(backend, DATA, lambda s, _: s.top(2)) == exact(("b", 2), ("a", 1))
    assert whole(backend, DATA, lambda s, col: s.top(weights=col("w"))) == exact(
        ("a", 5), ("b", 2), ("d", 2)
    )
    assert whole(backend, DATA, lambda s, _: s.top(1, weights=3)) == exact(("b", 6))
    wanted = {1: exact(("b", 2), ("a", 1)), 3: exact(("c", 1), ("d", 1))}
    assert grouped(backend, DATA, lambda s, _: s.top()) == wanted
    wanted = {1: exact(("a", 5)), 3: exact(("d", 2))}
    assert grouped(backend, DATA, lambda s, col: s.top(1, weights=col("w"))) == wanted
    (missing,) = grouped(backend, DATA, lambda s, _: s.top(dropna=False))[2]
    assert pd.isna(missing["value"])
    assert missing["count"] == 1


def test_no_rows(backend):
    data = {"k": pa.array([], pa.int64()), "v": pa.array([], pa.string())}
    assert whole(backend, data, lambda s, _: s.top()) == []
    assert grouped(backend, data, lambda s, _: s.top()) == {}


def test_top_sketch(backend):
    wanted = TopSketch(2).update(DATA["v"], weights=DATA["w"]).to_bytes()
    assert backend.whole(DATA, lambda s, col: s.top_sketch(capacity=2, weights=col("w"))) == wanted


def test_top_values(backend):
    sketches = [TopSketch(9).update([3, 4, 4]), None, TopSketch(), TopSketch().update([5.0])]
    data = {"v": pa.array([own and own.to_bytes() for own in sketches], pa.binary())}
    if isinstance(backend, Pandas):
        found = backend.frame(data)["v"].sketch.top_values(dtype="int16")
        assert found.index.tolist() == [(0, 1), (0, 2), (3, 1)]
        assert found.to_dict("records") == exact((4, 2), (3, 1), (5, 1))
        assert found["value"].dtype == "int16"
    else:
        found = backend.rows(data, lambda s, _: s.top_values(dtype=pl.Int16))
        assert found == [exact((4, 2), (3, 1)), None, [], exact((5, 1))]


@pytest.mark.parametrize("value", [1.5, "1", 2**40])
def test_a_dtype_may_not_change_a_value(backend, value):
    dtype = "int16" if isinstance(backend, Pandas) else pl.Int16
    with pytest.raises(TypeError, match="cannot hold"):
        backend.rows(
            {"v": [TopSketch().update(value).to_bytes()]}, lambda s, _: s.top_values(dtype=dtype)
        )


def test_what_is_refused():
    with pytest.raises(TypeError, match="name the values' dtype"):
        pl.col("v").sketch.top_values()
    with pytest.raises(TypeError, match="build a TopSketch"):
        pd.Series([dfsketch.DistinctSketch()]).sketch.top_values()
    with pytest.raises(TypeError, match="no Polars dtype"):
        pl.Series([TopSketch().update([1, "a"]).to_bytes()]).sketch.top_values()
    with pytest.raises(ValueError, match="k must be"):
        pd.Series([1]).sketch.top(-1)


MOMENTS = [dt.datetime(2024, 1, 1, 5), dt.datetime(1960, 1, 1)]


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        *(([2, 1], dtype) for dtype in ("int8", "Int32", "float32", "category", "uint64[pyarrow]")),
        *((["b", "a"], dtype) for dtype in (object, "string", "category")),
        *((MOMENTS, dtype) for dtype in ("M8[s]", "M8[ns]", "datetime64[ms, Asia/Tokyo]", object)),
        *(([own, own * 2], object) for own in (Decimal("1.10"), b"x", 2**70)),
        ([(1, "a"), (1, None)], object),
        ([True, False], bool),
        ([uuid.UUID(int=2), uuid.UUID(int=1)], "category"),
        ([2, 1], pd.ArrowDtype(pa.time64("ns"))),
        (["a", 1], object),
        ([own.date() for own in MOMENTS], object),
        ([1000, 7], "m8[ns]"),
    ],
)
def test_pandas_dtypes_come_back(values, dtype):
    series = pd.Series(values, dtype=dtype)
    repeated = series.iloc[[1, 0, 0]]
    for top in (repeated.sketch.top(), repeated.groupby(np.zeros(3)).sketch.top()):
        pd.testing.assert_series_equal(
            top["value"].reset_index(drop=True), series, check_names=False
        )


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        *(([2, 1], dtype) for dtype in (pl.Int8, pl.UInt64, pl.Float32, pl.Int128, pl.Time)),
        *((["b", "a"], dtype) for dtype in (pl.String, pl.Categorical, pl.Enum(["a", "b", "c"]))),
        *((MOMENTS, dtype) for dtype in (pl.Date, pl.Datetime("ns", "Asia/Tokyo"))),
        (["-" + "17" + "0" * 37, "1"], pl.Int128),
        ([Decimal("1.10"), Decimal("2.00")], pl.Decimal(9, 2)),
        ([{"a": 1, "b": "x"}, {"a": None, "b": "y"}], pl.Struct({"a": pl.Int8, "b": pl.String})),
    ],
)
def test_polars_dtypes_come_back(values, dtype):
    series = pl.Series("v", values).cast(dtype)
    frame = series.gather([1, 0, 0]).to_frame()
    stored = frame.select(pl.col("v").sketch.top_sketch())
    for found in (
        frame["v"].sketch.top()["value"],
        frame.select(pl.col("v").sketch.top()).item().struct["value"],
        stored.select(pl.col("v").sketch.top_values(dtype=dtype)).item().struct["value"],
    ):
        assert (found.dtype, found.to_list()) == (series.dtype, series.to_list())


def test_pandas_idioms():
    frame = pd.DataFrame(DATA, pd.to_datetime([f"2024-0{month}" for month in DATA["k"]]))
    cells = [[("b", 2, 2, 2), ("a", 1, 1, 1)], [], [("c", 1, 1, 1), ("d", 1, 1, 1)]]
    assert frame.groupby("k").agg(v=("v", "sketch.top"), n=("w", "sum"))["v"].tolist() == cells
    assert frame.groupby("k").sketch.top()["v"].tolist() == cells
    assert frame["v"].resample("MS").agg("sketch.top").tolist() == cells
    assert frame.agg("sketch.top", k=1).tolist() == [[(1, 3, 3, 3)], cells[0][:1], [(1, 3, 3, 3)]]
    monthly = frame["v"].resample("MS").sketch.top(1)
    assert monthly["value"].to_dict() == {(frame.index[0], 1): "b", (frame.index[-1], 1): "c"}
    flat = frame.groupby("k", as_index=False)["v"].sketch.top(1)
    assert flat.to_dict("list") == {"k": [1, 3], "rank": [1, 1], "value": ["b", "c"]} | {
        name: [2, 1] for name in FIELDS[1:]
    }
    by_itself = frame.groupby(["k", "w"], as_index=False)["w"].sketch.top()
    assert list(by_itself) == ["k", "w", "rank", *FIELDS]
    daily = frame.groupby("k")["v"].sketch.top_sketch()
    assert daily.sum() == daily.sketch.rolling(3).iloc[-1] == TopSketch().update(DATA["v"])
