"""This checkout beside an earlier commit: `python -m benchmarks.regressions <commit> [word ...]`.

Each version runs in a process of its own, and the two take turns on every case whose name has one
of the words. The cases use public names only.
"""

import contextlib
import os
import subprocess
import sys
from functools import partial

import pandas as pd
import polars as pl
import pyarrow as pa

import dfsketch
from benchmarks import columns, data, files, frequent, groups, peers, stored
from benchmarks.harness import DOCS, at_most, best_time

_TURNS = 4
_SERVE = "from benchmarks.regressions import serve; serve()"


def _table(values, keys, count):
    return pa.table({**data.keys(keys, count), "v": data.values(values)})


def _whole(dtype, rows, distinct):
    values = pl.Series(data.identifiers(rows) % distinct)
    return columns.FLAT_DTYPES[dtype](values).sketch.distinct


def _grouped(values, keys, count):
    table = _table(values, keys, count)
    return peers.aggregate(table, table.column_names[:-1])


def _measured(measures, count):
    table = _table("int64", "dense integer", count)
    table = table.append_column("skewed", pa.array(frequent.skewed(len(table), 100_000)))
    return partial(dfsketch.aggregate, table, measures, by="k" if count > 1 else None)


def _in_pandas(count):
    frame = _table("IP strings", "dense integer", count).to_pandas()
    return lambda: frame.groupby("k")["v"].sketch.distinct()


def _in_polars(count):
    frame = pl.from_arrow(_table("int64", "dense integer", count))
    return lambda: frame.group_by("k").agg(pl.col("v").sketch.distinct())


def _from_files(query, writer, count):
    name, column, keys = files.QUERIES[query]
    return partial(files.ours, files.folder_of(name, writer, count), column, keys)


def _on_sketches(work):
    column = stored.dense_sketches(dfsketch.DistinctSketch(), 3650)
    return partial(work, column.set_axis(pd.date_range("2015", periods=len(column))))


def _cases():
    """Each name, with a function that prepares the call to time."""
    for rows in (1000, 10**5, 10**6, 10**7):
        for dtype in columns.FLAT_DTYPES:
            for shape, distinct in (("few", 3000), ("many", 2**32)):
                yield f"column: {rows:,} {dtype}, {shape}", partial(_whole, dtype, rows, distinct)
    for kind in columns.KINDS[1:-1]:
        yield f"column: {kind}", lambda kind=kind: data.values(kind).to_pandas().sketch.distinct
    for count in data.GROUP_COUNTS:
        for values, keys in groups.CASES:
            yield f"groups: {values} by {count:,} {keys}", partial(_grouped, values, keys, count)
        yield f"accessor: pandas, {count:,} groups", partial(_in_pandas, count)
        yield f"accessor: Polars, {count:,} groups", partial(_in_polars, count)
    measures = {"top": ("skewed", dfsketch.TopSketch()), "sum": ("v", "sum"), "max": ("v", "max")}
    for family in (dfsketch.F2Sketch, dfsketch.HllSketch, dfsketch.ThetaSketch):
        measures[family.__name__] = "v", family()
    measures["BigQuerySketch"] = "v", dfsketch.BigQuerySketch()
    for name, measure in measures.items():
        for count in (1, 100, 100_000):
            yield f"measure: {name}, {count:,} groups", partial(_measured, {"m": measure}, count)
    for query in files.QUERIES:
        for writer, count in (("pyarrow", 1), ("DuckDB", 1), ("Polars", 1000)):
            yield (
                f"files: {query}, {count:,} of {writer}",
                partial(_from_files, query, writer, count),
            )
    for name, work in {
        "merge": dfsketch.merge,
        "rolling": lambda column: column.sketch.rolling("7D"),
        "rollup": lambda column: dfsketch.rollup(column.to_frame("users")),
    }.items():
        yield f"stored: {name}", partial(_on_sketches, work)


def serve():
    """Answer each name on standard input with the seconds of that case."""
    cases, current = dict(_cases()), None
    for line in sys.stdin:
        if line != current:
            current, call = line, cases[line.strip()]()
        print(best_time(call, budget=0.15, repeats=200)[0], flush=True)


def _server(package_folder):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([package_folder, str(DOCS.parent)])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-P", "-c", _SERVE], env=env, text=True, **pipes)


def _seconds(server, name):
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def compare(commit, *words):
    with contextlib.ExitStack() as stack:
        # A folder that outlives the run keeps that version's compiled kernels too.
        folder = files.files_folder() / f"dfsketch-{commit}"
        if not folder.exists():
            archive = subprocess.check_output(["git", "archive", commit, "dfsketch"])
            folder.mkdir(parents=True)
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        servers = [stack.enter_context(_server(str(path))) for path in (folder, DOCS.parent)]
        for name, _ in _cases():
            if not words or any(word in name for word in words):
                turns = [[_seconds(server, name) for server in servers] for _ in range(_TURNS)]
                before, now = map(min, zip(*turns, strict=True))
                times = f"{1e3 * before:9.3f} ms {1e3 * now:9.3f} ms"
                print(f"{name:66} {times}  {at_most(now / before, 1.15)}", flush=True)


if __name__ == "__main__":
    compare(*sys.argv[1:])
