"""Peak memory, each case in a new process. Needs Linux."""

import os
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import data
from benchmarks.harness import at_most, run_python

_PEAK = """
def megabytes(field):
    lines = open("/proc/self/status").read().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6
"""
_SMALL_GROUPS = """
import numpy as np, pandas as pd, dfsketch
keys = np.random.default_rng(0).permutation(3_000_000) // 3
frame = pd.DataFrame({{"k": keys, "v": np.arange(3_000_000)}})
frame[:9].groupby("k")["v"].sketch.{method}().sketch.estimate()
open("/proc/self/clear_refs", "w").write("5")
before = megabytes("VmRSS")
sketches = frame.groupby("k")["v"].sketch.{method}()
print(sketches.array.nbytes / len(sketches), megabytes("VmHWM") - before)
"""
_FROM_PARQUET = """
import dfsketch
users = {{"users": ("v", dfsketch.DistinctSketch())}}
dfsketch.aggregate({path!r}, users, by="k", estimate=True, progress=False)
print(megabytes("VmHWM"))
"""
_IN_DUCKDB = """
import duckdb
duckdb.sql("set enable_progress_bar = false")
duckdb.sql("select k, approx_count_distinct(v) from '{path}' group by k").to_arrow_table()
print(megabytes("VmHWM"))
"""
_EXPRESSION = """
import polars as pl, dfsketch
scan, v = pl.scan_parquet([{path!r}] * 10), pl.col("v")
{query}
print(megabytes("VmHWM"))
"""
_QUERIES = {
    "`group_by`, `.sketch.distinct()`": "scan.group_by('k').agg(v.sketch.distinct()).collect()",
    "`group_by`, `approx_n_unique`": "scan.group_by('k').agg(v.approx_n_unique()).collect()",
    "`select`, `.sketch.distinct()`": "scan.select(v.sketch.distinct()).collect()",
    "`select`, `approx_n_unique`": "scan.select(v.approx_n_unique()).collect()",
    "`aggregate`": "dfsketch.aggregate(scan, {'n': ('v', dfsketch.DistinctSketch())}, by='k')",
}


def small_groups():
    rows = []
    for method, target in (("distinct_sketch", 40), ("f2_sketch", 80)):
        size, peak = run_python(_PEAK + _SMALL_GROUPS.format(method=method))
        rows.append(
            {
                "Method": f"`{method}`",
                "Bytes per sketch, with its offset": at_most(size, target),
                "Extra peak memory, MB": at_most(peak, 300),
            }
        )
    return rows


def _peak(code, **fields):
    """The second run has its kernels."""
    return min(run_python(_PEAK + code.format(**fields))[0] for _ in range(2))


def parquet():
    rows = []
    for kind, groups in (("int64", 100), ("IP strings", 100), ("int64", 1_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            table = pa.table({**data.keys("dense integer", groups), "v": data.values(kind)})
            pq.write_table(table[:1000], tiny := Path(folder) / "tiny.parquet")
            pq.write_table(table, first := Path(folder) / "0.parquet")
            for part in range(1, 10):
                os.link(first, Path(folder) / f"{part}.parquet")
            paths = tiny, first, f"{folder}/?.parquet"
            base, small, large = (_peak(_FROM_PARQUET, path=str(path)) for path in paths)
            peer_base, peer = (_peak(_IN_DUCKDB, path=path) for path in (tiny, first))
        targets = (100, 120) if groups == 100 else (peer / 2, peer / 2)
        rows.append(
            {
                "Values": kind,
                "Groups": f"{groups:,}",
                "1,000 rows": f"{base:,.0f}",
                "10 million rows": "+" + at_most(small - base, round(targets[0]), digits=0),
                "100 million rows": "+" + at_most(large - base, round(targets[1]), digits=0),
                "DuckDB, 1,000 rows": f"{peer_base:,.0f}",
                "DuckDB, 10 million": f"+{peer - peer_base:,.0f}",
            }
        )
    return rows


def expressions():
    with tempfile.TemporaryDirectory() as folder:
        table = pa.table({**data.keys("dense integer", 100), "v": data.values("IP strings")})
        pq.write_table(table, path := str(Path(folder) / "0.parquet"), row_group_size=1 << 17)
        peaks = {
            name: run_python(_PEAK + _EXPRESSION.format(path=path, query=query))[0]
            for name, query in _QUERIES.items()
        }
    return [
        {"Query": name, "Peak, MB": f"{peak:,.0f}", "Bytes a row": f"{peak / 100:.0f}"}
        for name, peak in peaks.items()
    ]
