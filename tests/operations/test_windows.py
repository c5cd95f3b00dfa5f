import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from tests.frames.test_accessor import column, distinct
from tests.support.backends import BACKENDS
from tests.support.families import FAMILIES

DAYS = {
    "t": [dt.date(2024, 1, day) for day in (1, 2, 3)],
    "v": column(distinct(*"ab"), distinct(*"bc"), distinct("d")),
}


def estimates(cells):
    return [dfsketch.from_bytes(cell).estimate() for cell in cells]


def test_three_days(backend):
    assert estimates(backend.rows(DAYS, lambda s, _: s.cumulative())) == [2, 3, 4]
    assert estimates(backend.rows(DAYS, lambda s, _: s.rolling(2))) == [2, 3, 3]
    for window in ("2d", "2D", "1d1h", "48 hours", dt.timedelta(days=2), pd.offsets.Hour(48)):
        cells = backend.rows(DAYS, lambda s, col, w=window: s.rolling(w, by=col("t")))
        assert estimates(cells) == [2, 3, 3]


def check_against_the_definition(backend, case, rows, over):
    rng = np.random.default_rng(rows)
    keys = rng.integers(0, 3, rows) if over else np.zeros(rows, int)
    hours = np.cumsum(rng.choice([0, 0, 1, 2, 30], rows, p=[0.2, 0.2, 0.3, 0.28, 0.02]))
    values = [rng.integers(0, 999, rng.integers(0, 9)) for _ in range(rows)]
    is_present = rng.random(rows) < 0.8
    cells = [
        case.of(own) if present else None for own, present in zip(values, is_present, strict=True)
    ]
    data = {"k": keys, "t": pa.array(hours * 3600, pa.timestamp("s")), "v": column(*cells)}
    positions = np.array([np.sum(keys[:row] == keys[row]) for row in range(rows)])
    for call, clock, length in [
        (lambda s, _: s.cumulative(), positions, rows),
        (lambda s, _: s.rolling(1), positions, 1),
        (lambda s, _: s.rolling(40), positions, 40),
        (lambda s, col: s.rolling("3h", by=col("t")), hours, 3),
        (lambda s, col: s.rolling("2d", by=col("t")), hours, 48),
    ]:
        for row, cell in enumerate(backend.rows(data, call, over)):
            ages = clock[row] - clock
            inside = np.flatnonzero(
                (keys == keys[row]) & (ages >= 0) & (ages < length) & is_present
            )
            assert (cell is None) == (len(inside) == 0)
            if cell is not None:
                case.assert_describes(
                    dfsketch.from_bytes(cell), np.concatenate([values[i] for i in inside])
                )


@pytest.mark.parametrize("over", [None, "k"])
def test_every_backend_follows_the_definition(backend, over):

    check_against_the_definition(backend, FAMILIES["f2"], 70, over)


def test_every_family_follows_the_definition(case):
    check_against_the_definition(BACKENDS["pandas-numpy"], case, 280, None)


def test_bad_windows(backend):
    for data, window, message in [
        ({**DAYS, "t": DAYS["t"][::-1]}, "2d", "sorted"),
        ({**DAYS, "t": [*DAYS["t"][:2], None]}, "2d", "missing"),
        (DAYS, "1fortnight", "not a duration"),
        (DAYS, "0d", "positive"),
        (DAYS, 0, "between"),
        (DAYS, 2, "takes no `by`"),
    ]:
        with pytest.raises(ValueError, match=message):
            backend.rows(data, lambda s, col, w=window: s.rolling(w, by=col("t")))
    with pytest.raises(ValueError, match="needs the rows' times"):
        backend.rows(DAYS, lambda s, _: s.rolling("2d"))


def test_pandas_finds_the_times_in_the_index():
    times = pd.DatetimeIndex(DAYS["t"], name="day")
    cells = pd.array(DAYS["v"], dtype="dfsketch")
    for index in (times, times.tz_localize("CET"), times.to_period("D"), DAYS["t"]):
        assert pd.Series(cells, index).sketch.rolling("2D").sketch.estimate().tolist() == [2, 3, 3]
    nested = pd.Series(cells, pd.MultiIndex.from_arrays([["x", None, "x"], times]))
    for by in (None, "day"):
        counts = nested.groupby(level=0).sketch.rolling("3D", by=by).sketch.estimate()
        assert counts.fillna(-1).tolist() == [2, -1, 3]


ONE_VALUE_EACH = pa.array(pd.Series(range(1500)).groupby(level=0).sketch.distinct_sketch())


def test_days_follow_the_calendar(backend):
    midnights = pd.date_range("2025-03-28", periods=5, tz="Europe/Berlin")
    data = {"t": pa.array(midnights), "v": ONE_VALUE_EACH[:5]}
    for window, wanted in [
        *((days, [1, 2, 2, 2, 2]) for days in ("2d", pd.offsets.Day(2), pd.DateOffset(days=2))),
        *((fixed, [1, 2, 2, 3, 3]) for fixed in ("48h", dt.timedelta(days=2))),
    ]:
        cells = backend.rows(data, lambda s, col, w=window: s.rolling(w, by=col("t")))
        assert estimates(cells) == wanted


@pytest.mark.skipif(pl.__version__ < "2", reason="Polars 1 steps over skipped hours differently")
@pytest.mark.parametrize("window", ["1d", "1d12h", "2w", "1mo", "1mo3d", "1q", "1y"])
@pytest.mark.parametrize("zone", ["dates", None, "Europe/Berlin", "America/New_York"])
def test_calendar_windows_hold_the_rows_that_polars_picks(backend, zone, window):
    hours = np.sort(np.random.default_rng(0).integers(0, 24 * 500, 1500))
    times = pl.Series("t", np.datetime64("2023-12-20", "ms") + hours.astype("m8[h]"))
    if zone == "dates":
        times, window = times.dt.date(), window.removesuffix("12h")
    else:
        times = times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        times = times.drop_nulls()
    # Polars' own windows never let their start recede, so ask it for each start.
    starts = times.dt.offset_by(f"-{window}")
    wanted = times.search_sorted(times, "right") - times.search_sorted(starts, "right")
    data = {"t": times.to_arrow(), "v": ONE_VALUE_EACH[: len(times)]}
    cells = backend.rows(data, lambda s, col: s.rolling(window, by=col("t")))
    assert pl.Series(cells).sketch.estimate().to_list() == wanted.to_list()


@pytest.mark.parametrize(
    "window",
    [
        lambda daily: daily.rolling(2).sum(),
        lambda daily: daily.expanding().sum(),
        lambda daily: daily.to_frame().rolling(2).sum(),
        lambda daily: daily.groupby([0, 0, 1]).rolling(2).sum(),
        lambda daily: daily.astype(object).rolling(2).sum(),
    ],
)
def test_pandas_own_windows_warn(window):
    with pytest.warns(dfsketch.SketchWarning, match=r"\.sketch\.rolling") as caught:
        window(pd.Series(DAYS["v"], dtype="dfsketch"))
    assert caught[0].filename == __file__


def window_sizes(backend, times, window):
    data = {"t": pa.array(times), "v": ONE_VALUE_EACH[: len(times)]}
    return estimates(backend.rows(data, lambda s, col: s.rolling(window, by=col("t"))))


@pytest.mark.parametrize("frequency", ["MS", "ME", "BMS", "BME"])
@pytest.mark.parametrize("zone", [None, "America/Asuncion"])
def test_months_are_whole_however_they_are_labelled(backend, frequency, zone):
    labels = pd.date_range("2022-01-01", periods=40, freq=frequency)
    labels = labels.tz_localize(zone, nonexistent="shift_forward")
    for window, months in [("1mo", 1), ("3mo", 3), ("1y", 12)]:
        assert window_sizes(backend, labels, window) == [min(n + 1, months) for n in range(40)]


def test_other_groups_and_later_rows_leave_whole_months_alone(backend):
    times = [*pd.date_range("2025", periods=5, freq="ME"), *pd.to_datetime(["2025-06-15"] * 2)]
    data = {"k": [1] * 6 + [0], "t": pa.array(times), "v": ONE_VALUE_EACH[:7]}
    cells = backend.rows(data, lambda s, col: s.rolling("3mo", by=col("t")), "k")
    assert estimates(cells) == [1, 2, 3, 3, 3, 4, 1]


def test_a_window_that_starts_at_a_skipped_midnight(backend):
    days = pd.date_range("2018-10-01", periods=200)
    days = days.tz_localize("America/Sao_Paulo", nonexistent="shift_forward")
    for length in (1, 7, 120):
        assert window_sizes(backend, days, f"{length}d") == [min(n + 1, length) for n in range(200)]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/New_York"])
def test_windows_at_the_ends_of_the_range(backend, zone):
    hour, last = 3600 * 10**9, 2**63 - 1
    times = pa.array([-last, 25 * hour - last, 0, last - hour, last], pa.timestamp("ns", zone))
    for window, wanted in [
        ("1d", [1, 1, 1, 1, 2]),
        ("1mo", [1, 2, 1, 1, 2]),
        ("400y", [1, 2, 3, 2, 3]),
        ("600y", [1, 2, 3, 4, 5]),
    ]:
        assert window_sizes(backend, times, window) == wanted
