"""The accessor on group-bys, beside each library's own methods."""

import polars as pl
import pyarrow as pa

import dfsketch  # noqa: F401
from benchmarks import data
from benchmarks.harness import at_least, at_most, best_time, milliseconds, race

VALUE_KINDS = ("int64", "IP strings")


def _tables():
    for kind in VALUE_KINDS:
        for groups in data.GROUP_COUNTS:
            yield (
                kind,
                groups,
                pa.table({**data.keys("dense integer", groups), "v": data.values(kind)}),
            )


def _pandas_row(kind, groups, table):
    frame = table.to_pandas()
    ours, _ = best_time(lambda: frame.groupby("k")["v"].sketch.distinct())
    exact, _ = best_time(lambda: frame.groupby("k")["v"].nunique())
    return {
        "Values": kind,
        "Groups": f"{groups:,}",
        "dfsketch, ms": milliseconds(ours),
        "`nunique`, ms": milliseconds(exact),
        "Speed-up": at_least(exact / ours, {100: 15, 100_000: 4, 1_000_000: 5}[groups]),
    }


def pandas_groupby():
    return [_pandas_row(*case) for case in _tables()]


def _polars_row(kind, groups, table):
    frame, column = pl.from_arrow(table), pl.col("v")
    exprs = (
        column.sketch.distinct(),
        column.implode(),
        column.n_unique(),
        column.approx_n_unique(),
    )
    queries = [lambda expr=expr: frame.group_by("k").agg(expr) for expr in exprs]
    timed = race(dict(enumerate(queries)), budget=2.4, rounds=3)
    ours, implode, exact, approximate = (seconds for seconds, _ in timed.values())
    gain = approximate / ours
    return {
        "Values": kind,
        "Groups": f"{groups:,}",
        "dfsketch, ms": milliseconds(ours),
        "`implode`, ms": milliseconds(implode),
        "`n_unique`, ms": milliseconds(exact),
        "`approx_n_unique`, ms": milliseconds(approximate),
        "Time over `implode`": at_most(ours / implode, 1.3),
        "Speed-up on `approx_n_unique`": at_least(gain, 3) if groups > 100 else f"{gain:.2f}",
    }


def polars_groupby():
    return [_polars_row(*case) for case in _tables()]
