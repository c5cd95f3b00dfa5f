"""Work on stored sketches."""

from functools import partial

import datasketches
import numpy as np
import pandas as pd
import polars as pl

import dfsketch
from benchmarks.harness import at_least, at_most, best_time, milliseconds, race


def dense_sketches(template, count):
    values = pd.Series(np.arange(100 * 50_000))
    sketches = values.groupby(values % 100).sketch.build(template)
    return sketches.take(np.arange(count) % 100).reset_index(drop=True)


def merging():
    column = dense_sketches(dfsketch.DistinctSketch(), 10_000)
    images = dense_sketches(dfsketch.HllSketch(14), 10_000).sketch.to_datasketches().tolist()

    def unite():
        union = datasketches.hll_union(14)
        for image in images:
            union.update(datasketches.hll_sketch.deserialize(image))
        return union.get_estimate()

    theirs, _ = best_time(unite)
    containers = {
        "pandas column": column,
        "Polars column": pl.Series(column),
        "list of bytes": column.astype(bytes).tolist(),
    }
    rows = []
    for name, cells in containers.items():
        ours, _ = best_time(lambda cells=cells: dfsketch.merge(cells).estimate())
        rows.append(
            {
                "Stored as": name,
                "dfsketch, ms": milliseconds(ours),
                "`datasketches`, ms": milliseconds(theirs),
                "Speed-up": at_least(theirs / ours, 3),
            }
        )
    return rows


def overlaps():
    thirds = dense_sketches(dfsketch.DistinctSketch(), 10_002)
    first, shared, last = (thirds[at : at + 10_000].reset_index(drop=True) for at in range(3))
    left, right = first.sketch.merge_with(shared), last.sketch.merge_with(shared)
    timed = race(
        {
            "`overlap`": lambda: left.sketch.overlap(right),
            "`merge_with` and `estimate`": lambda: left.sketch.merge_with(right).sketch.estimate(),
        }
    )
    overlap, union = (seconds for seconds, _ in timed.values())
    times = {f"{name}, ms": milliseconds(seconds) for name, (seconds, _) in timed.items()}
    return [times | {"Ratio": at_most(overlap / union, 10)}]


def windows():
    days = dense_sketches(dfsketch.DistinctSketch(), 3650).set_axis(
        pd.date_range("2015", periods=3650)
    )
    timed = race({window: partial(days.sketch.rolling, window) for window in ("7D", "365D")})
    week, year = (seconds for seconds, _ in timed.values())
    return [
        {
            "7 days, ms": milliseconds(week),
            "365 days, ms": milliseconds(year),
            "Ratio": at_most(year / week, 1.5),
        }
    ]
