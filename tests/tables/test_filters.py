"""Which rows pass a filter."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from dfsketch import Measure
from tests.support.tables import every_source, put, rows

needs_separability = pytest.mark.skipif(
    not hasattr(pl.col("v").meta, "is_row_separable"), reason="this Polars cannot check expressions"
)
DAY = dt.date(2025, 1, 31)
MIDNIGHT = dt.datetime(2025, 1, 31)
TIMES = [MIDNIGHT + dt.timedelta(hours=hours) for hours in (-1, 0, 23.5, 24)]
EVENTS = pa.table(
    {
        "n": [1, 2, None, 4, 5],
        "s": ["a", "b", "a", None, "long enough to leave a view"],
        "x": [0.5, np.nan, None, -1.0, 2.0],
        "b": [True, None, False, True, False],
    }
)


def numbered(table):
    return table.append_column("bit", pa.array([1 << row for row in range(len(table))]))


def passing(source, where):
    """The numbers of the rows that pass, which must be the same on the call and on a measure."""
    whole = dfsketch.aggregate(source, {"n": ("bit", "sum")}, where=where, output="pyarrow")
    part = dfsketch.aggregate(source, {"n": Measure("bit", "sum", where=where)}, output="pyarrow")
    assert rows(whole) == rows(part)
    return [row for row in range(16) if rows(whole)[0][0] >> row & 1]


@pytest.mark.parametrize(
    ("where", "wanted"),
    [
        ({}, [0, 1, 2, 3, 4]),
        ({"s": "a"}, [0, 2]),
        ({"s": ["a", None], "n": {1, 4, 7}}, [0, 3]),
        ({"n": range(2, 100)}, [1, 3, 4]),
        ({"n": np.array([1, 5])}, [0, 4]),
        ({"n": pd.Series([2, None], dtype="Int8")}, [1, 2]),
        ({"n": pl.Series([2, 4]), "s": pa.array(["b"])}, [1]),
        ({"n": []}, []),
        ({"x": None}, [1, 2]),
        ({"x": np.nan}, [1, 2]),
        ([("n", ">", 1), ("n", "<=", 4)], [1, 3]),
        ([[("n", "=", 1)], [("s", ">=", "b"), ("b", "==", False)]], [0, 4]),
        ([("x", "!=", 0.5)], [3, 4]),
        ([("x", "!=", None)], [0, 3, 4]),
        ([("s", "not in", ["a"])], [1, 3, 4]),
        ([("s", "not in", ["a", None])], [1, 4]),
        ("b", [0, 3]),
        pytest.param(
            pl.col("s").str.starts_with("l") | pl.col("b"), [0, 3, 4], marks=needs_separability
        ),
        pytest.param(~(pl.col("n") > pl.col("bit")), [0, 1, 3, 4], marks=needs_separability),
        pytest.param(np.log(pl.col("bit")) > 2, [3, 4], marks=needs_separability),
        pytest.param(pl.lit(False), [], marks=needs_separability),
    ],
)
def test_every_form_on_every_source(where, wanted, tmp_path):
    for source in every_source(numbered(EVENTS), tmp_path):
        assert passing(source, where) == wanted
    assert passing(numbered(EVENTS).to_pandas(), where) == wanted


@pytest.mark.parametrize("operator", ["=", "!=", "<", "<=", ">", ">=", "in", "not in"])
def test_lists_mean_what_they_mean_to_read_parquet(operator, tmp_path):
    pq.write_table(numbered(EVENTS), path := tmp_path / "t")
    for column, value in (("n", 2), ("s", "b")):
        where = [(column, operator, [value] if "in" in operator else value)]
        wanted = np.log2(pd.read_parquet(path, filters=where)["bit"]).tolist()
        assert passing(path, where) == wanted


BERLIN = [time.replace(tzinfo=dt.timezone(dt.timedelta(hours=1))) for time in TIMES]
IDS = [uuid.UUID(int=number) for number in range(4)]


@pytest.mark.parametrize(
    ("values", "value", "below", "equal"),
    [
        *(
            (values, day, 1, 2)
            for day in (DAY, "2025-01-31", np.datetime64("2025-01-31"))
            for values in (
                pa.array([time.date() for time in TIMES]),
                pa.array(TIMES, pa.timestamp("ns")),
                pa.array(BERLIN, pa.timestamp("ms", "Europe/Berlin")),
                pa.array([str(time.date()) for time in TIMES]),
            )
        ),
        (pa.array(TIMES), MIDNIGHT, 1, 1),
        (pa.array(TIMES), "2025-01-31 00:00", 1, 1),
        (pa.array(TIMES), pd.Timestamp(MIDNIGHT) + pd.Timedelta(1), 2, 0),
        (pa.array(TIMES, pa.timestamp("ns")), "9999-12-31", 4, 0),
        (pa.array([0, 1, 2], pa.timestamp("ns")), "1970-01-01T00:00:00.000000001", 1, 1),
        (pa.array([time.date() for time in TIMES]), TIMES[2], 3, 0),
        (pa.array(BERLIN, pa.timestamp("us", "Europe/Berlin")), "2025-01-30T23:00Z", 1, 1),
        (pa.array(BERLIN, pa.timestamp("us", "Europe/Berlin")), MIDNIGHT, 1, 1),
        (pa.array([f"{time}Z" for time in TIMES]), DAY, 1, 2),
        (pa.array([dt.time(1), dt.time(2)]), "02:00", 1, 1),
        (pa.array([1, 2000], pa.duration("ms")), dt.timedelta(seconds=2), 1, 1),
        (pa.array([-1, 1, 2], pa.int8()), 1.5, 2, 0),
        (pa.array([-1, 1, 2], pa.int8()), 257, 3, 0),
        (pa.array([-1, 1, 2], pa.int8()), "01", 1, 1),
        (pa.array([-1, 1, 2], pa.int8()), -np.inf, 0, 0),
        (pa.array([0, 2**63, 2**64 - 1], pa.uint64()), -1, 0, 0),
        (pa.array([0, 2**63, 2**64 - 1], pa.uint64()), 2**64 - 1, 2, 1),
        (pa.array([2**53, 2**53 + 1]), 2.0**53, 0, 1),
        (pa.array([-1, 0.1, 1], pa.float32()), 0.1, 1, 1),
        (pa.array([-1, -0.0, 0.0, 1]), 0, 1, 2),
        (pa.array([Decimal("-0.10"), Decimal("0.10")]), 0.1, 1, 1),
        (pa.array([Decimal("-0.10"), Decimal("0.10")]), Decimal("0.101"), 2, 0),
        (pa.array([Decimal("-0.10"), Decimal("0.10")]), 10**40, 2, 0),
        (pa.array([False, True]), 1, 1, 1),
        (pa.array(["false", "True"]), True, 1, 1),
        (pa.array([b"a", b"\xff"]), b"\xff", 1, 1),
        (pa.array(["a", "é", "😀"]), "é", 1, 1),
        (pa.array([one.bytes for one in IDS], pa.uuid()), str(IDS[1]), 1, 1),
        (pa.array(pd.period_range("2024-12", periods=3, freq="M")), "2025-01", 1, 1),
    ],
)
def test_a_value_is_compared_in_its_columns_type(values, value, below, equal, tmp_path):
    """The values are sorted, so that `below` and `equal` count the first rows."""
    table, every = numbered(pa.table({"v": values})), list(range(len(values)))
    pq.write_table(table, path := tmp_path / "t", row_group_size=1)
    low, same, high = every[:below], every[below : below + equal], every[below + equal :]
    wanted = {
        "<": low,
        "<=": low + same,
        "==": same,
        "!=": low + high,
        ">": high,
        ">=": same + high,
    }
    for source in (table, path):
        assert {sign: passing(source, [("v", sign, value)]) for sign in wanted} == wanted
        assert passing(source, {"v": [value, None]}) == same


@pytest.mark.parametrize("day", [DAY, "2025-01-31", pd.Timestamp(DAY)])
@pytest.mark.parametrize("types", [None, {"day": pa.date32()}])
def test_a_day_selects_its_folder(day, types, tmp_path):
    for number in (30, 31):
        put(tmp_path / f"day=2025-01-{number}" / "t", v=[number])
    found = dfsketch.aggregate(
        tmp_path, {"v": ("v", "sum")}, where={"day": day}, partition_types=types
    )
    assert rows(found) == [(31,)]


def test_many_days_and_many_values():
    hours = pd.date_range("2025-03-01", periods=2000, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"t": hours, "x": np.arange(2000) * -0.5})
    days = ["2025-03-09", "2025-03-08", "2025-03-20", dt.date(2025, 3, 20)]
    size = {"n": ("t", "size")}
    assert rows(dfsketch.aggregate(frame, size, where={"t": days})) == [(23 + 24 + 24,)]
    assert rows(dfsketch.aggregate(frame, size, where={"x": range(-9, 9)})) == [(10,)]


@pytest.mark.parametrize(
    ("values", "value", "message"),
    [
        ([1], "abc", "dtype int64 with the str 'abc'"),
        ([1], DAY, "dtype int64 with the date"),
        (["de"], 5, "dtype string with the int 5"),
        (["de"], DAY, "dtype string with the date .*'de'"),
        ([DAY], "31.1.2025", r"dtype date32\[day\] with the str"),
        (TIMES, 2025, r"dtype timestamp\[us\] with the int"),
        (TIMES, BERLIN[0], "the value has a time zone, and the column has none"),
        ([[1]], 1, "dtype list<.*> with the int"),
        ([0.5], object(), "dtype double with the object"),
    ],
)
def test_what_cannot_be_compared_is_an_error(values, value, message, tmp_path):
    path = put(tmp_path / "t", v=values, bit=[1] * len(values))
    for source in (pq.read_table(path), path):
        with pytest.raises(TypeError, match=f"cannot compare column 'v' of .*{message}"):
            passing(source, {"v": value})


@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        ("n", TypeError, "column 'n' of dtype int64.* boolean column"),
        ("s", TypeError, "column 's' of dtype string.* boolean column"),
        ("n > 1", KeyError, "column 'n > 1' is not in"),
        ({"nope": 1}, KeyError, "column 'nope' is not in"),
        ([("n", "~", 1)], ValueError, "operator must be one of"),
        ([("n", "in", 1)], TypeError, "takes a collection"),
        ([("n", "==", [1])], TypeError, "takes one value"),
        ([("n", "<", None)], ValueError, "missing value"),
        (("n", "<", 1), TypeError, "where must be"),
        ([[]], TypeError, "where must be"),
        (pd.Series([True] * 5), TypeError, "where must be .* not a Series"),
    ],
)
def test_slips(where, error, message):
    with pytest.raises(error, match=message):
        passing(numbered(EVENTS), where)


@needs_separability
@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        (pl.col("x") > pl.col("x").mean(), ValueError, "looks beyond its own row"),
        (pl.col("s").is_duplicated(), ValueError, "looks beyond its own row"),
        (pl.col("n").drop_nulls() > 4, ValueError, "looks beyond its own row"),
        (pl.col("n").map_batches(lambda n: n > n.mean(), pl.Boolean), ValueError, "looks beyond"),
        ({"s": ("!=", "a")}, TypeError, "a dict takes no operators"),
        ({"s": pd.DataFrame({"s": ["a"]})}, TypeError, "not a DataFrame"),
        (pl.col("n", "x") > 1, ValueError, "name each column"),
        (pl.col("n") + 1, TypeError, "gives Int64, and not Boolean"),
        (pl.col("n") > "a", TypeError, "column 'n' of Int64"),
    ],
)
def test_refused_expressions_and_slips(where, error, message):
    with pytest.raises(error, match=message):
        passing(numbered(EVENTS), where)


def test_a_polars_that_cannot_check_expressions(monkeypatch):
    monkeypatch.delattr(type(pl.col("n").meta), "is_row_separable", raising=False)
    with pytest.raises(TypeError, match=r"upgrade it, or pass \{column: value\}"):
        passing(numbered(EVENTS), pl.col("n") > 1)


@pytest.mark.parametrize(
    "where", [{"s": "a"}, pytest.param(pl.col("s").str.contains("a"), marks=needs_separability)]
)
def test_a_batch_without_values_may_have_any_type(where, tmp_path):
    put(tmp_path / "0", s=["a", "b"], bit=[1, 2])
    put(tmp_path / "1", s=pa.nulls(1, pa.float64()), bit=[4])
    put(tmp_path / "2", bit=[8])
    assert passing(tmp_path, where) == [0]


@needs_separability
def test_pandas_nan_is_missing_to_an_expression():
    assert passing(numbered(EVENTS).to_pandas(), pl.col("x") > 0) == [0, 4]


def test_objects_and_index_levels():
    frame = pd.DataFrame({"b": [True, np.nan, False], "d": [None, DAY, DAY], "bit": [1, 2, 4]})
    frame["mixed"] = pd.Series([1, 2.5, Decimal("2.5")], dtype=object)
    assert passing(frame, "b") == [0]
    assert passing(frame, {"mixed": 2.5}) == [1, 2]
    assert passing(frame.set_index("d"), {"d": "2025-01-31"}) == [1, 2]


def test_ordered_categories_compare_by_their_order():
    sizes = pd.Categorical(["s", "l", "m", None], ["s", "m", "l"], ordered=True)
    frame = pd.DataFrame({"size": sizes, "bit": [1, 2, 4, 8]})
    as_enum = pl.from_pandas(frame).cast({"size": pl.String}).cast({"size": pl.Enum(list("sml"))})
    for source in (frame, as_enum):
        assert passing(source, [("size", ">=", "m")]) == [1, 2]
        with pytest.raises(ValueError, match="'xl' is not among them"):
            passing(source, [("size", "<", "xl")])


@needs_separability
def test_an_expression_on_absent_columns_of_several_types(tmp_path):
    put(tmp_path / "0", bit=[1])
    put(tmp_path / "1", s=["x", "y"], b=[False, False], bit=[2, 4])
    assert passing(tmp_path, pl.col("s").str.starts_with("x") | pl.col("b")) == [1]


@needs_separability
def test_an_expression_cannot_rank_the_categories_of_a_file(tmp_path):
    sizes = pd.Categorical(["l", "s"], ["s", "l"], ordered=True)
    pd.DataFrame({"size": sizes, "bit": [1, 2]}).to_parquet(tmp_path / "t", use_dictionary=False)
    assert passing(tmp_path, pl.col("size") == "s") == [1]
    with pytest.raises(TypeError, match="an order of their own"):
        passing(tmp_path, pl.col("size") > "s")


@pytest.mark.parametrize("suffix", ["", " 00%3A00%3A00.000000", " 00%3A00%3A00.000000000"])
def test_text_is_compared_as_what_the_folders_name(suffix, tmp_path):
    for row, (day, flag) in enumerate([("2025-01-30", "true"), ("2025-01-31", "false")]):
        put(tmp_path / f"day={day}{suffix}" / f"b={flag}" / "t", bit=[1 << row])
    for day in ("2025-01-31", "20250131", ["2025-01-31", DAY]):
        assert passing(tmp_path, {"day": day}) == [1]
    assert passing(tmp_path, [("day", "<=", "2025-01-31")]) == [0, 1]
    assert passing(tmp_path, [("day", ">=", "2025-01-31 00:00")]) == [1]
    assert passing(tmp_path, {"b": "True"}) == [0]
    for day in ("2025-1-31", np.datetime64("2025-01")):
        with pytest.raises(TypeError, match="cannot compare column 'day'"):
            passing(tmp_path, {"day": day})


def test_days_are_read_in_the_time_zone_of_the_call(tmp_path):
    hours = pa.table({"t": pd.date_range("2025-03-08", periods=72, freq="h", tz="UTC")})
    where, zone = {"t": "2025-03-09"}, "America/New_York"
    for source in every_source(hours, tmp_path):
        for own, of_call in ((where, None), (None, where)):
            measures = {name: Measure("t", name, where=own) for name in ("size", "min")}
            found = dfsketch.aggregate(
                source, measures, where=of_call, time_zone=zone, output="pyarrow"
            )
            assert rows(found) == [(23, pd.Timestamp("2025-03-09", tz=zone))]


def test_a_day_in_two_zones_is_doubtful():
    zones = ("UTC", "Asia/Tokyo")
    tables = [pa.table({"t": pa.array([0], pa.timestamp("s", zone)), "bit": [1]}) for zone in zones]
    with pytest.warns(dfsketch.SketchWarning, match="Asia/Tokyo and UTC"):
        passing(tables, {"t": "1970-01-01"})
    assert passing(tables, {"t": "1970-01-01T00:00Z"}) == [1]


@pytest.mark.parametrize(
    "values",
    [
        pa.array(["a", None, "a" * 20, "b"], pa.string_view()),
        pl.Series([{"a": "x" * 20}, None, {"a": "y"}, {"a": "z"}]),
        pl.Series([["x" * 20], None, [], ["z"]]),
        pa.RunEndEncodedArray.from_arrays([1, 2, 4], ["a", None, "b"]),
        pa.array(["a", None, "b", "c"]).dictionary_encode(),
    ],
    ids=["views", "structs", "lists", "runs", "codes"],
)
def test_every_layout_can_lose_rows(values):
    columns = {"v": values, "k": [1, 1, 1, 2]}
    frame = pl.DataFrame(columns) if isinstance(values, pl.Series) else pa.table(columns)
    measures = {"n": ("v", "sketch.f2_sketch"), "count": ("v", "count")}
    assert rows(dfsketch.aggregate(frame, measures, where={"k": 1})) == rows(
        dfsketch.aggregate(frame[:3], measures)
    )


def test_a_group_without_rows_is_gone(tmp_path):
    for source in every_source(numbered(EVENTS), tmp_path):
        for value, wanted in ((2, [("b", 1)]), (9, [])):
            options = {"by": "s", "where": {"n": value}, "output": "pyarrow"}
            found = dfsketch.aggregate(source, {"n": ("n", "sketch.distinct")}, **options)
            assert rows(found) == wanted
            assert "string" in str(found["s"].type)


def test_rollup(tmp_path):
    frame = pd.DataFrame({"k": [1, 1, 2, 3], "tag": [b"a", b"a", b"b", b"b"], "v": [1, 2, 2, 3]})
    daily = dfsketch.aggregate(frame, {"n": ("v", "sketch.distinct_sketch")}, by=["k", "tag"])
    for source in every_source(pa.table(daily.assign(n=daily["n"].sketch.to_bytes())), tmp_path):
        found = dfsketch.rollup(source, where={"tag": b"b"}, estimate=True, output="pyarrow")
        assert found.to_pydict() == {"n": [2]}
        found = dfsketch.rollup(source, where=[("n", "!=", None)], estimate=True, output="pyarrow")
        assert found.to_pydict() == {"n": [3]}
    report = dfsketch.rollup(daily, by="k", subtotals="rollup")
    assert rows(dfsketch.rollup(report, where={"grouping": 0}, estimate=True)) == [(3,)]
