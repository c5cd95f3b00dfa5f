"""A user's program, which CI checks with `mypy --strict` and pandas' stubs, and a test runs."""

from typing import Any, TypeAlias, assert_type

import pandas as pd
import polars as pl

import dfsketch
from dfsketch import DistinctSketch, F2Sketch, Sketch

Column: TypeAlias = "pd.Series[Any]"

frame = pd.DataFrame({"day": pd.to_datetime(["2025-01-01"] * 2), "user": ["ann", "bob"]})
users = {"users": ("user", DistinctSketch())}

count = assert_type(dfsketch.of(frame["user"]).distinct(), int)
assert_type(dfsketch.of(frame["user"]).f2_sketch(), F2Sketch)
assert_type(dfsketch.of(frame["user"]).top(), pd.DataFrame)
assert_type(dfsketch.of(frame["user"]).top_sketch().top()[0].count, int)
daily = assert_type(dfsketch.of(frame.groupby("day")["user"]).distinct_sketch(), Column)
assert_type(dfsketch.of(daily).merge(), Sketch | None)
assert_type(dfsketch.of(daily).bounds(), pd.DataFrame)
assert_type(dfsketch.of(daily.resample("MS")).merge(), Column)
assert_type(dfsketch.of(frame.groupby("day")).distinct(), pd.DataFrame)

lazy = pl.from_pandas(frame).lazy()
assert_type(dfsketch.of(pl.col("user")).distinct(), pl.Expr)
assert_type(dfsketch.of(pl.Series([1])).top(), pl.DataFrame)
assert_type(DistinctSketch().overlap(DistinctSketch()).both, float)
assert_type(dfsketch.of(pl.Series([1])).f2(), float)
assert_type(dfsketch.of(pl.Series([1])).hash(), pl.Series)

table = assert_type(dfsketch.aggregate(lazy, users, by="day"), pl.DataFrame)
assert_type(dfsketch.aggregate(frame, users, by=["day"], every={"day": "1mo"}), pd.DataFrame)
assert_type(dfsketch.rollup(table, columns={"users": "merge"}, output="pandas"), pd.DataFrame)
assert_type(round(DistinctSketch().update([1]) | DistinctSketch()), int)
