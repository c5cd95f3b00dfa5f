"""Every strategy, batch size and number of threads gives the same result, and errors stop all."""

import itertools
import math
import threading
import time
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import DistinctSketch, F2Sketch, TopSketch
from dfsketch._base.buffers import scratch
from dfsketch._engine import pipeline
from dfsketch._engine.morsels import morsels_of
from tests.support import reference
from tests.support.strategies import BUILDERS, KEY_TABLES
from tests.support.tables import DISTINCT, counts

RNG, ROWS = np.random.default_rng(0), 6000
# Groups keep appearing, and range from one row to thousands.
KEYS = (np.arange(ROWS) * RNG.random(ROWS) ** 6 / 30).astype(int)
TABLE = pa.table({"k": KEYS, "v": pa.array(RNG.integers(0, 900, ROWS), mask=KEYS % 9 == 4)})


@pytest.mark.parametrize("key_table", KEY_TABLES)
@pytest.mark.parametrize("builder", BUILDERS)
def test_every_strategy_gives_the_plain_twins_bytes(builder, key_table, engine):
    engine.force_builder(builder)
    engine.force_key_table(key_table)
    engine.shrink(100)
    measures = {"s": ("v", DistinctSketch(8))}
    whole = dfsketch.aggregate(TABLE, measures)["s"].to_pylist()
    assert whole == [reference.distinct_cell(TABLE["v"].drop_null().to_pylist(), 8)]
    assert engine.chose(BUILDERS) == {builder}
    groups = TABLE.group_by("k").aggregate([("v", "list")]).sort_by("k")["v_list"].to_pylist()
    wanted = [reference.distinct_cell([v for v in group if v is not None], 8) for group in groups]
    assert dfsketch.aggregate(TABLE, measures, by="k")["s"].to_pylist() == wanted
    used = {key_table, "SortedRows" if builder == "BatchDrafts" else builder}
    assert engine.chose([*BUILDERS, *KEY_TABLES]) == used


@pytest.mark.parametrize(
    ("template", "keys", "chosen"),
    [
        (DistinctSketch(), None, {"TokenTables"}),
        (F2Sketch(), None, {"BatchDrafts"}),
        (DistinctSketch(), np.arange(10**6) % 10, {"TokenTables", "direct table"}),
        (F2Sketch(), np.arange(10**6) % 10 << 50, {"SortedRows", "hash table"}),
        (DistinctSketch(), np.arange(10**6) % 10**4, {"SortedRows", "direct table"}),
    ],
)
def test_what_is_chosen(template, keys, chosen, engine):
    table = pa.table({"v": np.arange(10**6), "k": np.zeros(10**6) if keys is None else keys})
    dfsketch.aggregate(table, {"s": ("v", template)}, by=[] if keys is None else "k")
    assert engine.chose([*BUILDERS, *KEY_TABLES]) == chosen


def test_the_strategy_may_change_as_groups_appear(engine):
    measures = {"s": ("v", DistinctSketch(8))}
    wanted = dfsketch.aggregate(TABLE, measures, by="k")
    engine.shrink(100)
    assert dfsketch.aggregate(TABLE, measures, by="k") == wanted
    assert engine.chose(BUILDERS) == {"TokenTables", "SortedRows"}


@pytest.mark.parametrize("by", [None, "k"])
def test_results_do_not_depend_on_the_threads(case, by, engine):
    floats = RNG.standard_normal(ROWS) * 10.0 ** RNG.integers(-9, 9, ROWS)
    measures, results = {"s": ("v", case.new()), "sum": ("x", "sum"), "min": ("x", "min")}, []
    for threads in (1, 2, 5):
        engine.shrink(100, threads)
        results.append(dfsketch.aggregate(TABLE.append_column("x", [floats]), measures, by=by))
    assert results[0] == results[1] == results[2]


def test_sums_of_floats_are_as_good_as_exact(engine):
    engine.shrink(100)
    floats = RNG.standard_normal(ROWS) * 10.0 ** RNG.integers(-6, 6, ROWS)
    for values in (floats, floats * 1e-315, floats * 1e290, np.r_[floats[:99], -floats[:99], 0.1]):
        keys = np.arange(len(values)) % 3 * (len(values) == ROWS)
        found = dfsketch.aggregate(pa.table({"k": keys, "x": values}), {"s": ("x", "sum")}, by="k")
        wanted = [float(sum(map(Fraction, values[keys == key]))) for key in np.unique(keys)]
        assert found["s"].to_pylist() == pytest.approx(wanted, rel=1e-15, abs=0)


def test_sums_of_infinities():
    values = [math.inf, 1, -math.inf, 1, math.inf, -math.inf, math.nan, 2, 1.7e308, 1.7e308]
    table = pa.table({"k": np.arange(10) // 2, "x": values})
    found = dfsketch.aggregate(table, {"s": ("x", "sum")}, by="k")["s"]
    np.testing.assert_array_equal(found, [math.inf, -math.inf, math.nan, 2, math.inf])


def test_overflow_is_judged_on_the_total(engine):
    engine.shrink(2)
    total = {"s": ("x", "sum")}
    assert counts(pa.table({"x": [2**62] * 9 + [-(2**62)] * 8}), None, total) == [(2**62,)]
    unsigned = pa.table({"x": pa.array([2**63, 2**62, 0, 2**62 - 1], "uint64")})
    assert counts(unsigned, None, total) == [(2**64 - 1,)]
    for table in (pa.table({"x": [2**62, 0, 2**62]}), pa.concat_tables([unsigned] * 2)):
        with pytest.raises(OverflowError, match="column 'x'"):
            counts(table, None, total)


@pytest.mark.parametrize("by", [None, "k"])
def test_an_iterator_may_reuse_its_buffer(by, engine):
    engine.shrink(100)
    values, keys = np.empty(1000, np.int64), np.empty(1000, np.int64)

    def frames():
        for number in range(9):
            values[:], keys[:] = number, number % 2
            yield pd.DataFrame({"v": values, "k": keys}, copy=False)
        values[:] = -1

    found = dfsketch.aggregate(frames(), DISTINCT | {"top": ("v", TopSketch())}, by=by)
    assert found["n"].sketch.merge().estimate() == 9
    assert sorted(row[:2] for row in found["top"].sketch.merge().top(99)) == [
        (number, 1000) for number in range(9)
    ]


class Failing:
    """A consumer that fails on one of the threads, and takes its time on the others."""

    batch_rows, needs_rounds = 1, False

    def __init__(self, error, on_main_thread):
        self.error, self.on_main_thread, self.batches = error, on_main_thread, itertools.count()

    def add(self, batch):
        next(self.batches)
        if (threading.current_thread() is threading.main_thread()) == self.on_main_thread:
            raise self.error
        time.sleep(0.002)


@pytest.mark.parametrize(
    ("error", "on_main_thread"),
    [(KeyboardInterrupt, True), (ValueError, True), (ValueError, False), (MemoryError, False)],
)
def test_an_error_on_one_thread_stops_all(error, on_main_thread, engine):
    engine.shrink(1000, threads=3)
    consumer = Failing(error, on_main_thread)
    with pytest.raises(error):
        pipeline.run(morsels_of({"v": TABLE["v"]}, ROWS), consumer)
    assert next(consumer.batches) < 500  # Less than one morsel.


def test_a_buffer_is_lent_again_only_when_no_view_of_it_is_left():
    first = scratch(1 << 16, np.int64)
    address, view = first.ctypes.data, pa.array(first[5:])
    del first
    others = [scratch(1 << 16, np.int64) for _ in range(3)]
    assert address not in [other.ctypes.data for other in others]
    del view
    assert address in [other.ctypes.data for other in [scratch(1 << 16, "i8") for _ in range(20)]]
