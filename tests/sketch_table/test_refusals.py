"""What a table refuses, and that it is then as it was."""

import contextlib
import datetime as dt
import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import dfsketch
from dfsketch import Measure, SketchTable
from tests.support.tables import rows

USERS = {"users": ("user", "sketch.distinct")}
VISITS = pa.table(
    {
        "ts": pd.to_datetime(["2025-01-31 09:00", "2025-02-01 17:00"], utc=True),
        "country": ["de", "fr"],
        "user": [1, 2],
    }
)


@contextlib.contextmanager
def nothing_written(folder, error, message):
    before = sorted(folder.rglob("*"))
    with pytest.raises(error, match=message):
        yield
    assert sorted(folder.rglob("*")) == before


def visits(folder, period="1d", **options):
    table = SketchTable(folder, USERS, by=["ts", "country"], every={"ts": period}, **options)
    table.add(VISITS, batch="first")
    return table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": "ts"}, r"by is \['country', 'ts'\] in the table, and \['ts'\] here"),
        ({"every": {"ts": "1h"}}, "every is {'ts': '1d'} in the table, and {'ts': '1h'} here"),
        ({"time_zone": "Asia/Tokyo"}, "time_zone is None in the table, and 'Asia/Tokyo' here"),
        ({"week_start": "sunday"}, "week_start is 'monday' in the table, and 'sunday' here"),
        ({"measures": USERS | {"n": ("user", "size")}}, "measure 'n' is absent in the table"),
        (
            {"measures": {"users": ("user", dfsketch.DistinctSketch(9))}},
            "precision=14.*precision=9",
        ),
        ({"measures": {"users": Measure("user", "sketch.distinct", where="new")}}, "where='new'"),
    ],
)
def test_another_definition(change, message, tmp_path):
    visits(tmp_path)
    same = {"measures": USERS, "by": ["country", "ts"], "every": {"ts": "1day"}}
    assert SketchTable(tmp_path, **same).batches() == ["first"]
    with nothing_written(tmp_path, ValueError, message):
        SketchTable(tmp_path, **same | change)


@pytest.mark.parametrize(
    "value",
    [
        *("a", 2**70, 0.1, np.inf, True, None, b"\xff", Decimal("1.50"), uuid.UUID(int=1)),
        *(dt.date(2025, 1, 31), dt.time(9), dt.timedelta(-1), np.datetime64("2025-01-31T09:00")),
        *(pd.Timestamp("2025-01-31"), pd.Timestamp("2025-01-31", tz="Asia/Tokyo")),
    ],
    ids=repr,
)
def test_a_stored_filter_keeps_its_value(value, tmp_path):
    held = pa.array([None]) if value == 2**70 else pa.array([pd.Series([value])[0]])
    where = {"v": [value], "k": {3, 2, 1}}
    SketchTable(tmp_path, {"n": Measure("k", "size", where=where)})
    reordered = [("k", "in", [1, 2, 3, 3]), ("v", "==", value)]
    SketchTable(tmp_path, {"n": Measure("k", "size", where=reordered)})
    SketchTable(tmp_path).add(pa.table({"v": held, "k": [1]}), batch="a")
    assert rows(SketchTable(tmp_path).rollup()) == [(int(value != 2**70),)]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"measures": {"n": Measure("v", "size", where=pl.col("v"))}}, TypeError, "no stable"),
        (
            {"measures": {"n": Measure("v", "size", where={"v": pd.Timestamp(1)})}},
            TypeError,
            "store",
        ),
        ({"measures": {"v": ("v", "mean"), "V_sum": ("v", "sum")}}, ValueError, "two columns"),
        ({"measures": {"n": (0, "size")}}, TypeError, "by text"),
        ({"by": "k"}, TypeError, "pass measures"),
        ({}, FileNotFoundError, "there is no table at"),
    ],
)
def test_what_cannot_be_defined(options, error, message, tmp_path):
    with nothing_written(tmp_path, error, message):
        SketchTable(tmp_path / "table", **options)


@pytest.mark.parametrize("name", ["50%41", "a[1]", "a\\b"])
def test_a_path_that_deltalake_misreads(name, tmp_path):
    with nothing_written(tmp_path, ValueError, "deltalake cannot use a path with"):
        SketchTable(tmp_path / name, USERS)


def test_a_place_that_holds_something_else(tmp_path):
    write_deltalake(tmp_path / "delta", VISITS)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "notes.txt").touch()
    for name in ("delta", "folder", "folder/notes.txt"):
        for measures in (None, USERS):
            with nothing_written(tmp_path, ValueError, f"{name} holds .*no SketchTable"):
                SketchTable(tmp_path / name, measures)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2, which needs a newer release"),
        ({"measures": {"users": {"how": "eval"}}}, "cannot read the definition"),
        ({"by": None}, "cannot read the definition"),
    ],
)
def test_a_definition_that_cannot_be_read(change, message, tmp_path):
    visits(tmp_path)
    delta = DeltaTable(tmp_path)
    stored = json.loads(delta.metadata().configuration["dfsketch.definition"]) | change
    delta.alter.set_table_properties({"dfsketch.definition": json.dumps(stored)}, False)
    with pytest.raises(ValueError, match=message):
        SketchTable(tmp_path)


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        (
            "user",
            ["1", "2"],
            "'user' is int64 in the table and string in this batch.*cast it to int64",
        ),
        ("user", [2.0**60, 1.0], "'user' is int64 in the table and double in this batch"),
        ("country", [1, 2], "'country' is large_string in the table and int64 in this batch"),
        (
            "ts",
            pa.array([0, 1], pa.timestamp("s")),
            r"'ts' is timestamp\[\w+, tz=UTC\] in the table",
        ),
        ("ts", pa.array([0, 1], pa.timestamp("s", "Asia/Tokyo")), "cut in UTC.*in Asia/Tokyo"),
    ],
)
@pytest.mark.filterwarnings("ignore:column 'user'")
def test_a_batch_of_another_kind(column, values, message, tmp_path):
    table = visits(tmp_path)
    other = VISITS.drop_columns(column).append_column(column, pa.array(values))
    with nothing_written(tmp_path, TypeError, message):
        SketchTable(tmp_path).add(other, batch="second")
    table.add(other, batch="first")  # No other rows are left that it would have to fit.
    with nothing_written(tmp_path, TypeError, "in the table"):
        table.add(VISITS, batch="second")
    assert rows(table.rollup()) == [(2,)]


def test_a_kind_is_learned_from_the_first_values(tmp_path):
    table = SketchTable(tmp_path, USERS)
    for name, users in enumerate([[np.nan], ["a"], pa.nulls(1, pa.int64())]):
        table.add(pa.table({"user": users}), batch=str(name))
    with nothing_written(tmp_path, TypeError, "string in the table and int64 in this batch"):
        table.add(pa.table({"user": [1]}), batch="3")
    with pytest.raises(TypeError, match="in a part of this batch"):
        mixed = [pa.table({"user": [1]}), pa.table({"user": ["1"]})]
        SketchTable(tmp_path / ".new", USERS).add(mixed, batch="0")


@pytest.mark.parametrize(
    "keys",
    [
        pd.period_range("2025", periods=1),
        pd.interval_range(0, 1),
        [(1, 2)],
        [uuid.UUID(int=1)],
        [Decimal("1e-50")],
        [pd.Timestamp(1)],
        [pd.Timedelta(1)],
    ],
    ids=str,
)
def test_what_delta_cannot_keep(keys, tmp_path):
    table = SketchTable(tmp_path, USERS, by="k")
    with nothing_written(tmp_path, TypeError, "'k' .*a Delta table cannot keep"):
        table.add(pd.DataFrame({"k": keys, "user": 1}), batch="a")


@pytest.mark.parametrize(
    ("period", "question", "message"),
    [
        ("1d", {"by": "ts", "every": {"ts": "1h"}}, "periods of 1h would cut"),
        ("1d", {"by": "ts", "every": {"ts": "48h"}}, "periods of 48h would cut"),
        ("1w", {"by": "ts", "every": {"ts": "1mo"}}, "periods of 1mo would cut"),
        ("2d", {"by": "ts", "every": {"ts": "1w"}}, "periods of 1w would cut"),
        ("5h", {"by": "ts", "every": {"ts": "1d"}}, "periods of 1d would cut"),
        ("3mo", {"by": "ts", "every": {"ts": "4mo"}}, "periods of 4mo would cut"),
        ("1d", {"by": "ts", "time_zone": "Asia/Tokyo"}, "periods of Asia/Tokyo would cut"),
        ("1d", {"where": {"ts": "2025-01-31"}, "time_zone": "Asia/Tokyo"}, "filter cuts"),
        ("1d", {"by": "page"}, "no key 'page'"),
        ("1d", {"where": [("users", ">", 1)]}, "no key 'users'"),
        ("1d", {"where": [("ts", ">=", "2025-01-31 12:00")]}, "filter cuts.*2025-01-31 00:00"),
        ("1d", {"where": [("ts", ">", dt.datetime(2025, 1, 31))]}, "filter cuts"),
        ("1d", {"where": {"ts": dt.datetime(2025, 1, 31)}}, "filter cuts"),
        ("1mo", {"where": [[("country", "=", "de")], [("ts", "!=", "2025-01-31")]]}, "filter cuts"),
        ("1d", {"where": pl.col("ts").dt.hour() == 9}, "an expression may cut"),
    ],
)
def test_a_question_finer_than_the_table(period, question, message, tmp_path):
    held = rf"holds the keys \['ts', 'country'\], with 'ts' in periods of {period} in UTC, and "
    with pytest.raises(ValueError, match=f"{held}.*{message}"):
        visits(tmp_path, period).rollup(**question)


def test_filters_that_keep_whole_periods(tmp_path):
    table, february = visits(tmp_path, "1mo"), pd.date_range("2025-02-01", "2025-02-28").date
    for where in ([("ts", "<=", "2025-01-31")], {"ts": february}, pl.col("country") == "de"):
        assert rows(table.rollup(where=where)) == [(1,)]
    with pytest.raises(ValueError, match=r"no measure 'n'; it holds \['users'\]"):
        table.rollup(columns="n")


@pytest.mark.parametrize(
    "sizes", [pd.Categorical(["l"], ["s", "l"], True), pl.Series(["l"], dtype=pl.Enum(["s", "l"]))]
)
def test_the_order_of_categories_is_not_kept(sizes, tmp_path):
    table = SketchTable(tmp_path, USERS, by="size")
    library = pl if isinstance(sizes, pl.Series) else pd
    table.add(library.DataFrame({"size": sizes, "user": [1]}), batch="a")
    assert rows(table.rollup(where={"size": "l"})) == [(1,)]
    with pytest.raises(ValueError, match="not kept the order of the categories of 'size'"):
        table.rollup(where=[("size", ">", "s")])


def test_names_that_are_no_batch(tmp_path):
    table = visits(tmp_path)
    for name, error in (
        (dt.date(2025, 1, 31), TypeError),
        ("", ValueError),
        ("/" * 99, ValueError),
    ):
        with nothing_written(tmp_path, error, "a batch's name"):
            table.add(VISITS, batch=name)
    with nothing_written(tmp_path, KeyError, "no batch 'second'"):
        table.remove("second")


def test_stored_sketches_that_would_not_merge(tmp_path):
    table = SketchTable(tmp_path, {"s": ("s", "sketch.merge")})
    for name, bits in {"a": 12, "b": 9}.items():
        table.add(
            pa.table({"s": [bytes(dfsketch.DistinctSketch(bits).update([bits]))]}), batch=name
        )
    with nothing_written(tmp_path, dfsketch.IncompatibleSketchError, "measure 's'.*seed"):
        table.add(pa.table({"s": [bytes(dfsketch.DistinctSketch(seed=1))]}), batch="c")
    assert rows(table.rollup(estimate=True)) == [(2,)]


def test_an_empty_batch_without_keys_holds_on_to_no_kind(tmp_path):
    table = SketchTable(tmp_path, USERS | {"rows": ("user", "size"), "last": ("user", "max")})
    for name, batch in (("a", VISITS), ("b", VISITS[:0]), ("a", pa.table({"user": ["x"]}))):
        table.add(batch, batch=name)
    assert rows(table.rollup()) == [(1, 1, "x")]


def test_utc_has_several_names(tmp_path):
    table, times = visits(tmp_path), VISITS["ts"].cast(pa.timestamp("us", "Etc/UTC"))
    table.add(VISITS.set_column(0, "ts", times), batch="second")
    assert table.rollup(by="ts", time_zone="Etc/UTC")["users"].to_pylist() == [1, 1]


def test_a_measure_whose_filter_names_a_day_stays_in_its_zone(tmp_path):
    measures = USERS | {"n": Measure("user", "size", where={"ts": "2025-01-31"})}
    table = SketchTable(tmp_path, measures, by="ts", every={"ts": "1h"})
    table.add(VISITS, batch="a")
    assert len(table.rollup(by="ts", columns="users", time_zone="Asia/Tokyo")) == 2
    with pytest.raises(ValueError, match="filter of 'n' did not read its days in Asia/Tokyo"):
        table.rollup(by="ts", time_zone="Asia/Tokyo")
