"""From Parquet files to the answer, beside the fastest peer on the same files."""

import atexit
import functools
import os
import shutil
import statistics
import tempfile
from pathlib import Path

import chdb
import datafusion
import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

import dfsketch
from benchmarks import data, peers
from benchmarks.harness import at_least, milliseconds, race
from dfsketch._base.threads import thread_count

WRITERS = {
    "pyarrow": pq.write_table,
    "Polars": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "DuckDB": lambda table, path: duckdb.from_arrow(table).write_parquet(str(path)),
}
LAYOUTS = {"1 file": 1, "1,000 files": 1000}
# Each query's table, value column and keys.
QUERIES = {
    "Integers": ("events", "id", []),
    "Decimals": ("events", "price", []),
    "Dates": ("events", "born", []),
    "Repetitive text": ("events", "page", []),
    "Unique text": ("events", "ip", []),
    "Integers by 100 integers": ("events", "id", ["few"]),
    "Integers by 100 skewed texts": ("events", "id", ["shop"]),
    "Unique text by 10 dates and 10 texts": ("events", "ip", ["day", "region"]),
    "Repetitive text by 100 integers": ("events", "page", ["few"]),
    "Integers by 100,000 integers": ("events", "id", ["many"]),
    "Integers by 100,000 skewed texts": ("events", "id", ["seller"]),
    "Decimals by 2,500 dates and 10 texts": ("events", "price", ["born", "region"]),
    "Flights: aircraft": ("flights", "tailnum", []),
    "Flights: aircraft by carrier": ("flights", "tailnum", ["carrier"]),
    "Flights: numbers by month and airport": ("flights", "flight", ["month", "dest"]),
}
COMPARED = ("Integers", "Integers by 100 skewed texts", "Integers by 100,000 integers")


@functools.cache
def _table(name):
    if name == "flights":
        return data.flights()
    values = {"id": "int64", "price": "decimals", "born": "dates", "ip": "IP strings"}
    day, region = data.keys("date and string", 100).values()
    return pa.table(
        {column: data.values(kind) for column, kind in values.items()}
        | {"page": data.values("repetitive text"), "day": day, "region": region}
        | {"few": data.keys("dense integer", 100)["k"]}
        | {"many": data.keys("dense integer", 100_000)["k"]}
        | {"shop": data.keys("skewed string", 100)["k"]}
        | {"seller": data.keys("skewed string", 100_000)["k"]}
    )


@functools.cache
def files_folder():
    if "DFSKETCH_BENCHMARK_FILES" in os.environ:  # A folder that keeps the files between runs.
        return Path(os.environ["DFSKETCH_BENCHMARK_FILES"])
    atexit.register(shutil.rmtree, root := tempfile.mkdtemp())
    return Path(root)


def folder_of(name, writer, files):
    folder = files_folder() / f"{name}-{writer}-{files}"
    if not folder.exists():
        folder.mkdir(parents=True)
        table = _table(name)
        size = -(-len(table) // files)
        for part in range(files):
            WRITERS[writer](table.slice(part * size, size), folder / f"{part:04}.parquet")
    return folder


def contenders(folder, column, keys):
    """The peers that take the query. Each call starts from the path."""
    connection = duckdb.connect(config={"threads": thread_count()})
    listed = "".join(f"{key}, " for key in keys)
    groups = f" group by {', '.join(keys)}" if keys else ""

    def query(count, source):
        return f"select {listed}{count}({column}) v from {source}{groups}"

    def in_duckdb():
        text = query("approx_count_distinct", f"'{folder}/*.parquet'")
        return connection.sql(text).to_arrow_table()

    def in_polars():
        scan, count = pl.scan_parquet(folder), pl.col(column).approx_n_unique()
        return (scan.group_by(keys).agg(v=count) if keys else scan.select(v=count)).collect()

    def in_datafusion():
        context = datafusion.SessionContext()
        context.register_parquet("t", f"{folder}/")
        return context.sql(query("approx_distinct", "t")).to_arrow_table()

    def in_clickhouse():
        text = query("uniqCombined64(14)", f"file('{folder}/*.parquet')")
        return _clickhouse().query(f"{text} settings max_threads = {thread_count()}", "ArrowTable")

    return {
        "DuckDB": in_duckdb,
        "Polars": in_polars,
        "DataFusion": in_datafusion,
        "ClickHouse": in_clickhouse,
    }


@functools.cache
def _clickhouse():
    return chdb.connect()


def ours(source, column, keys):
    measures = {"v": (column, dfsketch.DistinctSketch())}
    return dfsketch.aggregate(source, measures, by=keys, estimate=True, progress=False)


def race_peers(our_calls, folder, column, keys, budget=0.6, rounds=2):
    """The seconds of each contender, and the fastest peer. All must agree with DuckDB's counts."""
    results = race(our_calls | contenders(folder, column, keys), budget, rounds)
    totals = {name: peers.counts(result).sum() for name, (_, result) in results.items()}
    for name, total in totals.items():
        if abs(total / totals["DuckDB"] - 1) > 0.25:
            raise AssertionError(f"{name} and DuckDB disagree on {column} by {keys}")
    times = {name: seconds for name, (seconds, _) in results.items()}
    return times, min(times.keys() - our_calls.keys(), key=times.get)


def from_parquet():
    rows, gains = [], {}
    for query, (name, column, keys) in QUERIES.items():
        rows.append({"Distinct count of": query})
        for layout, files in LAYOUTS.items():
            for writer in WRITERS:
                folder = folder_of(name, writer, files)
                call = functools.partial(ours, folder, column, keys)
                times, fastest = race_peers({"ours": call}, folder, column, keys)
                gain, case = times[fastest] / times["ours"], f"{writer}, {layout}"
                gains.setdefault(case, []).append(gain)
                rows[-1][case] = f"{milliseconds(times['ours'])} / {at_least(gain, 0.8)}"
    means = {case: f"{statistics.geometric_mean(ratios):.2f}" for case, ratios in gains.items()}
    overall = statistics.geometric_mean(gain for ratios in gains.values() for gain in ratios)
    return [*rows, {"Distinct count of": f"Geometric mean: {at_least(overall, 1.4)}"} | means]


def other_sources():
    folder, rows = folder_of("events", "pyarrow", 1), []
    for query in COMPARED:
        _, column, keys = QUERIES[query]
        sources = {"Path": str, "Dataset": ds.dataset, "LazyFrame": pl.scan_parquet}
        calls = {
            name: lambda open=open, column=column, keys=keys: ours(open(folder), column, keys)
            for name, open in sources.items()
        }
        times, fastest = race_peers(calls, folder, column, keys)
        rows.append(
            {"Distinct count of": query}
            | {f"{name}, ms": milliseconds(times[name]) for name in sources}
            | {"Fastest peer, ms": f"{milliseconds(times[fastest])} ({fastest})"}
        )
    return rows


def rollup():
    """No peer reads these sketches, so the yardstick is reading the file."""
    events, path, rows = folder_of("events", "pyarrow", 1), files_folder() / "sketches.parquet", []
    monthly = {"by": "born", "every": {"born": "1mo"}}
    for keys in (["born"], ["born", "few"]):
        users = {"users": ("id", dfsketch.DistinctSketch())}
        table = dfsketch.aggregate(events, users, by=keys, progress=False)
        pq.write_table(table, path, row_group_size=len(table) // 8, compression="zstd")
        times = race(
            {
                "`rollup`, ms": functools.partial(dfsketch.rollup, path, **monthly),
                "`pq.read_table`, ms": functools.partial(pq.read_table, path),
            }
        )
        cells = {name: milliseconds(seconds) for name, (seconds, _) in times.items()}
        rows.append({"Sketches": f"{len(table):,}"} | cells)
    return rows
