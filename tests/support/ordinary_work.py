"""A dozen calls that a new user makes. It prints their seconds, and how many kernels compiled."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from numba.core import event

import dfsketch

rng, rows = np.random.default_rng(0), 300_000
frame = pd.DataFrame(
    {
        "day": pd.Timestamp("2025") + pd.to_timedelta(rng.integers(0, 30, rows), "D"),
        "country": rng.choice(["de", "fr"], rows),
        "user": rng.integers(0, 10**5, rows),
        "price": rng.random(rows),
    }
)
frame["ip"] = "10.0." + frame["user"].astype(str)

with tempfile.TemporaryDirectory() as folder, event.install_recorder("numba:compile") as compiled:
    frame.to_parquet(path := Path(folder) / "visits.parquet")
    start = time.perf_counter()
    for name in ("ip", "user", "price"):
        frame[name].sketch.distinct()
    frame["user"].sketch.f2()
    frame.groupby("country")["user"].sketch.distinct()
    daily = frame.groupby("day")["ip"].sketch.distinct_sketch()
    daily.sketch.merge()
    daily.sketch.bounds()
    daily.sketch.rolling("7d")
    pl.from_pandas(frame).group_by("country").agg(pl.col("ip").sketch.distinct())
    users = {"users": ("ip", dfsketch.DistinctSketch())}
    dfsketch.rollup(dfsketch.aggregate(path, users, by=["day", "country"]), by="country")
    print(time.perf_counter() - start, len(compiled.buffer))
