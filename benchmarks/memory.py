"""Peak memory, each case in a new process. Needs Linux."""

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
import time, pyarrow as pa, dfsketch
users = {{"users": ("v", dfsketch.DistinctSketch())}}
dfsketch.aggregate([pa.table({{"k": [1, 2] * 9999, "v": range(19998)}})] * 2, users, by="k")
start = time.perf_counter()
dfsketch.aggregate({path!r}, users, by="k", progress=False)
print(time.perf_counter() - start, megabytes("VmHWM"))
"""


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


def parquet():
    with tempfile.TemporaryDirectory() as folder:
        for part in range(10):
            table = {
                **data.keys("dense integer", 1000),
                "v": data.identifiers(data.ROWS) + (part << 32),
            }
            pq.write_table(pa.table(table), Path(folder) / f"{part}.parquet")
        small, large = (
            min(
                run_python(_PEAK + _FROM_PARQUET.format(path=str(Path(folder) / name)))
                for _ in range(3)
            )
            for name in ("0.parquet", "*.parquet")
        )
    return [
        {
            "Measure": name,
            "10 million rows": f"{low:.2f}",
            "100 million rows": f"{high:.2f}",
            "Ratio": at_most(high / low, target),
        }
        for name, low, high, target in zip(
            ("Seconds", "Peak memory, MB"), small, large, (10, 1.2), strict=True
        )
    ]
