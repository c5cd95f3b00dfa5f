"""Questions with filters, and files in a bucket."""

import datetime as dt
import functools

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import dfsketch
from benchmarks import data, files, lineitem
from benchmarks.harness import at_least, at_most, milliseconds, race
from dfsketch import Measure
from dfsketch._base.threads import thread_count
from dfsketch._sources.files.hive import Partitioning
from dfsketch._sources.files.table_files import FileFinder
from tests.support import stores

ROWS = 10_000_000
EVENTS = {"view": 0.7, "click": 0.2, "cart": 0.07, "buy": 0.03}
# Each as dfsketch's filter and as SQL.
FILTERS = {
    "viewers": ({"event": "view"}, "event = 'view'"),
    "shoppers": ({"event": ["cart", "buy"]}, "event in ('cart', 'buy')"),
    "buyers": ({"event": "buy"}, "event = 'buy'"),
    "spenders": ([("amount", ">", 900)], "amount > 900"),
    "on_phones": ("is_phone", "is_phone"),
}
USERS = {"users": ("user", "sketch.distinct")}
FIRST_DAY, DAY = dt.date(2025, 1, 1), dt.date(2025, 6, 15)
DELAY = 0.02


@functools.cache
def events_folder():
    """A year of events, sorted by time: in a file from each writer, and in daily folders."""
    folder = files.files_folder() / "questions"
    if folder.exists():
        return folder
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 365 * 86_400, ROWS))
    table = pa.table(
        {
            "ts": np.datetime64(FIRST_DAY, "us") + seconds.astype("m8[s]"),
            "user": data.values("int64"),
            "shop": data.keys("dense integer", 100)["k"],
            "event": pa.array(EVENTS).take(rng.choice(len(EVENTS), ROWS, p=[*EVENTS.values()])),
            "amount": rng.integers(1, 1000, ROWS),
            "is_phone": rng.random(ROWS) < 0.4,
        }
    )
    starts = np.searchsorted(seconds, 86_400 * np.arange(366))
    for number in range(365):
        (part := folder / "days" / f"day={FIRST_DAY + dt.timedelta(number)}").mkdir(parents=True)
        pq.write_table(table[starts[number] : starts[number + 1]], part / "part.parquet")
    pq.write_table(table, folder / "pyarrow.parquet")
    pl.from_arrow(table).write_parquet(folder / "Polars.parquet")
    duckdb.from_arrow(table).write_parquet(str(folder / "DuckDB.parquet"))
    pq.write_table(table, folder / "small groups.parquet", row_group_size=ROWS // 365)
    return folder


def filtered_measures():
    connection = duckdb.connect(config={"threads": thread_count()})
    measures = {
        name: Measure("user", "sketch.distinct", where=where)
        for name, (where, _) in FILTERS.items()
    }
    counts = ", ".join(
        f"approx_count_distinct(user) filter ({condition})" for _, condition in FILTERS.values()
    )
    expressions = {
        name: pl.col("user").filter(pl.sql_expr(condition)).approx_n_unique()
        for name, (_, condition) in FILTERS.items()
    }

    def row(writer):
        path = events_folder() / f"{writer}.parquet"
        query = f"select shop, {counts} from '{path}' group by shop"
        calls = {
            "dfsketch": lambda: dfsketch.aggregate(path, measures, by="shop", progress=False),
            "DuckDB": lambda: connection.sql(query).to_arrow_table(),
            "Polars": lambda: pl.scan_parquet(path).group_by("shop").agg(**expressions).collect(),
        }
        seconds = {name: best for name, (best, _) in race(calls, budget=10).items()}
        speed = at_least(seconds["DuckDB"] / seconds["dfsketch"], 1.3)
        cells = {name: milliseconds(best) for name, best in seconds.items()}
        return {"Written by": writer} | cells | {"Speed beside DuckDB": speed}

    return list(map(row, files.WRITERS))


def one_day():
    folder, connection = events_folder(), duckdb.connect(config={"threads": thread_count()})
    in_time = f"ts >= '{DAY}' and ts < '{DAY + dt.timedelta(1)}'"

    def count(source, where=None):
        return dfsketch.aggregate(source, USERS, by="shop", where=where, progress=False)

    def row(name, source, column, condition):
        listed = f"{source}/*/*.parquet" if source.is_dir() else source
        query = f"select shop, approx_count_distinct(user) from '{listed}' where {condition}"
        finder = functools.partial(FileFinder, Partitioning(None), [column], {})
        timed = race(
            {
                "dfsketch": lambda: count(source, {column: DAY}),
                "Listing": lambda: finder().find([source]),
                "The day alone": lambda: count(folder / "days" / f"day={DAY}" / "part.parquet"),
                "DuckDB": lambda: connection.sql(f"{query} group by shop").to_arrow_table(),
            }
        )
        assert timed["dfsketch"][1] == timed["The day alone"][1]
        seconds = {name: best for name, (best, _) in timed.items()}
        ratio = (seconds["dfsketch"] - seconds["Listing"]) / seconds["The day alone"]
        cells = {name: milliseconds(best) for name, best in seconds.items()}
        return {"One day of": name} | cells | {"Ratio, listing aside": at_most(ratio, 2)}

    sorted_files = [folder / f"{name}.parquet" for name in ("small groups", "DuckDB", "pyarrow")]
    return [
        row("365 partitions", folder / "days", "day", f"day = '{DAY}'"),
        *(
            row(
                f"A file of {pq.read_metadata(path).num_row_groups} row groups", path, "ts", in_time
            )
            for path in sorted_files
        ),
    ]


def from_a_bucket():
    path, column, key = lineitem.lineitem_folder() / "lineitem.parquet", "l_partkey", "l_suppkey"
    footer = pq.read_metadata(path)
    needed = footer.serialized_size + sum(
        footer.row_group(group).column(footer.schema.names.index(name)).total_compressed_size
        for group in range(footer.num_row_groups)
        for name in (column, key)
    )
    with stores.serving_s3(is_timed=True) as server:
        bucket = stores.Bucket(server)
        url = f"{bucket.upload(path.parent)}/{path.name}"
        measures = {"v": (column, "sketch.distinct")}
        options = {"by": key, "storage_options": bucket.options, "progress": False}

        def in_polars():
            scan = pl.scan_parquet(url, storage_options=stores.object_store_options(server.url))
            return scan.group_by(key).agg(pl.col(column).approx_n_unique()).collect()

        calls = {
            "dfsketch": lambda: dfsketch.aggregate(url, measures, **options),
            "Polars": in_polars,
        }
        rows = {}
        for name, call in calls.items():
            server.reset()
            call()
            share = sum(request.nbytes for request in server.requests) / needed
            rows[name] = {
                "Requests": len(server.requests),
                "Bytes over those needed": at_most(share, 1.2),
            }
        server.delay = DELAY
        seconds = {name: best for name, (best, _) in race(calls, budget=15).items()}
    rows["dfsketch"]["Speed"] = at_least(seconds["Polars"] / seconds["dfsketch"], 1)
    return [{"Reader": name, "ms": milliseconds(seconds[name])} | row for name, row in rows.items()]


def active_users():
    """30-day active users for each day of a year, in 100 groups, from rows in memory."""
    rng, connection = np.random.default_rng(0), duckdb.connect(config={"threads": thread_count()})
    days = np.datetime64(FIRST_DAY) + np.sort(rng.integers(0, 365, ROWS))
    query = """select day + back::int as t, shop, count(distinct user)
        from (select distinct * from events), range(30) r(back)
        where t <= (select max(day) from events) group by all"""

    def row(users):
        ids = rng.integers(0, users, ROWS)
        events = pa.table({"day": days, "shop": ids % 100, "user": ids})
        frame, options = pl.from_arrow(events), {"by": ["shop", "day"], "progress": False}
        connection.register("events", events)

        def ours(length):
            return dfsketch.aggregate(events, USERS, window={"day": length}, **options)

        def in_polars():
            windows = frame.group_by_dynamic(
                "day",
                every="1d",
                period="30d",
                offset="-30d",
                closed="right",
                label="right",
                group_by="shop",
            )
            return windows.agg(users=pl.col("user").n_unique())

        calls = {
            f"dfsketch, {length}": functools.partial(ours, length) for length in ("30d", "180d")
        }
        calls |= {"Polars": in_polars, "DuckDB": lambda: connection.sql(query).to_arrow_table()}
        timed = race(calls, budget=6, rounds=2)
        both = pl.from_arrow(timed["dfsketch, 30d"][1]).join(timed["Polars"][1], ["shop", "day"])
        assert len(both) == 36_500
        assert (both["users"] / both["users_right"] - 1).abs().max() < 0.03
        seconds = {name: best for name, (best, _) in timed.items()}
        speed = min(seconds["Polars"], seconds["DuckDB"]) / seconds["dfsketch, 30d"]
        cells = {name: milliseconds(best) for name, best in seconds.items()}
        return {"Users in all": f"{users:,}"} | cells | {"Speed": at_least(speed, 10)}

    return list(map(row, (100_000, 2_000_000)))
