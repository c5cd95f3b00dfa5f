"""Filters skip files and row groups, and that never changes an answer."""

import datetime as dt
import random
import re
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from dfsketch._sources.files import file_morsels
from tests.support.tables import put, rows
from tests.tables.test_filters import needs_separability

TOTAL = {"total": ("row", "sum"), "rows": ("row", "size")}
START = dt.datetime(2025, 1, 30, 20, tzinfo=dt.UTC)
TIMES = [START + dt.timedelta(hours=7 * step) for step in range(6)]
# Each is sorted, so that row groups differ.
COLUMNS = {
    "int8": pa.array([-128, -1, 0, 5, 127], pa.int8()),
    "bool": pa.array([False, False, True]),
    "uint32": pa.array([0, 7, 2**31, 2**32 - 1], pa.uint32()),
    "uint64": pa.array([0, 2**63 - 1, 2**63, 2**64 - 1], pa.uint64()),
    "float32": pa.array([-np.inf, -0.0, 0.0, 0.1, np.nan, 7], pa.float32()),
    "float64": pa.array([np.nan, -1.5, 1.0, 1.0, np.nan, np.inf]),
    "narrow decimal": pa.array(map(Decimal, ["-300.5", "-0.01", "0", "1.28"]), pa.decimal128(9, 2)),
    "wide decimal": pa.array(
        map(Decimal, ["-1e20", "-0.01", "1.28", "1e20"]), pa.decimal128(30, 2)
    ),
    "text": pa.array(["", "a", "z" * 300 + "a", "z" * 300 + "b", "é" * 3000, "😀" * 70]),
    "bytes": pa.array([b"\0", b"a", b"\x80", b"\xff" * 300, b"\xff" * 301]),
    "date": pa.array([time.date() for time in TIMES]),
    "naive": pa.array(TIMES, pa.timestamp("ms")),
    "zoned": pa.array(TIMES, pa.timestamp("ns", "Asia/Kolkata")),
}
GROUP_ROWS = 2048  # DuckDB writes no smaller row groups.
WRITERS = {
    "pyarrow": lambda table, path: pq.write_table(table, path, GROUP_ROWS),
    "no statistics": lambda table, path: pq.write_table(
        table, path, GROUP_ROWS, write_statistics=False
    ),
    "Polars": lambda table, path: pl.from_arrow(table).write_parquet(
        path, row_group_size=GROUP_ROWS
    ),
    "DuckDB": lambda table, path: (
        duckdb.connect().from_arrow(table).write_parquet(str(path), row_group_size=GROUP_ROWS)
    ),
    "fastparquet": lambda table, path: table.to_pandas().to_parquet(
        path, engine="fastparquet", row_group_offsets=GROUP_ROWS, stats=True
    ),
}


def total(source, where, **options):
    return rows(dfsketch.aggregate(source, TOTAL, where=where, **options))[0]


def remaining(caplog):
    """The row groups that the last call did not skip."""
    return int(re.findall(r"(\d+) of \d+ row groups remain", caplog.text)[-1])


def filters_on(values, name):
    for value in [*values, *(["2025-01-31"] if name in ("naive", "zoned") else [])]:
        yield from ([("v", sign, value)] for sign in ("==", "!=", "<", "<=", ">", ">="))
        if hasattr(pl.col("v").meta, "is_row_separable") and value in values and name != "uint64":
            yield from (pl.col("v") == value, pl.col("v") > value, value >= pl.col("v"))
    yield from ({"v": None}, [("v", "!=", None)], {"v": [values[0], None]}, {"v": values[1::2]})
    yield from ([("v", "not in", values[:2])], [[("v", "<", values[1])], [("v", ">", values[-2])]])


@pytest.mark.filterwarnings("ignore:.*fastparquet")
@pytest.mark.parametrize(
    ("name", "writer"),
    [
        (name, writer)
        for name in COLUMNS
        for writer in WRITERS
        if writer != "fastparquet" or name.endswith(("8", "32", "64", "text", "naive"))
    ],
)
def test_skipping_changes_no_answer(name, writer, tmp_path, engine, caplog, monkeypatch):
    pool, rng = COLUMNS[name], random.Random(0)
    choices = [[at] for at in range(len(pool))] + [[None], [0, None], [1, len(pool) - 1], [1, 2]]
    picks = [pick for own in choices for pick in rng.choices(own, k=GROUP_ROWS)]
    WRITERS[writer](
        pa.table({"v": pool.take(picks), "row": range(len(picks))}), path := tmp_path / "t"
    )
    column = pq.read_table(path)["v"]
    filters = list(
        filters_on([v for v in column.unique().to_pylist() if v is not None and v == v], name)
    )
    found = [(total(path, where), remaining(caplog)) for where in filters]
    fewest = min(groups for _, groups in found)
    assert fewest == len(choices) if writer == "no statistics" else fewest <= 4
    monkeypatch.setattr(
        file_morsels, "groups_that_may_pass", lambda where, file, added: [1] * len(file.group_rows)
    )
    assert [answer for answer, _ in found] == [total(path, where) for where in filters]


@pytest.mark.filterwarnings("ignore:.*fastparquet")
def test_fastparquets_categories_are_no_bounds(tmp_path):
    frame = pd.DataFrame({"v": pd.Categorical([1, 9, 2], [1, 9, 2]), "row": [1, 2, 4]})
    frame.to_parquet(tmp_path / "t", engine="fastparquet", stats=True)
    assert total(tmp_path, {"v": 9}) == (2, 1)


@pytest.mark.parametrize(
    "where",
    [
        {"t": "2025-01-03"},
        [("t", ">=", dt.date(2025, 1, 3)), ("t", "<", dt.date(2025, 1, 4))],
        pytest.param(
            pl.col("t").is_between(dt.datetime(2025, 1, 3), dt.datetime(2025, 1, 3, 23))
            & (pl.col("row") % 1 == 0),
            marks=needs_separability,
        ),
        pytest.param(pl.col("row").is_in(list(range(48, 72))), marks=needs_separability),
    ],
)
def test_one_day_of_a_sorted_file(where, tmp_path, engine, caplog):
    table = pa.table({"t": pd.date_range("2025-01-01", periods=240, freq="h"), "row": range(240)})
    pq.write_table(table, tmp_path / "t", row_group_size=24)
    assert total(tmp_path, where) == (sum(range(48, 72)), 24)
    assert remaining(caplog) == 1


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize(
    "where",
    [
        {"day": "2025-01-02"},
        {"day": dt.date(2025, 1, 2), "row": [2, 3]},
        [[("day", ">", "2025-01-01"), ("k", "<", 3)], [("k", "==", 7)]],
        pytest.param((pl.col("k") % 2 == 0) & (pl.col("row") > 0), marks=needs_separability),
    ],
)
def test_other_partitions_stay_unopened(where, is_stored, tmp_path):
    for k in (1, 2, 3):
        stored = {"k": [k], "day": [dt.date(2025, 1, k)]} if is_stored else {}
        path = put(tmp_path / f"day=2025-01-0{k}" / f"k={k}" / "t", row=[k], **stored)
        if k != 2:
            path.write_bytes(b"\0")
    assert total(tmp_path, where) == (2, 1)


def test_a_stored_column_comes_before_its_folder(tmp_path):
    put(tmp_path / "k=1" / "t", k=["1", "late"], row=[1, 2])
    put(tmp_path / "k=2" / "t", k=["1", "2"], row=[4, 8])
    assert total(tmp_path, {"k": "1"}) == (5, 2)
    assert total(tmp_path, {"k": "late"}) == (2, 1)
    assert total(tmp_path, {"k": 1}, partition_types={"k": pa.int8()}) == (3, 2)


def test_when_every_file_is_skipped(tmp_path):
    put(tmp_path / "k=1" / "t", row=pa.array([1], pa.int8()), s=["a"])
    put(tmp_path / "k=__HIVE_DEFAULT_PARTITION__" / "t", row=[2], s=["b"])
    found = dfsketch.aggregate(tmp_path, TOTAL, by=["k", "row"], where={"k": 5})
    assert (len(found), found.schema.types[:2]) == (0, [pa.int64(), pa.int8()])
    assert total(tmp_path, {"k": 5}) == (0, 0)
    assert total(tmp_path, {"k": None}) == (2, 1)
    for where in ({"k": "five"}, {"k": 5, "s": 1}):
        with pytest.raises(TypeError, match="cannot compare column"):
            total(tmp_path, where)
    with pytest.raises(KeyError, match="'nope'"):
        total(tmp_path, {"k": 5, "nope": 1})


def test_an_index_in_metadata_keeps_its_place(tmp_path):
    frame = pd.DataFrame({"v": range(6)}, pd.RangeIndex(10, 16, name="row"))
    frame.to_parquet(tmp_path / "t", row_group_size=2)
    assert total(tmp_path, {"v": [3, 5]}) == (28, 2)
    assert total(tmp_path, {"row": 12}) == (12, 1)


def test_an_error_says_that_rows_were_skipped(tmp_path):
    pq.write_table(pa.table({"v": [1, 2], "w": [1, None]}), tmp_path / "t", row_group_size=1)
    with pytest.raises(ValueError, match=r"row 0 is.* that the filter did not skip"):
        dfsketch.aggregate(tmp_path, {"n": ("v", "sketch.f2", "w")}, where={"v": 2})
