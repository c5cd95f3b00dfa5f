"""`time_zone` and `week_start`."""

import datetime as dt
import zoneinfo

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from tests.support.tables import every_source, rows

SIZE = {"n": ("t", "size")}


def quarter_hours(day, zone="UTC"):
    start = pd.Timestamp(day, tz="UTC") - pd.Timedelta(days=9)
    return pd.DataFrame({"t": pd.date_range(start, periods=96 * 18, freq="15min").tz_convert(zone)})


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("America/New_York", "2025-03-09", 23),
        ("America/New_York", "2025-11-02", 25),
        ("America/Sao_Paulo", "2018-11-04", 23),  # It had no midnight.
        ("Asia/Kolkata", "2025-01-31", 24),
        ("Australia/Lord_Howe", "2025-04-06", 24.5),
    ],
)
def test_days(zone, day, hours, tmp_path):
    frame = quarter_hours(day)
    local = frame["t"].dt.tz_convert(zone)
    wanted = local.groupby(local.dt.date).agg(["min", "size"])[1:]
    assert wanted["size"][dt.date.fromisoformat(day)] == 4 * hours
    for source in (frame, pl.from_pandas(frame), dd.from_pandas(frame, 3)):
        found = dfsketch.aggregate(
            source, SIZE, by="t", every={"t": "1d"}, time_zone=zone, output="pandas"
        )
        assert str(found["t"].dt.tz) == zone
        assert rows(found)[1:] == rows(wanted)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Kathmandu", "Australia/Lord_Howe"])
@pytest.mark.parametrize("period", ["1h", "1d", "1w", "1mo"])
def test_periods_are_those_of_polars(zone, period):
    frame = pl.from_pandas(quarter_hours("2025-03-09"))
    starts = pl.col("t").dt.convert_time_zone(zone).dt.truncate(period)
    wanted = frame.group_by(starts).len().sort("t")
    found = dfsketch.aggregate(frame, SIZE, by="t", every={"t": period}, time_zone=zone)
    assert found["t"].dtype == wanted["t"].dtype
    assert found.rows() == wanted.rows()


@pytest.mark.parametrize("day", ["monday", "Sunday", "saturday", "thursday"])
def test_weeks_are_those_of_polars(day):
    frame = pl.from_pandas(quarter_hours("2025-11-02", "America/New_York"))
    wanted = frame.group_by_dynamic("t", every="1w", start_by=day.lower()).agg(pl.len())
    options = {"by": "t", "every": {"t": "1w"}, "week_start": day}
    assert dfsketch.aggregate(frame, SIZE, **options).rows() == wanted.rows()
    days = dfsketch.aggregate(frame.select(pl.col("t").dt.date()), SIZE, by="t")
    weeks = dfsketch.rollup(days, columns={"n": "sum"}, **options)
    assert weeks.rows() == [(start.date(), size) for start, size in wanted.rows()]


def test_every_source_gives_keys_in_the_zone(tmp_path):
    table = pa.table({"t": pa.array([0, 6 * 3600, None], pa.timestamp("s", "UTC"))})
    zone = zoneinfo.ZoneInfo("America/New_York")
    days = [dt.datetime(1969, 12, 31, tzinfo=zone), dt.datetime(1970, 1, 1, tzinfo=zone), None]
    for source in every_source(table, tmp_path):
        found = dfsketch.aggregate(source, SIZE, by="t", every={"t": "1d"}, time_zone=zone)
        if isinstance(found, dd.DataFrame):
            assert str(found.dtypes["t"].tz) == zone.key
            found = found.compute()
        assert rows(found) == [(day, 1) for day in days]
        assert str(rows(found)[0][0].tzinfo) == zone.key


def test_a_named_zone_settles_mixed_ones():
    times = [pd.Timestamp("2025-01-01 20:00", tz=zone) for zone in ("UTC", "Asia/Tokyo")]
    blank = pd.DataFrame({"t": pd.to_datetime([None])})
    for source in ([pd.DataFrame({"t": [time]}) for time in times], [pd.DataFrame({"t": times})]):
        options = {"by": "t", "every": {"t": "1d"}, "time_zone": "+01:00"}
        found = dfsketch.aggregate([blank, *source], SIZE, **options)
        assert rows(found) == [(pd.Timestamp("2025-01-01T00:00+01:00"), 2), (None, 1)]


@pytest.mark.parametrize("time", [dt.datetime(2025, 1, 1), dt.date(2025, 1, 1)])
def test_a_column_without_a_zone(time, tmp_path):
    for source in every_source(pa.table({"t": [time]}), tmp_path):
        with pytest.raises(TypeError, match=r"column 't' is .*tz_localize.*replace_time_zone"):
            dfsketch.aggregate(source, SIZE, by="t", every={"t": "1d"}, time_zone="UTC")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_zone": "Mars/Olympus"}, "not a known zone"),
        ({"time_zone": ""}, "not a known zone"),
        ({"time_zone": "UTC", "every": None}, "needs every"),
        ({"week_start": 0}, "week_start must be one of .*'sunday'"),
    ],
)
def test_slips(options, message):
    with pytest.raises(ValueError, match=message):
        dfsketch.aggregate(quarter_hours("2025"), SIZE, by="t", **{"every": {"t": "1d"}} | options)


def test_an_offset_that_polars_lacks():
    times = pa.table({"t": pa.array([0], pa.timestamp("s", "UTC"))})
    options = {"by": "t", "every": {"t": "1d"}, "time_zone": "+05:30"}
    with pytest.raises(ValueError, match=r"Polars has no time zone \+05:30"):
        dfsketch.aggregate(times, SIZE, **options, output="polars")
