"""A `SketchTable` of a year: a batch for each day, each with 1,000 groups."""

import datetime as dt
import functools
import shutil
import statistics
import time

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dfsketch
from benchmarks import files
from benchmarks.harness import at_most, milliseconds, race
from dfsketch._base.threads import thread_count

GROUPS, DAYS, FIRST_DAY = 1000, 365, dt.date(2025, 1, 1)
MEASURES = {"users": ("user", "sketch.distinct"), "visits": ("user", "size")}
MONTHS = {"by": "day", "every": {"day": "1mo"}}
# Each with its rows for a day, its groups, and its users in all.
CASES = {
    "100 visits in each of 1,000 shops": (100_000, GROUPS, 10**7),
    "50,000 visits in each of 10 shops": (500_000, 10, 10**7),
    "2 visits in each of 1,000 shops": (2000, GROUPS, 10**7),
}


def _rows_of(case, day):
    (rows, groups, users), rng = CASES[case], np.random.default_rng(day)
    days = np.full(rows, np.datetime64(FIRST_DAY + dt.timedelta(day)))
    shops, ids = rng.integers(0, groups, rows), rng.integers(0, users, rows)
    return pa.table({"day": days, "shop": shops, "user": ids})


@functools.cache
def _year(case):
    """Its folder, its table, and how much longer than `aggregate` each day's `add` took."""
    folder = files.files_folder() / "nightly" / case
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "raw").mkdir(parents=True)
    table, extra = dfsketch.SketchTable(folder / "table", MEASURES, by=["day", "shop"]), []
    for day in range(DAYS):
        pq.write_table(
            rows := _rows_of(case, day), folder / f"raw/{day}.parquet", compression="zstd"
        )
        start = time.perf_counter()
        dfsketch.aggregate(rows, MEASURES, by=["day", "shop"], progress=False)
        middle = time.perf_counter()
        table.add(rows, batch=str(FIRST_DAY + dt.timedelta(day)), progress=False)
        extra.append(time.perf_counter() - 2 * middle + start)
    pq.write_table(
        pa.table(table), folder / "one.parquet", compression="zstd", row_group_size=20_000
    )
    return folder, table, extra


def _connection():
    connection = duckdb.connect(config={"threads": thread_count()})
    dfsketch.register_sql(connection)
    return connection


def table_costs():
    def row(case):
        (folder, table, extra), connection = _year(case), _connection()
        one, columns = folder / "one.parquet", {"users": "merge", "visits": "sum"}
        query = f"""select date_trunc('month', day), sketch_count(users), sum(visits)
            from '{one}' group by all"""
        june = [("day", ">=", "2025-06-01"), ("day", "<", "2025-07-01")]
        calls = {
            "table": lambda: table.rollup(**MONTHS),
            "file": lambda: dfsketch.rollup(one, columns=columns, estimate=True, **MONTHS),
            "June": lambda: table.rollup(where=june),
            "SQL": lambda: connection.sql(query).fetchall(),
        }
        seconds = {name: best for name, (best, _) in race(calls, budget=6).items()}
        first, last = (1e3 * statistics.median(days) for days in (extra[:20], extra[-20:]))
        return {
            "A day has": case,
            "`add` beyond `aggregate`, first days": at_most(first, 100, 0),
            "Last days": at_most(last, 100, 0),
            "Worst day": at_most(1e3 * max(extra[1:]), 100, 0),
            "`table.rollup` by month": milliseconds(seconds["table"]),
            "Ratio to one file": at_most(seconds["table"] / seconds["file"], 2),
            "One month": milliseconds(seconds["June"]),
            "`sketch_count`, ratio to `rollup`": at_most(seconds["SQL"] / seconds["file"], 3),
        }

    return list(map(row, CASES))


def table_savings():
    def row(case):
        (folder, table, _), connection = _year(case), _connection()
        query = f"select shop, count(distinct user) from '{folder}/raw/*.parquet' group by shop"
        calls = {"Yearly users by shop": lambda: table.rollup(by="shop", columns="users")}
        calls["Exact, in DuckDB"] = lambda: connection.sql(query).to_arrow_table()
        sizes = {
            f"{name}, MB": f"{sum(path.stat().st_size for path in part.rglob('*.*')) / 1e6:,.0f}"
            for name, part in (("Table", folder / "table"), ("Raw rows", folder / "raw"))
        }
        times = {name: milliseconds(best) for name, (best, _) in race(calls).items()}
        return {"A day has": case} | sizes | times

    return list(map(row, CASES))
