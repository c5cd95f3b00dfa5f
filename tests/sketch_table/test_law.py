"""A table's rollup is `aggregate` on the rows of all its batches."""

import datetime as dt
import random
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import Measure, SketchTable
from tests.support.families import FAMILIES
from tests.support.tables import every_source, rows
from tests.tables.test_differential import FIRST_SEED, ROUNDS

START = dt.datetime(2025, 3, 28, tzinfo=dt.UTC)
ZONES = ["UTC", "Europe/Berlin", "Asia/Kolkata"]
KEYS = [
    pa.array(["", "a", "é'"]),
    pa.array([-1, 7], pa.int8()),
    pa.array([0, 2**64 - 1], pa.uint64()),
    pa.array([2**32 - 1], pa.uint32()),
    pa.array([0.5, np.inf]),
    pa.array([True, False]),
    pa.array([b"\xff", b""]),
    pa.array([Decimal("1.25"), Decimal(-3)]),
    pa.array([dt.date(1, 1, 1), dt.date(2025, 1, 31)]),
    pa.array([dt.date(2025, 1, 31)], pa.date64()),
    pa.array([0, 10**15], pa.timestamp("ns", "Asia/Tokyo")),
    pa.array([-1, 2**38], pa.timestamp("s")),
    pa.array([-5, 86_400], pa.duration("s")),
    pa.array([0, 1500], pa.time32("ms")),
    pa.array(["x", "y"]).dictionary_encode(),
]
AMOUNTS = [
    pa.array([-3, 2**40]),
    pa.array([1, 2**60], pa.uint64()),
    pa.array([0.25, -8.0, np.inf, -np.inf], pa.float32()),
    pa.array([Decimal("0.01"), Decimal(9)]),
    pa.array([3, 1001], pa.duration("ms")),
    pa.array([True, False]),
]
FILTERS = [None, {"user": [1, 2, None]}, [[("user", "<", 9)], [("t", ">=", "2025-03-31")]], "flag"]
ORDERLESS = [
    case.new for case in FAMILIES.values() if not (case.is_random or case.depends_on_splits)
]
# Each stored period, and longer ones that are made of it.
PERIODS = {"1h": ["6h", "1d", "1w"], "1d": ["2d", "1w", "1mo"], "1w": ["2w"], "1mo": ["1q"]}


class Machine:
    def __init__(self, seed, folder):
        self.rng = rng = random.Random(seed)
        self.keys, self.amounts = KEYS[seed % len(KEYS)], rng.choice(AMOUNTS)
        self.times = pa.timestamp(rng.choice(["s", "ms", "us", "ns"]), rng.choice(ZONES))
        self.period, self.batches = rng.choice(list(PERIODS)), {}
        self.options = {"time_zone": rng.choice([None, *ZONES]), "week_start": "sunday"}
        hows = ["sketch.distinct", "sketch.f2", ORDERLESS[seed % len(ORDERLESS)](), "count", "size"]
        asked = [("user", how) for how in hows] + [("k", "max"), ("t", "min")]
        asked += [("amount", how) for how in ("sum", "mean", "min")]
        self.measures = {
            f"m{at}": Measure(column, how, where=rng.choice(FILTERS))
            for at, (column, how) in enumerate(asked)
        }
        self.measures["pairs"] = Measure(["user", "flag"], "sketch.distinct_sketch", dropna=False)
        every = {"t": self.period}
        SketchTable(folder, self.measures, by=["t", "k"], every=every, **self.options)
        self.table = SketchTable(folder)

    def rows(self, count):
        def draw(pool):
            gaps = self.rng.choice([0, 0.3, 1])
            places = (self.rng.randrange(len(pool)) for _ in range(count))
            return pool.take(
                pa.array([None if self.rng.random() < gaps else at for at in places], "int8")
            )

        times = [START + dt.timedelta(minutes=97 * step) for step in range(100)]
        pools = {"t": pa.array(times, self.times), "k": self.keys, "amount": self.amounts}
        pools |= {"user": pa.array(range(100)), "flag": pa.array([True, False])}
        return pa.table({name: draw(pool) for name, pool in pools.items()})

    def step(self):
        name = self.rng.choice(["mon", "tue", "wed"])
        if name in self.batches and self.rng.random() < 0.3:
            self.table.remove(name)
            del self.batches[name]
        else:
            self.batches[name] = self.rows(self.rng.choice([0, 1, 12, 12]))
            self.table.add(self.batches[name], batch=name)
        assert self.table.batches() == sorted(self.batches)

    def ask(self):
        rng, raw = self.rng, [self.rows(0), *self.batches.values()]
        by = rng.choice([[], ["k"], ["t"], ["k", "t"]])
        longer = {"t": rng.choice([self.period, *PERIODS[self.period]])} if "t" in by else {}
        start = "2025-03-30" if self.period == "1w" else "2025-04-01"
        where = rng.choice([None, [("t", ">=", start)], [("t", "<", start)], {"k": self.keys[:1]}])
        options = self.options if longer or where or self.options["time_zone"] is None else {}
        if not options:  # Only the measures' filters may need the zone.
            where, options = [[("t", "!=", None)], [("t", "==", None)]], self.options
        question = {"by": by, "every": longer, "where": where, "estimate": rng.random() < 0.3}
        found = self.table.rollup(**question)
        wanted = dfsketch.aggregate(raw, self.measures, **question, **options)
        for name in wanted.column_names:
            mine, theirs = found[name], wanted[name]
            is_sum_of_nothing = name == "m7" and not any(theirs.to_pylist())
            if theirs.null_count < len(theirs) and not is_sum_of_nothing:
                assert mine.type == theirs.type, name
            assert comparable(mine) == comparable(theirs), name


def comparable(column):
    """NaN equals itself, a sum of nothing is 0 in any type, and times need not fit in Python's."""
    if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
        column = column.cast(pa.int64())
    return ["nan" if value != value else value for value in column.to_pylist()]


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + ROUNDS // 2))
def test_adds_reruns_empty_batches_and_removals(seed, tmp_path):
    machine = Machine(seed, tmp_path)
    machine.ask()
    for _ in range(7):
        machine.step()
        machine.ask()


@pytest.mark.parametrize("case", FAMILIES.values(), ids=FAMILIES)
def test_every_family(case, tmp_path):
    table = SketchTable(tmp_path, {"s": ("v", case.new())})
    values = [value % (10 * case.threshold) for value in range(15 * case.threshold)]
    for name, part in {"a": values[:3], "b": [-1], "c": []}.items():
        table.add(pa.table({"v": pa.array(part, "int64")}), batch=name)
    table.add(pa.table({"v": values[3:]}), batch="b")
    (cell,) = SketchTable(tmp_path, {"s": ("v", case.new())}).rollup()["s"].to_pylist()
    case.assert_describes(dfsketch.from_bytes(cell), values)


@pytest.mark.parametrize("output", ["pandas", "polars", "pyarrow"])
def test_every_source_name_and_library(output, tmp_path):
    raw = pa.table({"k": ["a", "b", "a", None], "v": ["x", "y", "x", "z"], "w": [1, 2, 3, 4]})
    measures = {name: ("v", f"sketch.{name}") for name in ("top", "morris", "distinct_sketch")}
    measures |= {"f2": ("v", "sketch.f2", "w"), "mean": ("w", "mean")}
    table = SketchTable(tmp_path / "table", measures, by="k")
    for number, source in enumerate(every_source(raw, tmp_path)):
        table.add(source, batch=str(number), where=[("w", "<", 4)])
    found = table.rollup(by="k", columns=["top", "distinct_sketch", "f2", "mean"], output=output)
    del measures["morris"]
    wanted = dfsketch.aggregate([raw[:3]] * (number + 1), measures, by="k", output=output)
    assert found.equals(wanted)
    assert rows(table.rollup(columns="morris")) == [(pytest.approx(3 * (number + 1), abs=1),)]


def test_subtotals_of_means_and_stored_sketches(tmp_path):
    one, two = (dfsketch.DistinctSketch().update(values).to_bytes() for values in ([1], [1, 2]))
    table = SketchTable(tmp_path, {"mean": ("v", "mean"), "s": ("s", "sketch.merge")}, by="k")
    table.add(pa.table({"k": [1, 1, 2], "v": [1, 2, 9], "s": [one, one, two]}), batch="a")
    found = table.rollup(by="k", subtotals="rollup", estimate=True)
    assert rows(found) == [(1, 0, 1.5, 1), (2, 0, 9, 2), (None, 1, 4, 2)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([1], "int8"), pa.array([1000])),
        (pa.array([1]), pa.array([2.0, None])),
        (pa.array([0.5]), pa.array([2])),
        (pa.array([1], pa.timestamp("s")), pa.array([1500], pa.timestamp("ms"))),
        (pa.array([2**37], pa.timestamp("s")), pa.array([10**9], pa.timestamp("ns"))),
        (pa.array([Decimal("1.25")]), pa.array([Decimal("100.5")])),
        (pa.array([None], "float64"), pa.array(["a"])),
        (pa.array(["a"]), pa.array([np.nan])),
    ],
)
def test_types_that_drift_between_batches(first, second, tmp_path):
    measures, raw = {"most": ("k", "max")}, [pa.table({"k": first}), pa.table({"k": second})]
    table = SketchTable(tmp_path, measures, by="k")
    for number, source in enumerate(raw):
        table.add(source, batch=str(number))
    assert rows(table.rollup(by="k")) == rows(dfsketch.aggregate(raw, measures, by="k"))


def test_stored_hours_give_the_days_of_another_zone(tmp_path):
    raw = pl.from_pandas(pd.DataFrame({"t": pd.date_range(START, periods=300, freq="17min")}))
    size, days = {"n": ("t", "size")}, {"by": "t", "every": {"t": "1d"}}
    table = SketchTable(tmp_path, size, by="t", every={"t": "1h"})
    table.add(raw, batch="all")
    question = days | {"time_zone": "Europe/Berlin", "where": [("t", ">=", "2025-03-30")]}
    found = table.rollup(**question, output="polars")
    assert found.equals(dfsketch.aggregate(raw, size, **question))
    with pytest.raises(ValueError, match="periods of 1h in UTC, and the periods of Asia/Kolkata"):
        table.rollup(**days, time_zone="Asia/Kolkata")


def test_the_flights(flights, tmp_path):
    flights = flights.assign(time=pd.to_datetime(flights["time_hour"]))
    measures = {"aircraft": ("tailnum", "sketch.distinct"), "delay": ("dep_delay", "mean")}
    options = {"by": ["time", "origin"], "time_zone": "America/New_York"}
    table = SketchTable(tmp_path, measures, every={"time": "1d"}, **options)
    for month, part in flights.groupby("month"):
        table.add(part, batch=f"2013-{month:02}")
    found = table.rollup(by=["time", "origin"], every={"time": "1mo"}, output="pandas")
    exact = flights.groupby(["month", "origin"]).agg({"tailnum": "nunique", "dep_delay": "mean"})
    assert found["aircraft"].tolist() == pytest.approx(exact["tailnum"].tolist(), abs=1)
    assert found["delay"].tolist() == pytest.approx(exact["dep_delay"].tolist())
