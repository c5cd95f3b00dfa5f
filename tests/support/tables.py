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


def put(path, **columns):
    """Write a Parquet file, and the folders above it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path
