import datetime as dt
import random
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

import dfsketch
from dfsketch._inputs.columns import to_column
from dfsketch._operations.column_operations import hashes as hash_column
from tests.support import reference

INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NOON = dt.datetime(2024, 2, 29, 12, 0, 1)
UNITS = ["s", "ms", "us", "ns"]


def hashes(values, seed=0):
    return hash_column(seed, to_column(values)).to_pylist()


def expected(values, seed=0):
    return [None if x is None or x != x else reference.hash_value(x, seed) for x in values]


@pytest.mark.parametrize("seed", [0, 1, 2**64 - 1])
@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary(), pa.binary_view()])
def test_matches_xxhash_at_every_length(kind, seed):
    draw = random.Random(0).randbytes
    values = [draw(length) for length in [*range(1101), 2047, 2048, 2049, 70_000]]
    assert hashes(pa.array(values, kind), seed) == expected(values, seed)


def test_text_at_seed_0_is_plain_xxh3():
    assert hashes(["héllo"]) == [xxhash.xxh3_64_intdigest("héllo".encode())]


def storages(values, *, arrow=(), pandas=(), polars=()):
    yield pytest.param(values, lambda: values, id=f"list-{values[0]!r}"[:30])
    for kind in arrow:
        yield pytest.param(values, lambda k=kind: pa.array(values, k), id=f"arrow-{kind}")
    for kind in (object, *pandas):
        yield pytest.param(values, lambda k=kind: pd.Series(values, dtype=k), id=f"pandas-{kind}")
    for kind in polars:
        yield pytest.param(values, lambda k=kind: pl.Series(values, dtype=k), id=f"polars-{kind}")


STORAGES = [
    *storages(
        [0, 1, None, 127],
        arrow=[*INTEGERS, "float32", pa.decimal128(9, 2), pa.decimal256(60, 30)],
        pandas=["Int8", "UInt64", "Float32", "float64", "category", "Sparse[float]"],
        polars=[pl.Int8, pl.UInt32, pl.Int128, pl.Float32, pl.Decimal(9, 2), pl.Object],
    ),
    *storages([True, None, False], arrow=["bool"], pandas=["boolean"], polars=[pl.Boolean]),
    *storages([2**63, 5, 2**64 - 1], arrow=["uint64"], pandas=["uint64"], polars=[pl.UInt64]),
    *storages([-(2**127), 2**127 - 1, -1, None, -(2**63), -(2**63) - 1], polars=[pl.Int128]),
    *storages([0.5, -0.0, float("nan"), float("inf"), 2048.0], pandas=["float16", "float32"]),
    *storages([0.1, 2.0**63, -(2.0**63), -(2.0**64), 1.7e308, -1e300, 5e-324], arrow=["float64"]),
    *storages(
        [Decimal("1.50"), Decimal("-0.001"), None, Decimal("-1e20"), Decimal("0.00")],
        arrow=[pa.decimal128(38, 3), pa.decimal256(76, 40)],
        polars=[pl.Decimal(38, 6)],
    ),
    *storages([Decimal("12e30"), Decimal("-1e30")], arrow=[pa.decimal128(5, -30)]),
    *storages(
        ["a", "", None, "é" * 20, "a"],
        arrow=["string", "large_string", pa.string_view(), pa.dictionary(pa.int8(), pa.string())],
        pandas=["string[python]", "string[pyarrow]", "category"],
        polars=[pl.String, pl.Categorical, pl.Enum(["é" * 20, "unused", "a", ""])],
    ),
    *storages([b"ab", None, b"\0\0"], arrow=["binary", pa.binary(2)], polars=[pl.Binary]),
    *storages([uuid.UUID(int=7), None], polars=[pl.Object]),
    *storages(
        [NOON, None],
        arrow=[pa.timestamp(unit) for unit in UNITS],
        pandas=[f"datetime64[{unit}]" for unit in UNITS],
        polars=[pl.Datetime(unit) for unit in UNITS[1:]],
    ),
    *storages([dt.datetime.min, NOON, dt.datetime.max], arrow=[pa.timestamp("us")]),
    *storages(
        [NOON.replace(tzinfo=dt.UTC), None],
        arrow=[pa.timestamp("ms", "Asia/Tokyo")],
        pandas=["datetime64[ns, America/New_York]"],
        polars=[pl.Datetime("us", "UTC")],
    ),
    *storages([dt.date.min, NOON.date(), None], arrow=["date32", "date64"], polars=[pl.Date]),
    *storages([NOON.time(), None], arrow=[pa.time32("s"), pa.time64("ns")], polars=[pl.Time]),
    *storages(
        [dt.timedelta(days=-3), None],
        arrow=[pa.duration(unit) for unit in UNITS],
        pandas=["timedelta64[s]"],
        polars=[pl.Duration("ms")],
    ),
    *storages(
        [[1, 2], [], None, [None], [3]],
        arrow=[pa.list_(pa.int8()), pa.large_list(pa.float64()), pa.list_view(pa.int8())],
        polars=[pl.List(pl.Int64), pl.List(pl.Int128)],
    ),
    *storages(
        [[1, 2], None, [3, 4]], arrow=[pa.list_(pa.int8(), 2)], polars=[pl.Array(pl.Int8, 2)]
    ),
    *storages(
        [{"a": 1, "b": ["x"]}, None, {"a": None, "b": None}],
        arrow=[pa.struct({"a": pa.int8(), "b": pa.list_(pa.string())})],
        polars=[pl.Struct({"a": kind, "b": pl.List(pl.String)}) for kind in (pl.Int8, pl.Int128)],
    ),
    *storages([[("a", 1)], None], arrow=[pa.map_(pa.string(), pa.int8())]),
    *storages([None, None], arrow=["null"], polars=[pl.Null, pl.String, pl.Categorical]),
    *storages([[None], []], polars=[pl.List(pl.Null)]),
    *storages(["a", b"a", 1, 2.5, 10**40, None, NOON.date(), NOON, (1, "x"), [[2]], "\ud800"]),
]


@pytest.mark.parametrize(("values", "make"), STORAGES)
def test_every_storage_gives_the_documented_hash(values, make):
    column = make()
    assert hashes(column, seed=9) == expected(values, seed=9)
    whole = to_column(column)
    assert hashes(whole.slice(1)) == expected(values[1:])
    assert hashes(whole.slice(0, 0)) == []
    assert hashes(pa.chunked_array(whole.chunks * 2)) == expected(values * 2)


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**200), 2**200),
    st.floats(),
    st.decimals(-(10**30), 10**30, places=6),
    st.text(),
    st.binary(),
    st.dates(),
    st.datetimes(),
    st.datetimes(timezones=st.just(dt.timezone(dt.timedelta(hours=5)))),
    st.times(),
    st.timedeltas(),
    st.uuids(),
)


@given(st.lists(st.recursive(scalars, lambda inner: st.lists(inner) | st.tuples(inner, inner))))
def test_mixed_objects(values):
    assert hashes(values) == expected(values)


@given(st.lists(st.integers(-(10**38) + 1, 10**38 - 1)), st.integers(0, 38))
def test_decimal_columns(unscaled, scale):
    values = [Decimal(f"{number}e-{scale}") for number in unscaled]
    assert hashes(pa.array(values, pa.decimal128(38, scale))) == expected(values)


def test_timestamps_over_their_whole_range():
    ticks = [-(2**63), -1, 2**63 - 1]
    wanted = [reference.hash_as(reference.NAIVE, reference.words(t * 10**9)) for t in ticks]
    assert hashes(pa.array(ticks, pa.timestamp("s"))) == wanted


def test_pandas_scalars_keep_their_nanoseconds():
    stamps = pd.Series(pd.to_datetime([1, 2, None]))
    for column in (stamps, stamps.dt.tz_localize("CET"), stamps - stamps[0]):
        assert hashes(column.astype(object)) == hashes(column)
        assert column.astype(object).sketch.distinct() == 2


def test_periods_and_intervals():
    periods = pd.Series(pd.PeriodIndex(["1970-03", None], freq="M"))
    intervals = pd.Series(pd.arrays.IntervalArray.from_tuples([(0, 1.5), None], closed="left"))
    for column, wanted in [
        (periods, reference.hash_items(reference.PERIOD, [2, "M"])),
        (intervals, reference.hash_items(reference.INTERVAL, [0, 1.5, "left"])),
    ]:
        for stored in (column, column.astype(object), column.astype("category")):
            assert hashes(stored) == [wanted, None]


@pytest.mark.parametrize(
    "pair",
    [
        (2**53, 2**53 + 1),
        (-1, 2**64 - 1),
        (5, "5"),
        (Decimal("0.5"), 0.5),
        ("a", b"a"),
        ("a", "A"),
        (NOON, NOON.replace(tzinfo=dt.UTC)),
        (dt.timedelta(0), dt.time(0)),
        (dt.date(1970, 1, 1), 0),
        (pd.Period("1970-01", "M"), pd.Period("1970-01-01", "D")),
        (pd.Interval(0, 1, "left"), pd.Interval(0, 1, "right")),
        ((1, 2), (2, 1)),
        (["ab", "c"], ["a", "bc"]),
        ([1], 1),
    ],
)
def test_different_values(pair):
    assert dfsketch.DistinctSketch().update(list(pair)).estimate() == 2


def test_missing_values_are_skipped_or_count_once():
    values = [None, float("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"), Decimal("NaN"), 1]
    assert dfsketch.DistinctSketch().update(values).estimate() == 1
    assert dfsketch.DistinctSketch().update(values, dropna=False).estimate() == 2


def test_numpy_layouts():
    values = np.arange(12)
    values.setflags(write=False)
    assert hashes(values[::-3]) == expected([11, 8, 5, 2])
    assert hashes(values.astype(">i4")) == expected(range(12))
    assert hashes(values.reshape(6, 2)[:2]) == expected([(0, 1), (2, 3)])
    assert hashes(np.ma.masked_equal(values[:2], 0)) == expected([None, 1])
    assert hashes(np.array(["a", "bc"])) == expected(["a", "bc"])
    assert hashes(np.array(["2024-02-29"], "M8[D]")) == expected([NOON.date()])


def test_arrow_encodings():
    runs = pa.RunEndEncodedArray.from_arrays([2, 3, 5], ["a", None, "b"])
    assert hashes(runs[1:4]) == expected(["a", None, "b"])
    union = pa.UnionArray.from_sparse(
        pa.array([0, 1, 0], "int8"), [pa.array([1, 2, 3]), pa.array("abc")]
    )
    assert hashes(union[1:]) == expected(["b", 3])
    identifier = uuid.UUID(int=5)
    assert hashes(pa.array([identifier.bytes], pa.uuid())) == expected([identifier])


@pytest.mark.parametrize("labels", [[1, "a"], [2**70, 1], [b"a", 1]])
def test_categoricals_of_mixed_labels(labels):
    column = pd.Series(labels * 2, dtype="category")
    assert hashes(column) == expected(labels * 2)
    assert column.sketch.distinct() == 2


def test_few_rows_of_a_large_categorical():
    labels = pd.Series(np.arange(5000).astype(str), dtype="category")
    assert hashes(labels.iloc[[7, 4000]]) == expected(["7", "4000"])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frames_row_is_one_value(frame):
    assert hashes(frame({"a": [1, None], "b": ["x", None]})) == expected([(1, "x"), (None, None)])
    assert hashes(frame({"a": [1, None]})) == expected([1, None])


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (pd.Series([1j]), "complex128"),
        (pd.Series([], dtype="complex64"), "complex64"),
        ([object()], "object"),
        ([Fraction(1, 2)], "Fraction"),
        ([{1, 2}], "set"),
        (pa.array([(1, 2, 3)], pa.month_day_nano_interval()), "month_day_nano"),
        ([{"a": 1}, {"b": 1}], "same keys"),
    ],
)
def test_unsupported_values_are_named(values, named):
    with pytest.raises(TypeError, match=named):
        dfsketch.DistinctSketch().update(values)
