"""DuckDB's functions give the accessor's bytes and numbers."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from tests.support.families import FAMILIES
from tests.support.tables import rows

RAW = pl.DataFrame({"v": range(6000)}).with_columns(day=pl.col("v") // 1000, k=pl.col("v") % 2)
RAW = RAW.with_columns(pl.col("v") % 1700)


@pytest.fixture
def connection():
    with duckdb.connect() as connection:
        dfsketch.register_sql(connection)
        yield connection


def daily(template, **options):
    return dfsketch.aggregate(RAW, {"s": ("v", template)}, by=["day", "k"], **options)


@pytest.mark.parametrize("case", FAMILIES.values(), ids=FAMILIES)
def test_every_family(case, connection):
    table = daily(case.new())
    connection.register("t", table)
    sketch = pl.col("s").sketch
    query = "select sketch_estimate(s), unnest(sketch_bounds(s, 0.9)) from t"
    wanted = table.select(sketch.estimate(), sketch.bounds(0.9).struct.unnest())
    assert connection.sql(query).fetchall() == wanted.rows()
    query = "select k, sketch_merge(s), sketch_count(s) from t group by k order by k"
    wanted = dfsketch.rollup(table, by="k").with_columns(n=sketch.estimate())
    assert connection.sql(query).fetchall() == wanted.rows()


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("subtotals", ["rollup", "cube"])
def test_subtotals_on_files(library, subtotals, connection, tmp_path):
    table = daily("sketch.distinct_sketch", output=library)
    (table.to_parquet if library == "pandas" else table.write_parquet)(tmp_path / "t")
    query = f"""select day, k, grouping(day, k), sketch_merge(s) from read_parquet(?)
        group by {subtotals} (day, k) order by all"""
    wanted = dfsketch.rollup(tmp_path / "t", by=["day", "k"], subtotals=subtotals)
    assert connection.execute(query, [str(tmp_path / "t")]).fetchall() == rows(wanted)


def test_window_frames_and_overlaps(connection):
    table = daily("sketch.distinct_sketch")
    connection.register("t", table)
    query = """select sketch_merge(s) over (w rows 1 preceding), sketch_count(s) over w,
        sketch_overlap(s, lag(s) over w) from t window w as (partition by k order by day)
        order by day, k"""
    sketch = pl.col("s").sketch
    wanted = table.select(
        a=sketch.rolling(2).over("k"),
        b=sketch.cumulative().sketch.estimate().over("k"),
        c=sketch.overlap(pl.col("s").shift().over("k")),
    )
    assert connection.sql(query).fetchall() == wanted.rows()


def test_no_sketch_at_all(connection):
    for source in ("(select null::blob s)", "(select null s)", "(select null::blob s where false)"):
        query = f"select sketch_merge(s), sketch_count(s) from {source}"
        assert connection.sql(query).fetchall() == [(None, 0)]
    query = "select sketch_estimate(null), sketch_top(null, 1), sketch_bounds(null, 0.9).lower"
    assert connection.sql(query).fetchall() == [(None, None, None)]


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        (["é", "é", None], ["é", None]),
        ([7, 7, -1], ["7", "-1"]),
        ([0.5, 0.5, "a"], ["0.5", "a"]),
        ([dt.date(2025, 1, 31)] * 2 + [2], ["2025-01-31", "2"]),
        ([True, True, False], ["true", "false"]),
    ],
)
def test_top_values_as_text(values, texts, connection):
    sketch = dfsketch.TopSketch().update(pd.Series(values, dtype=object), dropna=False)
    query = "select sketch_top(?, k) from (values (2), (1), (2)) t(k)"
    items = [
        {"value": text, "count": n, "lower": n, "upper": n}
        for text, n in zip(texts, (2, 1), strict=True)
    ]
    assert connection.execute(query, [bytes(sketch)]).fetchall() == [
        (items,),
        (items[:1],),
        (items,),
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("sketch_count(s)", "cannot combine sketches of different family"),
        ("sketch_merge(s[:9])", "checksum|cut"),
        ("sketch_estimate('x'::blob)", "not a sketch"),
        ("sketch_bounds(s, 95)", "confidence must"),
        ("sketch_top(s, 1)", "holds no values"),
    ],
)
def test_our_message_fails_the_query(call, message, connection):
    cells = [kind().update([1]).to_bytes() for kind in (dfsketch.DistinctSketch, dfsketch.F2Sketch)]
    connection.register("t", pa.table({"s": cells}))
    with pytest.raises(duckdb.Error, match=message):
        connection.sql(f"select {call} from t").fetchall()


def test_twice_on_two_connections_to_a_read_only_database(tmp_path):
    cell = dfsketch.DistinctSketch().update([1, 2]).to_bytes()
    with duckdb.connect(tmp_path / "db") as writer:
        writer.execute("create table t as select ? s", [cell])
    first, second = (duckdb.connect(tmp_path / "db", read_only=True) for _ in range(2))
    for connection in (first, first, first.cursor(), second):
        dfsketch.register_sql(connection)
        assert connection.sql("select sketch_count(s) from t").fetchall() == [(2,)]
    first.close()
    del first, connection
    assert second.sql("select sketch_count(s) from t").fetchall() == [(2,)]
    second.close()
    with pytest.raises(TypeError, match="a DuckDB connection, not a str"):
        dfsketch.register_sql("db")


def test_a_sketch_table(connection, tmp_path):
    table = dfsketch.SketchTable(tmp_path, {"users": ("v", "sketch.distinct")}, by=["day", "k"])
    for (day,), part in RAW.group_by("day"):
        table.add(part, batch=str(day))
    query = "select k, sketch_count(users) from visits where day < 9 group by k order by k"
    assert connection.register("visits", table).sql(query).fetchall() == [(0, 850), (1, 850)]


def test_cursors_on_threads():
    def count(cursor):
        dfsketch.register_sql(cursor)
        return cursor.sql("select sketch_count(null)").fetchall()

    with duckdb.connect() as connection, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(count, [connection.cursor() for _ in range(4)])) == [[(0,)]] * 4
