"""Random exact measures, periods and subtotals over random batches, against pandas on all rows."""

import contextlib
import datetime as dt
import math
import random
import warnings
from decimal import Decimal

import dask
import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from tests.support.backends import plain
from tests.support.tables import rows
from tests.tables.test_differential import FIRST_SEED, ROUNDS, comparable

INTEGERS = [
    ("int8", [-128, 1, 127]),
    ("uint32", [0, 2**32 - 1]),
    ("int64", [2**53 + 1, 2**62, -(2**62), -1]),
    ("uint64", [2**62, 7]),
]
FLOATS = [("float32", [0.5, -2.0, math.nan]), ("float64", [0.125, math.inf, -math.inf, 2.0**40])]
DECIMALS = [
    (pa.decimal128(9, 2), [Decimal("1.25"), Decimal("-0.01")]),
    (pa.decimal128(30, 9), [Decimal("1e-9"), Decimal(-(10**17))]),
]
# The types that one column may have in turn, each with a pool of values.
COLUMNS = [
    INTEGERS,
    FLOATS,
    DECIMALS,
    INTEGERS[:2] + FLOATS,
    INTEGERS + DECIMALS,
    [("bool", [True, False])],
    [(pa.duration(unit), [dt.timedelta(seconds=3), dt.timedelta(-1)]) for unit in ("ms", "ns")],
    [("string", ["", "b", "é"]), ("large_string", ["a", "B"])],
    [
        (pa.timestamp(unit), [dt.datetime(1700, 1, 1), dt.datetime(2025, 1, 1)])
        for unit in ("ms", "ns")
    ],
]
BLANKS = ["null", "string", "float64", "int32"]
# Each with a day on which its clocks change.
ZONES = {
    "UTC": "2025-01-31",
    "America/Sao_Paulo": "2018-11-04",
    "Australia/Lord_Howe": "2025-04-06",
    "Pacific/Apia": "2011-12-30",
}
PERIODS = {"1d": "D", "1w": "W", "1mo": "M"}


class Case:
    """Batches of a key k, a time t and a value v."""

    def __init__(self, seed):
        rng = random.Random(seed)
        column = COLUMNS[seed % len(COLUMNS)]
        sample = column[0][1][0]
        self.operations = ["size", "count", "min", "max"]
        self.operations += [] if isinstance(sample, str | dt.datetime) else ["sum"]
        self.by, self.period = rng.choice([[], ["k"], ["t"], ["t", "k"]]), rng.choice(list(PERIODS))
        self.zone, self.subtotals = rng.choice(list(ZONES)), rng.choice([None, "rollup", "cube"])
        zones = rng.choice([[self.zone], [self.zone, "Asia/Tokyo"]])
        middle = pd.Timestamp(ZONES[self.zone], tz="UTC")
        self.batches = []
        for number in range(rng.randint(1, 5)):
            size = rng.choice([0, 1, 3, 20] if number else [1, 6])
            kind, pool = (rng.choice(BLANKS), []) if rng.random() < 0.3 else rng.choice(column)
            times = [middle + pd.Timedelta(hours=rng.randint(-60, 60)) for _ in range(size)]
            zone = rng.choice(zones) if number else self.zone
            batch = {
                "k": pa.array(rng.choices([1, 2, None], k=size), rng.choice(["int8", "int64"])),
                "t": pa.array(times, pa.timestamp(rng.choice(["ms", "ns"]), zone)),
                "v": pa.array(rng.choices([*pool, None], k=size), kind),
            }
            self.batches.append(pa.table(batch))

    def sources(self, folder):
        yield self.batches
        yield list(map(pl.from_arrow, self.batches))
        frames = [batch.to_pandas(types_mapper=pd.ArrowDtype) for batch in self.batches]
        yield frames
        with dask.config.set({"dataframe.convert-string": False}):
            lazy = dd.from_delayed(
                list(map(dask.delayed, frames)), frames[0][:0], verify_meta=False
            )
        yield lazy
        for number, batch in enumerate(self.batches):
            pq.write_table(batch, folder / f"{number}.parquet", row_group_size=4)
        yield folder

    def whole(self):
        """As objects, pandas adds and compares without rounding or wrapping."""
        records = [record for batch in self.batches for record in batch.to_pylist()]
        times = pd.to_datetime([record["t"] for record in records], utc=True).tz_convert(self.zone)
        return pd.DataFrame(
            {
                "k": pd.Series([record["k"] for record in records], dtype=object),
                "t": times.tz_localize(None).to_period(PERIODS[self.period]),
                "v": pd.Series([plain(record["v"]) for record in records], dtype=object),
            }
        )

    def wanted(self, by):
        whole = self.whole()
        groups = whole.groupby(by, dropna=False)["v"] if by else [((), whole["v"])]
        return {tuple(map(plain, key)): list(self._measures(values)) for key, values in groups}

    def _measures(self, values):
        present = values.dropna()
        yield from (values.size, values.count())
        yield from (present.min(), present.max()) if len(present) else (None, None)
        if "sum" in self.operations:
            with warnings.catch_warnings(action="ignore"):  # Infinities of both signs give NaN.
                yield plain(present.sum())

    def overflows(self, by):
        """Whether no type of 64 bits holds all the sums of integers."""
        kinds = {batch["v"].type for batch in self.batches if any(map(is_value, batch["v"]))}
        if not (kinds and all(map(pa.types.is_integer, kinds))):
            return False
        sums = [measures[-1] for measures in self.wanted(by).values()]
        ranges = [range(-(2**63), 2**63), *[range(2**64)] * (pa.uint64() in kinds)]
        return not any(all(total in fitting for total in sums) for fitting in ranges)

    def found(self, table, by):
        found = {}
        for row in rows(table):
            keys = (
                self._period_of(key) if name == "t" else key
                for name, key in zip(by, row, strict=False)
            )
            found[tuple(keys)] = [
                0 if x == dt.timedelta() else comparable(x) for x in row[len(by) :]
            ]
        assert len(found) == len(table)
        return found

    def _period_of(self, start):
        """The start must be the period's first instant."""
        start = pd.Timestamp(start).tz_convert(self.zone)
        period, before = (
            time.tz_localize(None).to_period(PERIODS[self.period])
            for time in (start, start - pd.Timedelta(seconds=1))
        )
        assert before < period
        return period


def is_value(scalar):
    return plain(scalar.as_py()) is not None


@pytest.fixture(params=range(FIRST_SEED, FIRST_SEED + ROUNDS))
def case(request, engine):
    if request.param % 2:
        engine.shrink(2)
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.filterwarnings("ignore", "key 't' has the time zone", dfsketch.SketchWarning)
        yield Case(request.param)


def refusing_overflow(overflows):
    return (
        pytest.raises(OverflowError, match="column 'v'") if overflows else contextlib.nullcontext()
    )


def test_measures_are_those_of_the_whole_table(case, tmp_path):
    measures, by = {name: ("v", name) for name in case.operations}, case.by
    options = {"by": by, "every": {"t": case.period} if "t" in by else None}
    schemas = []
    for source in case.sources(tmp_path):
        with refusing_overflow(case.overflows(by)):
            table = dfsketch.aggregate(source, measures, **options, output="pyarrow")
            assert case.found(table, by) == case.wanted(by)
            schemas.append([field.type.id for field in table.schema][len(by) + 4 :])
        if isinstance(source, dd.DataFrame) and by and not case.overflows(by):
            lazy = dfsketch.aggregate(source, measures, **options, split_out=3)
            parts = [case.found(part, by) for part in dask.compute(*lazy.to_delayed())]
            assert sum(map(len, parts)) == len(case.wanted(by))
            assert parts[0] | parts[1] | parts[2] == case.wanted(by)
    assert all(schema == schemas[0] for schema in schemas)


def test_filtered_means_by_the_weeks_of_a_zone(case, tmp_path):
    rng = random.Random(len(case.whole()))
    day, zone = rng.choice(["MON", "SAT", "SUN"]), rng.choice(list(ZONES))
    week_start = {"MON": "tuesday", "SAT": "sunday", "SUN": "monday"}[day]
    start = pd.Timestamp(ZONES[case.zone], tz="UTC") - pd.Timedelta(hours=rng.randint(0, 60))
    times = [time for batch in case.batches for time in batch["t"].to_pylist()]
    times = pd.to_datetime(times, utc=True).tz_convert(zone)
    whole = case.whole().assign(t=times.tz_localize(None).to_period(f"W-{day}"))[times >= start]
    is_number = all(isinstance(value, int | float | Decimal) for value in whole["v"].dropna())
    how = "mean" if "sum" in case.operations and is_number and whole["v"].count() else "count"
    wanted = {}
    for week, group in whole.groupby("t"):
        values = group["v"][group["k"] == 1].dropna()
        with warnings.catch_warnings(action="ignore"):  # Infinities of both signs give NaN.
            mean = float(values.sum() / len(values)) if how == "mean" and len(values) else None
        wanted[week.start_time.date()] = len(values) if how == "count" else plain(mean)
    measures = {"v": dfsketch.Measure("v", how, where={"k": 1})}
    options = {"every": {"t": "1w"}, "time_zone": zone, "week_start": week_start}
    for source in case.sources(tmp_path):
        table = dfsketch.aggregate(
            source, measures, by="t", where=[("t", ">=", start)], **options, output="pyarrow"
        )
        found = {week.date(): plain(value) for week, value in rows(table)}
        assert found == {
            week: value and pytest.approx(value, rel=1e-12) for week, value in wanted.items()
        }


def test_subtotals_are_those_of_the_whole_table(case, tmp_path):
    by, subtotals = case.by or ["k"], case.subtotals or "rollup"
    masks = range(2 ** len(by)) if subtotals == "cube" else [2**n - 1 for n in range(len(by) + 1)]
    levels = {
        mask: [key for at, key in enumerate(by) if not mask >> len(by) - 1 - at & 1]
        for mask in masks
    }
    options = {"by": by, "every": {"t": case.period} if "t" in by else None, "subtotals": subtotals}
    operation, position = case.operations[-1], len(case.operations) - 1
    if any(map(case.overflows, levels.values())):
        operation, position = "max", 3
    for source in case.sources(tmp_path):
        report = dfsketch.rollup(source, columns={"v": operation}, **options, output="pyarrow")
        for mask, kept in levels.items():
            level = report.filter(pa.compute.field("grouping") == mask)
            assert all(level[key].null_count == len(level) for key in by if key not in kept)
            wanted = {key: [measures[position]] for key, measures in case.wanted(kept).items()}
            assert case.found(level.select([*kept, "v"]), kept) == wanted
