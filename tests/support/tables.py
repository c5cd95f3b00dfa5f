"""Helpers for the tests of `aggregate` and `rollup`."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import dfsketch
from tests.support.backends import plain

DISTINCT = {"n": ("v", dfsketch.DistinctSketch())}
# F2 keeps every hash whole, and also shows a row that was read twice.
EXACT = {"n": ("v", dfsketch.F2Sketch())}


def rows(table):
    if isinstance(table, pd.DataFrame):
        return [tuple(map(plain, row)) for row in table.itertuples(index=False)]
    if isinstance(table, pl.DataFrame):
        return table.rows()
    return [tuple(row.values()) for row in table.to_pylist()]


def counts(source, by=None, measures=DISTINCT, **options):
    return rows(dfsketch.aggregate(source, measures, by=by, estimate=True, **options))


def every_source(table, folder):
    """The rows of an Arrow table from each library, and from a file in several row groups."""
    import dask
    import dask.dataframe as dd
    import duckdb

    path = folder / "table.parquet"
    pq.write_table(table, path, row_group_size=2)
    yield from (table, path, table.to_batches(2), pl.from_arrow(table), pl.scan_parquet(path))
    yield duckdb.connect().from_arrow(table)
    yield (frame := table.to_pandas(types_mapper=pd.ArrowDtype))
    with dask.config.set({"dataframe.convert-string": False}, scheduler="sync"):
        yield dd.from_pandas(frame, npartitions=2)


def put(path, **columns):
    """Write a Parquet file, and the folders above it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path
