"""Fixed costs: small inputs, threads and start-up."""

import os
import tempfile
import timeit
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import data, peers
from benchmarks.harness import (
    DOCS,
    at_least,
    at_most,
    best_time,
    milliseconds,
    run_python,
    wall_time,
)

_TIMED = "{}\nimport time\nstart = time.perf_counter()\n{}\nprint(time.perf_counter() - start)"


def small_series():
    rows = []
    for kind in ("int64", "IP strings"):
        series = data.values(kind, 1000).to_pandas()
        ours, exact = (
            min(timeit.repeat(call, number=200, repeat=30)) / 200
            for call in (lambda s=series: s.sketch.distinct(), series.nunique)
        )
        rows.append(
            {
                "Values": kind,
                "dfsketch, µs": f"{1e6 * ours:.0f}",
                "`nunique`, µs": f"{1e6 * exact:.0f}",
                "Ratio": at_most(ours / exact, 3),
            }
        )
    return rows


def threads():
    cases = {
        f"Whole column, {kind}": data.values(kind).to_pandas().sketch.distinct
        for kind in ("int64", "IP strings")
    }
    for groups in data.GROUP_COUNTS:
        table = pa.table({**data.keys("dense integer", groups), "v": data.values("int64")})
        cases[f"`aggregate`, {groups:,} groups"] = peers.aggregate(table, ["k"])
    rows = []
    for name, function in cases.items():
        times = {"1": [], "2": []}
        for count in [*times] * 3:
            with mock.patch.dict(os.environ, DFSKETCH_NUM_THREADS=count):
                times[count].append(best_time(function, budget=0.5)[0])
        one, two = map(min, times.values())
        rows.append(
            {
                "Work": name,
                "1 thread, ms": milliseconds(one),
                "2 threads, ms": milliseconds(two),
                "Speed-up": at_least(one / two, 1.7),
            }
        )
    return rows


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        path, env = Path(folder) / "strings.parquet", {**os.environ, "NUMBA_CACHE_DIR": folder}
        pq.write_table(pa.table({"v": data.values("IP strings")}), path)
        first_call = _TIMED.format(
            "import pandas as pd, dfsketch\ns = pd.Series(['a'])", "s.sketch.distinct()"
        )
        (cold,) = run_python(first_call, env)
        (warm,) = min(run_python(first_call, env) for _ in range(7))
        with tempfile.TemporaryDirectory() as empty:
            work = (DOCS.parent / "tests" / "support" / "ordinary_work.py").read_text()
            dozen, _ = run_python(work, {**env, "NUMBA_CACHE_DIR": empty})
        (numba,) = min(run_python(_TIMED.format("", "import numba"), env) for _ in range(7))
        read = f"import pandas as pd\ns = pd.read_parquet({str(path)!r})['v']\n"
        ours, exact = (
            min(wall_time(read + count, env) for _ in range(5))
            for count in ("import dfsketch\ns.sketch.distinct()", "s.nunique()")
        )
    cases = [
        ("First `distinct()` after installing", cold, "`import numba`", numba, 20),
        ("A dozen ordinary calls after installing", dozen, "`import numba`", numba, 30),
        ("First `distinct()` in a new process", warm, "`import numba`", numba, 3),
        ("A script on 10 million strings", ours, "the same with `nunique`", exact, 1),
    ]
    return [
        {
            "Work": name,
            "ms": milliseconds(ours),
            "Beside": peer,
            "Its ms": milliseconds(other),
            "Ratio": at_most(ours / other, target),
        }
        for name, ours, peer, other, target in cases
    ]
