"""What the conveniences cost, and a result too large for one Dask worker."""

import tempfile
import time
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

import dfsketch
from benchmarks import data
from benchmarks.harness import at_least, at_most, milliseconds, race

USERS = {"users": ("v", dfsketch.DistinctSketch())}
WORKER_BYTES = 1 << 30


def _row(name, plain, convenient, target):
    (before, _), (after, _) = race({"plain": plain, "convenient": convenient}, 3).values()
    times = {"Without, ms": milliseconds(before), "With, ms": milliseconds(after)}
    return {"Convenience": name} | times | {"Ratio": at_most(after / before, target)}


def conveniences():
    rows = []
    for groups in (100, 100_000):
        sent = np.random.default_rng(3).integers(0, 10**6, data.ROWS)
        keys = data.keys("dense integer", groups)
        table = pa.table({**keys, "v": data.values("int64"), "sent": sent})
        run = partial(dfsketch.aggregate, table, by="k", progress=False)
        measures = USERS | {"hits": ("v", "size"), "sent": ("sent", "sum")}
        name = f"A size and a sum in `aggregate`, {groups:,} groups"
        rows.append(_row(name, partial(run, USERS), partial(run, measures), 1.2))
    frame = table.to_pandas()
    return [
        *rows,
        _row(
            f'`agg` with `"sketch.distinct"`, {groups:,} groups',
            lambda: frame.groupby("k")["v"].sketch.distinct(),
            lambda: frame.groupby("k").agg(users=("v", "sketch.distinct")),
            1.2,
        ),
    ]


def _partition(number, rows=2_000_000):
    values = np.arange(number * rows, (number + 1) * rows)
    return pd.DataFrame({"k": values // 40, "v": values})


def split_out():
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    frame = dd.from_map(_partition, range(48), meta=_partition(0, 0))
    with (
        LocalCluster(2, threads_per_worker=1, memory_limit=WORKER_BYTES, **options) as cluster,
        Client(cluster),
        tempfile.TemporaryDirectory() as folder,
    ):
        start = time.perf_counter()
        measures = {"skew": ("v", dfsketch.F2Sketch())}
        dfsketch.aggregate(frame, measures, by="k", split_out=48).to_parquet(folder)
        seconds, written = time.perf_counter() - start, ds.dataset(folder)
        size = sum(batch.nbytes for batch in written.to_batches(columns=["skew"]))
        groups = written.count_rows()
    return [
        {
            "Groups": f"{groups:,}",
            "Sketches, MB": f"{size / 1e6:,.0f}",
            "Over a worker's limit": at_least(size / WORKER_BYTES, 1),
            "Seconds": f"{seconds:.0f}",
        }
    ]
