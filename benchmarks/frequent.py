"""The ten most frequent values, beside DuckDB's estimate and Polars' exact count."""

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa

import dfsketch
from benchmarks import data
from benchmarks.harness import at_least, milliseconds, race
from dfsketch._base.threads import thread_count

K = 10
_MANY = 1_000_000


def skewed(rows, vocabulary, seed=0):
    """Scattered integers, of which the i-th most frequent has about 1/i of the first one's rows."""
    ranks = ((vocabulary + 1) ** np.random.default_rng(seed).random(rows)).astype(np.int64)
    return ranks * 2_654_435_761 % 2**32


def _contenders(table, keys):
    frame, connection = pl.from_arrow(table), duckdb.connect(config={"threads": thread_count()})
    connection.from_arrow(table).create("t")
    query = f"select approx_top_k(v, {K}) from t" + " group by k" * len(keys)

    def ours():
        tops = dfsketch.aggregate(
            frame, {"v": ("v", dfsketch.TopSketch())}, by=keys, progress=False
        )
        return tops["v"].sketch.top_values(K)

    def exact():
        counts = frame.lazy().group_by(*keys, "v").len()
        if keys:
            return counts.group_by(keys).agg(pl.col("v", "len").top_k_by("len", K)).collect()
        return counts.top_k(K, by="len").collect()

    return {
        "dfsketch": ours,
        "DuckDB": lambda: connection.sql(query).to_arrow_table(),
        "Polars, exact": exact,
    }


def top_values():
    rows = []
    for kind in ("Integers", "Strings"):
        for vocabulary in (100_000, 10_000_000):
            values = pl.Series(skewed(data.ROWS, vocabulary))
            distinct = values.n_unique()
            values = values if kind == "Integers" else "/catalog/page-" + values.cast(pl.String)
            for groups in (1, 100, 100_000):
                keys = {} if groups == 1 else data.keys("dense integer", groups)
                table = pa.table({**keys, "v": values.to_arrow()})
                timed = race(_contenders(table, list(keys)), budget=1.0, rounds=3)
                ours, duck, exact = (seconds for seconds, _ in timed.values())
                rows.append(
                    {"Values": kind, "Distinct": f"{distinct:,}", "Groups": f"{groups:,}"}
                    | {f"{name}, ms": milliseconds(seconds) for name, (seconds, _) in timed.items()}
                    | {"Speed-up on DuckDB": at_least(duck / ours, 2)}
                    | {
                        "On Polars": at_least(exact / ours, 1)
                        if distinct >= _MANY
                        else f"{exact / ours:.2f}"
                    }
                )
    return rows
