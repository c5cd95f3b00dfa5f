"""TPC-H's lineitem table at scale 1: six million rows in one Parquet file, by `tpchgen-cli`."""

import os
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import files
from benchmarks.harness import DOCS, at_least, at_most, milliseconds, wall_time
from dfsketch._base import jit
from dfsketch._engine.build import sorted_rows, token_tables
from dfsketch._engine.pipeline import _Pipeline

QUERIES = {
    "Order keys": ("l_orderkey", []),
    "Comments": ("l_comment", []),
    "Prices": ("l_extendedprice", []),
    "Parts by flag and status": ("l_partkey", ["l_returnflag", "l_linestatus"]),
    "Orders by 2,526 days": ("l_orderkey", ["l_shipdate"]),
    "Parts by 10,000 suppliers": ("l_partkey", ["l_suppkey"]),
}
_SCRIPTS = {
    "dfsketch": "import dfsketch\n"
    "dfsketch.aggregate(path, {'n': ('l_partkey', dfsketch.DistinctSketch())}, by='l_suppkey',"
    " estimate=True)",
    "DuckDB": "import duckdb\n"
    "duckdb.read_parquet(path).aggregate('l_suppkey, approx_count_distinct(l_partkey)').fetchall()",
    "Polars": "import polars as pl\n"
    "pl.scan_parquet(path).group_by('l_suppkey').agg(pl.col('l_partkey').approx_n_unique())"
    ".collect()",
}


def lineitem_folder():
    folder = files.files_folder() / "lineitem"
    if not folder.exists():
        generator = Path(sys.executable).with_name("tpchgen-cli")
        options = ["-s", "1", "--tables=lineitem", "-o", folder]
        subprocess.run([generator, "parquet", *options], check=True, capture_output=True)
    return folder


def lineitem():
    rows, times, gains = [], {}, []
    for query, (column, keys) in QUERIES.items():
        ours = {"dfsketch": partial(files.ours, lineitem_folder(), column, keys)}
        times[query], _ = files.race_peers(
            ours, lineitem_folder(), column, keys, budget=3, rounds=5
        )
        seconds = times[query]
        gains.append(min(seconds["DuckDB"], seconds["Polars"]) / seconds["dfsketch"])
        cells = {name: milliseconds(value) for name, value in seconds.items()}
        rows.append({"Distinct count of": query} | cells | {"Speed": at_least(gains[-1], 0.9)})
    if "--publish" in sys.argv:
        _draw(times)
    mean = at_least(statistics.geometric_mean(gains), 1.5)
    return [*rows, {"Distinct count of": "Geometric mean", "Speed": mean}]


def _draw(times):
    figure, axes = plt.subplots(2, 3, figsize=(9, 4), sharey=True, layout="constrained")
    for axis, (query, seconds) in zip(np.ravel(axes), times.items(), strict=True):
        names = list(seconds)[::-1]
        colours = ["#1b6ca8" if name == "dfsketch" else "#a0a0a0" for name in names]
        bars = axis.barh(names, [1e3 * seconds[name] for name in names], color=colours)
        axis.bar_label(bars, fmt="%.0f", padding=2)
        axis.set(xlim=(0, 1200 * max(seconds.values())), xticks=[])
        axis.set_title(query, fontsize=10, loc="left")
        axis.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle("Milliseconds from a Parquet file to the distinct counts; less is better")
    figure.savefig(DOCS / "figures" / "lineitem.png", dpi=110)


def one_off_script():
    """A whole process for the last query, with the kernels and the bytecode in their caches."""
    start = f"path = {str(lineitem_folder() / 'lineitem.parquet')!r}\n"
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    turns = [[wall_time(start + script, env) for script in _SCRIPTS.values()] for _ in range(8)]
    best = map(min, zip(*turns, strict=True))
    return [{f"{name}, ms": milliseconds(time) for name, time in zip(_SCRIPTS, best, strict=True)}]


def serial_share():
    """On one thread, all time but that of the kernels and reads which other threads could run.

    NumPy and Arrow release the GIL for some of the rest, so this is an upper bound.
    """
    rows = []
    for query, (column, keys) in QUERIES.items():
        call = partial(files.ours, lineitem_folder(), column, keys)
        share = min(_share_of(call) for _ in range(7))
        rows.append({"Distinct count of": query, "Share": at_most(share, 0.1)})
    return rows


def _share_of(call):
    parallel_seconds, depth = 0.0, 0

    def shared(function):
        def run(*arguments, **options):
            nonlocal depth
            depth += 1
            result = function(*arguments, **options)
            depth -= 1
            return result

        return run

    def released(function):
        def run(*arguments):
            nonlocal parallel_seconds
            start, result = time.perf_counter(), function(*arguments)
            parallel_seconds += (time.perf_counter() - start) * bool(depth)
            return result

        return run

    with (
        mock.patch.dict(os.environ, DFSKETCH_NUM_THREADS="1"),
        mock.patch.object(_Pipeline, "_work_on", shared(_Pipeline._work_on)),
        mock.patch.object(sorted_rows, "parallel_map", shared(sorted_rows.parallel_map)),
        mock.patch.object(token_tables, "parallel_map", shared(token_tables.parallel_map)),
        mock.patch.object(jit._Deferred, "__call__", released(jit._Deferred.__call__)),
        mock.patch.object(os, "preadv", released(os.preadv)),
    ):
        start = time.perf_counter()
        call()
        return 1 - parallel_seconds / (time.perf_counter() - start)
