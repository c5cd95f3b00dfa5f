"""Periods in several zones, across clock changes, and at the ends of each type's range."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dfsketch import SketchWarning, aggregate
from tests.support.tables import put, rows

SIZE = {"n": ("t", "size")}


def sizes(source, period):
    return aggregate(source, SIZE, by="t", every={"t": period}, output="pyarrow")


def in_zones(*zones):
    """One instant, on 1 January in UTC and on 2 January in Tokyo."""
    instant = pd.to_datetime(["2025-01-01 20:00"], utc=True)
    return [pd.DataFrame({"t": instant.tz_convert(zone)}) for zone in zones]


def lazily(frames, meta):
    return dd.from_delayed(list(map(dask.delayed, frames)), meta, verify_meta=False)


def test_all_batches_are_cut_in_the_first_ones_zone(tmp_path):
    frames = in_zones("Asia/Tokyo", "UTC")
    for number, frame in enumerate([frames[1][:0], *frames]):
        put(tmp_path / f"{number}.parquet", t=pa.array(frame["t"]))
    for source in (frames, tmp_path, map(pl.from_pandas, frames), lazily(frames, frames[0][:0])):
        with pytest.warns(SketchWarning, match="Asia/Tokyo in some batches and UTC"):
            found = sizes(source, "1d")
        assert rows(found) == [(pd.Timestamp("2025-01-02", tz="Asia/Tokyo"), 2)]
        assert found["t"].type.tz == "Asia/Tokyo"


def test_a_batch_without_times_does_not_choose_the_zone(tmp_path):
    blank, frame = in_zones("UTC", "Asia/Tokyo")
    frames = [blank.shift(), frame]
    for number, part in enumerate(frames):
        part.to_parquet(tmp_path / f"{number}.parquet")
    for source in (frames, tmp_path):
        day = pd.Timestamp("2025-01-02", tz="Asia/Tokyo")
        assert rows(sizes(source, "1d")) == [(day, 1), (None, 1)]


def test_objects_of_several_zones_are_warned_of():
    with pytest.warns(SketchWarning, match="cut in UTC"):
        assert sizes(pd.concat(in_zones("Asia/Tokyo", "UTC")), "1d")["n"].to_pylist() == [2]


def test_zones_that_dask_does_not_declare_are_warned_of():
    frames = in_zones("Asia/Tokyo", "UTC")
    with pytest.warns(SketchWarning, match="time zone"):
        sizes(lazily(frames, pd.DataFrame({"t": []})), "1d")


def test_a_fixed_offset():
    assert rows(sizes(in_zones("-03:30"), "1d")) == [(pd.Timestamp("2025-01-01 03:30Z"), 1)]


def test_zones_whose_periods_agree_pass():
    assert sizes(in_zones("UTC", "Etc/UTC"), "1d")["n"].to_pylist() == [2]
    assert sizes(in_zones("UTC", "Asia/Tokyo"), "1h")["n"].to_pylist() == [2]


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo", "-08:00"])
@pytest.mark.parametrize("period", ["1ms", "1h", "1d", "1w", "1mo", "1y"])
def test_the_first_and_the_last_nanosecond(zone, period):
    ticks = np.array([1 - 2**63, 0, 2**63 - 1])
    frame = pa.table({"t": pa.array(ticks, pa.timestamp("ns", zone))}).to_pandas()
    wanted = sizes(pa.table({"t": pa.array(ticks // 1000, pa.timestamp("us", zone))}), period)
    for source in (
        frame,
        [frame[1:], frame[:1]],
        pl.from_pandas(frame) if zone != "-08:00" else frame,
    ):
        found = pa.table(aggregate(source, SIZE, by="t", every={"t": period}))
        starts = found["t"].cast(pa.timestamp("us", zone))
        assert starts.equals(wanted["t"])
        ages = ticks // 1000 - starts.cast(pa.int64()).to_numpy()
        assert ((ages >= 0) & (ages < 366 * 86_400 * 10**6)).all()


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.date64(), pa.timestamp("s"), pa.timestamp("s", "CET")]
)
def test_a_start_that_no_unit_reaches_is_refused(kind):
    lowest = pa.array([1 - 2 ** (kind.bit_width - 1)], f"int{kind.bit_width}").view(kind)
    with pytest.raises(OverflowError, match="range"):
        sizes(pa.table({"t": lowest}), "1y")


@pytest.mark.parametrize(
    ("zone", "change", "periods"),
    [
        ("Europe/Berlin", "2025-03-30 01:00", ["45m", "50m", "2h", "150m"]),
        ("Australia/Lord_Howe", "2025-10-04 15:30", ["1h", "45m", "2h"]),
        ("Pacific/Apia", "2011-12-30 10:00", ["7h", "1d", "2d", "3d"]),
        ("America/Asuncion", "2023-10-01 04:00", ["1d", "1mo", "1q"]),
    ],
)
def test_a_period_whose_start_is_skipped_starts_with_its_first_instant(zone, change, periods):
    times = pd.Timestamp(change, tz="UTC") + pd.to_timedelta(np.arange(-5000, 5000), "min")
    table = pa.table({"t": times.tz_convert(zone)})
    for period in periods:
        found = aggregate(table, {"first": ("t", "min")}, by="t", every={"t": period})[1:]
        assert len(found) and found["t"].equals(found["first"])
