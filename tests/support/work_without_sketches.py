"""Ordinary pandas, Polars and Dask work. It prints each call's result or error, and its warnings.

The first argument is code to run beforehand.
"""

# ruff: noqa: E402
import sys
import traceback
import warnings

exec(sys.argv[1])

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl

frame = pd.DataFrame(
    {
        "k": [1, 1, 2],
        "t": pd.date_range("2025", periods=3),
        "text": ["soon", "later", "never"],
        "objects": [{1}, None, {2}],
        "sketch": [1.5, 2.5, np.nan],
    }
)
wide = pd.DataFrame(np.ones((2, 120))).astype("Int64")
labelled = pd.Series([3, 5], ["columns", "sketch"])
polars = pl.from_pandas(frame.drop(columns="objects"))
lazy = dd.from_pandas(frame[["k", "sketch"]], npartitions=2)


def warning(values):
    warnings.warn("from a user's function", stacklevel=6)
    return values.iloc[0]


CALLS = [
    lambda: frame.groupby("k")["text"].agg(lambda s: pd.to_datetime(s, errors="coerce").max()),
    lambda: frame.groupby("k")["objects"].agg(warning),
    lambda: frame.groupby("k").agg(lambda s: 1 / 0),
    lambda: frame.groupby("k").agg(n=("text", "nunique"), all=("objects", list)),
    lambda: frame.groupby("k", as_index=False).agg({"text": "sum", "sketch": ["min", "mean"]}),
    lambda: frame.groupby("k").agg("no_such_name"),
    lambda: frame.groupby("k").transform("no_such_name"),
    lambda: frame.groupby("k").sketch.sum(),
    lambda: frame.resample("2D", on="t").sketch.mean(),
    lambda: frame.sketch,
    lambda: frame.agg({"k": "sum", "text": warning}),
    lambda: frame["text"].agg(["min", "mean"]),
    lambda: frame.pivot_table("sketch", "k", "text", lambda s: s.sum(), margins=True),
    lambda: frame.nlargest(1, "text"),
    lambda: frame.rolling(2).sum(),
    lambda: frame.astype("no_such_dtype"),
    lambda: frame.convert_dtypes(dtype_backend="pyarrow").dtypes,
    lambda: wide.groupby(np.zeros(2), as_index=False).agg(lambda s: s.sum()),
    lambda: labelled.groupby([1, 2]).sum(),
    lambda: (type(pd.__loader__).__name__, type(pl.__spec__.loader).__name__),
    lambda: polars.group_by("k", maintain_order=True).agg(pl.col("sketch").sum()),
    lambda: polars.select(pl.col("k").map_elements(lambda k: k + 1, pl.Int64)),
    lambda: polars.select(pl.col("text").cast(pl.Int64)),
    lambda: polars.to_pandas(),
    lambda: lazy["sketch"].sum().compute(),
    lambda: lazy["sketch"].sum(axis=7),
    lambda: lazy.groupby("k").agg({"sketch": ["sum", "mean"]}).compute(),
    lambda: lazy.groupby("k").sketch.sum().compute(),
]

for call in CALLS:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
            print(result, getattr(result, "dtypes", None))
        except Exception as error:
            print(repr(error), [place.name for place in traceback.extract_tb(error.__traceback__)])
    for one in caught:
        print("warning", one.category, one.filename, one.lineno, one.message)
