"""A daily table of the 336,776 flights that left New York in 2013 (nycflights13, CC0)."""

import importlib.metadata
import tempfile
from pathlib import Path

import pandas as pd

import dfsketch

# Importing nycflights13 needs pkg_resources, so read its file directly.
package = importlib.metadata.distribution("nycflights13")
flights = pd.read_csv(package.locate_file("nycflights13/data/flights.csv.zip"))
flights["time"] = pd.to_datetime(flights["time_hour"]).dt.tz_convert("America/New_York")

print("One pass over the flights gives a row for each day and airport")
daily = dfsketch.aggregate(
    flights,
    {
        "aircraft": ("tailnum", dfsketch.DistinctSketch()),
        "flights": ("tailnum", "size"),
        "miles": ("distance", "sum"),
    },
    by=["time", "origin"],
    every={"time": "1d"},
)
print(daily.head(6))

with tempfile.TemporaryDirectory() as folder:
    daily.to_parquet(path := Path(folder) / "daily.parquet", compression="zstd")
    print("\nThe stored table rolls up to quarters, with subtotals, and needs the flights no more")
    report = dfsketch.rollup(
        path,
        by=["time", "origin"],
        every={"time": "1q"},
        columns={"aircraft": "merge", "flights": "sum", "miles": "sum"},
        subtotals="rollup",
        output="pandas",
    )
print(report.tail(5))

print("\nIn pandas' own sum, sketches merge while numbers add")
yearly = daily.drop(columns="time").groupby("origin").sum()
yearly["exact"] = flights.groupby("origin")["tailnum"].nunique()
yearly["sum of days"] = daily["aircraft"].sketch.estimate().groupby(daily["origin"]).sum()
print(yearly)

print("\nAircraft seen in the last seven days")
print(daily.groupby("time")["aircraft"].sum().sketch.rolling("7d").tail(3))
