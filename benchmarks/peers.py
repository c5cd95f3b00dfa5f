"""Each contender, ready to count column v of its own in-memory copy of a table."""

import datafusion
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa

import dfsketch
from dfsketch._base.threads import thread_count

EXACT = "Polars `n_unique`"
APPROXIMATE = "Polars `approx_n_unique`"


def _sql(function, keys):
    listed = ", ".join(keys)
    return (
        f"select {listed}, {function}(v) v from t group by {listed}"
        if keys
        else f"select {function}(v) v from t"
    )


def _duckdb(table, keys):
    connection = duckdb.connect(config={"threads": thread_count()})
    connection.from_arrow(table).create("t")
    return lambda: connection.sql(_sql("approx_count_distinct", keys)).to_arrow_table()


def _datafusion(table, keys):
    context = datafusion.SessionContext()
    batches = table.to_batches(8192)
    context.register_record_batches(
        "t", [batches[i :: thread_count()] for i in range(thread_count())]
    )
    return lambda: context.sql(_sql("approx_distinct", keys)).to_arrow_table()


def _polars(table, keys, expr):
    frame = pl.from_arrow(table)
    return (lambda: frame.group_by(keys).agg(expr)) if keys else (lambda: frame.select(expr))


def _pandas(table, keys):
    frame = table.to_pandas()
    return (
        (lambda: frame.groupby(keys)["v"].nunique().reset_index()) if keys else frame["v"].nunique
    )


def datasketches_loop(sketch, values):
    """The binding takes one Python value for each call."""
    update = sketch.update
    for value in values:
        update(value)
    return sketch.get_estimate()


PEERS = {
    "pandas `nunique`": _pandas,
    EXACT: lambda table, keys: _polars(
        table,
        keys,
        pl.col("v").drop_nulls().n_unique() if table["v"].null_count else pl.col("v").n_unique(),
    ),
    APPROXIMATE: lambda table, keys: _polars(table, keys, pl.col("v").approx_n_unique()),
    "DuckDB": _duckdb,
    "DataFusion": _datafusion,
}


def aggregate(table, keys):
    users = {"v": ("v", dfsketch.DistinctSketch())}
    return lambda: dfsketch.aggregate(table, users, by=keys, estimate=True, progress=False)


def counts(result, keys=()):
    """Any contender's result as a vector, in the order of the keys."""
    if np.isscalar(result):
        return np.array([float(result)])
    frame = pl.DataFrame(pa.table(result))
    return (frame.sort(keys) if keys else frame)["v"].to_numpy().astype(float)


def relative_error(found, exact):
    return float(np.sqrt(np.mean((found / exact - 1) ** 2)))
