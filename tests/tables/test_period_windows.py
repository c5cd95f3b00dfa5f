"""`window=`, against `aggregate` on the rows of each window."""

import datetime as dt
import random

import dask
import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import Measure
from dfsketch._aggregate import period_windows
from tests.support.families import FAMILIES
from tests.support.tables import every_source, put, rows
from tests.tables.test_differential import FIRST_SEED, ROUNDS

DAY = dt.date(2025, 1, 30)
USERS = {"users": ("user", "sketch.distinct")}
VISITS = pa.table(
    {
        "day": [DAY + dt.timedelta(days) for days in (0, 0, 1, 4)],
        "k": ["a", "b", "a", "a"],
        "user": [1, 2, 3, 1],
    }
)
MEASURES = {
    "sketch": ("user", dfsketch.DistinctSketch(4)),
    "f2": Measure("user", "sketch.f2", where={"k": "a"}),
    "top": ("user", "sketch.top"),
    "last": ("name", "max"),
    **{how: ("amount", how) for how in ("size", "count", "sum", "mean", "min")},
}
# A zone, a time near which its clocks change, and the hours that the rows spread over.
CLOCKS = [
    (None, "2024-02-27"),
    ("America/Sao_Paulo", "2018-11-04 03:00"),
    ("America/New_York", "2025-11-02 06:00"),
    ("Australia/Lord_Howe", "2025-04-05 15:00"),
]
WINDOWS = [
    *(("1h", "3h", 9), ("30m", "cumulative", 4), ("1h", "1d", 20), ("1d", "7d", 200)),
    *(("1d", "1d", 60), ("2d", "1mo", 600), ("1w", "3w", 900), ("1mo", "3mo", 4000)),
]


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + ROUNDS // 2))
def test_each_row_is_the_aggregate_of_its_window(seed, monkeypatch):
    monkeypatch.setattr(period_windows, "_TASK_WINDOWS", 5)
    rng = random.Random(seed)
    (zone, middle), (every, length, hours) = CLOCKS[seed // 8 % 4], WINDOWS[seed % 8]
    middle, count = pd.Timestamp(middle, tz=zone and "UTC"), rng.choice([3, 40])
    times = [middle + pd.Timedelta(minutes=rng.randint(-60, 60) * hours) for _ in range(count)]
    raw = pl.DataFrame(
        {
            "t": pl.Series(times).dt.convert_time_zone(zone) if zone else times,
            "k": rng.choices(["a", "b", None], k=count),
            "user": rng.choices(range(9), k=count),
            "name": rng.choices("xyz", k=count),
            "amount": pl.Series(rng.choices([0.5, -2.0, 1e20, None], k=count), dtype=pl.Float64),
        }
    )
    by = rng.choice([["t"], ["t", "k"], ["k", "t"]])
    options = {"by": by, "every": {"t": every}, "window": {"t": length}}
    found = dfsketch.aggregate([raw[:2], raw[2:]], MEASURES, **options)

    # Every quarter of an hour between the rows, cut, gives every period.
    quarters = pl.datetime_range(raw["t"].min(), raw["t"].max(), "15m", eager=True)
    clock = pl.DataFrame({"t": pl.concat([quarters, raw["t"]])})
    periods = dfsketch.aggregate(clock, {"n": ("t", "size")}, by="t", every={"t": every})
    grid = periods.join(raw.select("k").unique(), how="cross") if "k" in by else periods
    assert found.select(by).equals(grid.select(by).sort(by, nulls_last=True))
    raw = raw.sort("t").join_asof(periods.with_columns(start="t"), on="t")
    for row in rng.sample(found.to_dicts(), min(len(found), 12)):
        end = pl.Series([row["t"]], dtype=raw["t"].dtype)
        inside = raw.filter(
            pl.col("start") <= end[0]
            if zone is None
            else pl.col("start").dt.epoch() <= end.dt.epoch()[0]
        )
        if length != "cumulative":
            inside = inside.filter(pl.col("start").dt.epoch() > earlier(end, length))
        if "k" in by:
            inside = inside.filter(pl.col("k").eq_missing(row["k"]))
        assert {name: row[name] for name in MEASURES} == dfsketch.aggregate(inside, MEASURES).row(
            0, named=True
        )


def earlier(end, length):
    """In microseconds since 1970."""
    time = end.to_pandas()[0]
    if length.endswith("h"):
        return (time - pd.Timedelta(length)).value // 1000
    unit = {"d": "days", "w": "weeks", "mo": "months"}[length[1:]]
    local = time.tz_localize(None) - pd.DateOffset(**{unit: int(length[0])})
    return local.tz_localize(time.tz, True, "shift_forward").value // 1000


def test_dates_on_every_source(tmp_path):
    wanted = [(DAY + dt.timedelta(days), users) for days, users in enumerate([2, 3, 1, 0, 1])]
    for source in every_source(VISITS, tmp_path):
        found = dfsketch.aggregate(source, USERS, by="day", window={"day": "2d"}, output="pyarrow")
        assert rows(found) == wanted


@pytest.mark.parametrize("case", FAMILIES.values(), ids=FAMILIES)
def test_every_family_and_rollup(case):
    measures, options = {"s": ("user", case.new())}, {"by": "day", "window": {"day": "2d"}}
    stored = dfsketch.aggregate(VISITS, measures, by=["day", "k"])
    for found in (
        dfsketch.aggregate(VISITS, measures, **options),
        dfsketch.rollup(stored, **options),
    ):
        for cell, users in zip(found["s"], ([1, 2], [1, 2, 3], [3], [], [1]), strict=True):
            case.assert_describes(dfsketch.from_bytes(cell.as_py()), users)


@pytest.mark.parametrize("by", [["day", "k"], ["k", "day"]])
@pytest.mark.parametrize("subtotals", ["rollup", "cube"])
def test_subtotals_are_of_the_other_keys(by, subtotals):
    options = {"columns": {"user": "sum"}, "window": {"day": "cumulative"}, "output": "pandas"}
    found = dfsketch.rollup(VISITS, by=by, subtotals=subtotals, **options)
    assert len(found) == 15 and set(found["grouping"]) == {0, 2 >> by.index("k")}
    assert found[found["grouping"] > 0]["user"].tolist() == [3, 6, 6, 6, 7]
    assert found[found["k"] == "b"]["user"].tolist() == [2] * 5


@pytest.mark.parametrize("by", [["day"], ["k", "day"]])
@pytest.mark.parametrize("split_out", [1, 3])
def test_dask(by, split_out):
    frame = VISITS.to_pandas(date_as_object=False)
    measures = USERS | {"least": ("user", "min")}
    options = {"by": by, "every": {"day": "1d"}, "window": {"day": "2d"}}
    with dask.config.set({"dataframe.convert-string": False}, scheduler="sync"):
        lazy = dfsketch.aggregate(
            dd.from_pandas(frame, 4), measures, **options, split_out=split_out
        )
        found = lazy.compute().sort_values(by)
    assert found["least"].dtype == lazy["least"].dtype
    assert rows(found) == rows(dfsketch.aggregate(frame, measures, **options))


def test_a_sketch_table(tmp_path):
    pytest.importorskip("deltalake")
    measures = USERS | {"mean": ("user", "mean"), "most": ("user", "max"), "n": ("user", "size")}
    table = dfsketch.SketchTable(tmp_path, measures, by=["day", "k"])
    for row in range(len(VISITS)):
        table.add(VISITS[row : row + 1], batch=str(row))
    question = {"by": ["k", "day"], "window": {"day": "3d"}, "where": [("day", ">", DAY)]}
    for asked in (question, question | {"where": None, "by": "day"}):
        assert table.rollup(**asked).equals(dfsketch.aggregate(VISITS, measures, **asked))


def test_rows_without_a_time_and_no_rows():
    table = pa.table({"day": [DAY, None, None], "k": ["a", "a", "b"], "user": [1, 2, 3]})
    options = {"by": ["day", "k"], "window": {"day": "7d"}}
    with pytest.warns(dfsketch.SketchWarning, match="2 rows have no 'day'"):
        assert rows(dfsketch.aggregate(table, USERS, **options)) == [(DAY, "a", 1), (DAY, "b", 0)]
    with pytest.warns(dfsketch.SketchWarning, match="2 rows"):
        assert rows(dfsketch.aggregate(table[1:], USERS, **options)) == []
    for empty in (table[:0], [], table.to_pandas()[:0]):
        assert rows(dfsketch.aggregate(empty, USERS | {"n": ("user", "sum")}, **options)) == []
    assert rows(dfsketch.aggregate(table[:0], USERS, by="day", window={"day": "1d"})) == []


def test_subtotals_count_a_row_without_a_time_once():
    table = pa.table({"day": [DAY, None], "k": [1, 1], "v": [1, 2]})
    options = {"by": ["day", "k"], "columns": {"v": "sum"}, "window": {"day": "7d"}}
    with pytest.warns(dfsketch.SketchWarning, match="1 row has no 'day'"):
        dfsketch.rollup(table, subtotals="cube", **options)


def test_a_timedelta_over_days_is_whole_days():
    frame = pd.DataFrame({"t": pd.date_range("2025-03-01", "2025-03-20", tz="America/New_York")})
    options = {"by": "t", "every": {"t": "1d"}, "window": {"t": dt.timedelta(7)}}
    assert dfsketch.aggregate(frame, {"n": ("t", "size")}, **options)["n"].max() == 7


def test_categorical_days_gain_the_empty_ones():
    frame = VISITS.to_pandas().astype({"day": "category"})
    found = dfsketch.aggregate(frame, USERS, by="day", window={"day": "1d"})
    assert found["day"].tolist() == [DAY + dt.timedelta(days) for days in range(5)]


def test_a_stray_time_in_the_future():
    table = pa.table({"day": [DAY] * 9000 + [dt.date(2999, 1, 1)], "user": range(9001)})
    options = {"by": "day", "window": {"day": "cumulative"}}
    assert (
        len(dfsketch.aggregate(table, USERS, **options))
        == (table["day"][-1].as_py() - DAY).days + 1
    )
    with pytest.raises(ValueError, match=r"would take 5.4 GiB.*estimate=True"):
        dfsketch.aggregate(table, {"users": ("user", "sketch.distinct_sketch")}, **options)


def test_a_stray_time():
    table = pa.table({"t": pa.array([0, 1_738_195_200], pa.timestamp("s")), "user": [1, 2]})
    message = "from 1970-01-01 00:00:00 to 2025-01-30 00:00:00, which makes 1,738,195,201 rows"
    with pytest.raises(ValueError, match=message):
        dfsketch.aggregate(table, USERS, by="t", every={"t": "1s"}, window={"t": "1m"})


@pytest.mark.parametrize(
    ("window", "error", "message"),
    [
        ("7d", TypeError, "must map one key"),
        ({"day": "7d", "k": "7d"}, TypeError, "must map one key"),
        ({"user": "7d"}, ValueError, "not among the keys"),
        ({"day": 7}, TypeError, "must be a duration"),
        ({"day": "7d"}, TypeError, "needs dates or periods.*partition_types"),
    ],
)
def test_bad_windows(window, error, message, tmp_path):
    put(tmp_path / "day=2025-01-31" / "t", user=[1], k=[1])
    with pytest.raises(error, match=message):
        dfsketch.aggregate(tmp_path, USERS, by=["day", "k"], window=window)
