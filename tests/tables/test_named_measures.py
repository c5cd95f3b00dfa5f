"""`Measure`, the names that it takes, and means."""

import datetime as dt
import pickle
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import Measure
from dfsketch._hashing.values import ValueHasher
from tests.support.families import FAMILIES
from tests.support.strategies import BUILDERS
from tests.support.tables import every_source, rows

VISITS = pd.DataFrame(
    {
        "k": [1, 1, 1, 2, 2, 3],
        "v": ["a", "b", "a", None, "c", "c"],
        "w": [1, 2, 3, 4, 5, 6],
        "buys": [True, False, True, True, False, False],
    }
)
NAMES = ["distinct", "distinct_sketch", "f2", "f2_sketch", "morris", "top", "top_sketch"]


@pytest.mark.parametrize("name", [f"sketch.{name}" for name in NAMES])
def test_a_name_gives_what_it_gives_in_agg(name):
    wanted = VISITS.groupby("k").agg(n=("v", name)).reset_index()
    for source in (VISITS, dd.from_pandas(VISITS, 2)):
        found = dfsketch.aggregate(source, {"n": ("v", name)}, by="k")
        found = found if source is VISITS else found.compute(scheduler="sync")
        assert found.dtypes.tolist() == wanted.dtypes.tolist()
        assert found.to_numpy().tolist() == wanted.to_numpy().tolist()


def test_names_in_other_libraries():
    measures = {name: ("v", f"sketch.{name}") for name in ("distinct", "f2", "top")}
    frame, sketch = pl.from_pandas(VISITS), pl.col("v").sketch
    wanted = frame.group_by("k").agg(distinct=sketch.distinct(), f2=sketch.f2(), top=sketch.top())
    for library in ("polars", "pyarrow"):
        found = dfsketch.aggregate(frame, measures, by="k", output=library, estimate=True)
        assert rows(found) == wanted.sort("k").rows()
        assert type(rows(found)[0][1]) is int


def test_stored_sketches_merge_beside_other_measures():
    daily = VISITS.groupby(["k", "buys"])["v"].sketch.distinct_sketch().reset_index()
    measures = {
        "all": ("v", "sketch.merge"),
        "buyers": Measure("v", "sketch.merge", where="buys"),
        "rows": ("v", "size"),
    }
    found = dfsketch.aggregate(daily, measures, by="k", estimate=True)
    assert rows(found) == [(1, 2, 1, 2), (2, 1, 0, 2), (3, 1, None, 1)]


def test_weights_and_dropna():
    measures = {
        "values": Measure("v", "sketch.distinct", dropna=False),
        "f2": Measure("v", "sketch.f2", weights="w"),
        "short": ("v", "sketch.f2", "w"),
        "with_missing": Measure("v", dfsketch.F2Sketch(), weights="w", dropna=False),
    }
    found = dfsketch.aggregate(VISITS, pickle.loads(pickle.dumps(measures)), estimate=True)
    assert rows(found) == [(4, 141, 141, 157)]


@pytest.mark.parametrize(
    ("how", "options", "message"),
    [
        ("nunique", {}, "not 'nunique'; for a distinct count, write 'sketch.distinct'"),
        ("median", {}, r"'sketch.distinct', .*'sketch.top', .*'mean', .*not 'median'$"),
        ("distinct", {}, "write 'sketch.distinct'"),
        ("sketch.build", {}, "pass the template itself"),
        ("sketch.distinct", {"weights": "w"}, "takes no weights"),
        ("mean", {"weights": "w"}, "one column, and no weights"),
        ("count", {"dropna": False}, "'size' counts every row"),
        ("size", {"where": 1.5}, "where must be"),
    ],
)
def test_a_slip_fails_where_it_is_written(how, options, message):
    with pytest.raises(TypeError, match=message):
        Measure("v", how, **options)


def test_a_filter_keeps_every_group(tmp_path):
    hows = ["sketch.distinct", "sketch.f2", "size", "count", "sum", "mean", "min", "max"]
    measures = {how: Measure("w", how, where="buys") for how in hows}
    measures["sketch"] = Measure("w", "sketch.distinct_sketch", where="buys")
    sketches = [dfsketch.DistinctSketch().update(own).to_bytes() for own in ([1, 3], [4], [])]
    for source in every_source(pa.table(VISITS), tmp_path):
        assert rows(dfsketch.aggregate(source, measures, by="k", output="pyarrow")) == [
            (1, 2, 2, 2, 2, 4, 2, 1, 3, sketches[0]),
            (2, 1, 1, 1, 1, 4, 4, 4, 4, sketches[1]),
            (3, 0, 0, 0, 0, 0, None, None, None, sketches[2]),
        ]


def test_dask_declares_that_a_filtered_extreme_may_be_missing():
    measures = {"low": Measure("w", "min", where="buys"), "mean": ("w", "mean")}
    lazy = dfsketch.aggregate(dd.from_pandas(VISITS, 2), measures, by="k", split_out=3)
    for part in lazy.to_delayed():
        assert part.compute(scheduler="sync").dtypes.equals(lazy.dtypes)


def test_a_filter_drops_rows_and_blanks_none():
    measures = {
        "pairs": Measure(["v", "k"], "sketch.distinct", where={"w": [1, 3]}),
        "values": Measure("v", "sketch.distinct", where={"w": [1, 3]}, dropna=False),
    }
    assert rows(dfsketch.aggregate(VISITS, measures)) == [(1, 1)]


def test_an_error_names_the_row_of_the_source():
    frame = VISITS.assign(w=[None, 2, 3, 4, None, 6])
    kept = Measure("v", "sketch.f2", weights="w", where=[("w", "!=", None)])
    assert rows(dfsketch.aggregate(frame, {"n": kept})) == [(49,)]
    with pytest.raises(ValueError, match="row 4 is"):
        unsold = Measure("v", "sketch.f2", weights="w", where={"buys": False})
        dfsketch.aggregate(frame, {"n": unsold}, where={"k": [2, 3]})


def test_measures_of_one_column_hash_it_once(monkeypatch):
    hashed, hash_plain = [], ValueHasher.hash_plain

    def counting(self, array, depth):
        hashed.append(len(array))
        return hash_plain(self, array, depth)

    monkeypatch.setattr(ValueHasher, "hash_plain", counting)
    measures = {name: ("v", f"sketch.{name}") for name in NAMES}
    measures["finer"] = Measure("v", dfsketch.DistinctSketch(16), where="buys")
    dfsketch.aggregate(VISITS, measures, by="k")
    assert hashed == [len(VISITS)]


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("by", [None, "k"])
def test_shared_hashes_give_each_familys_own_bytes(engine, builder, by):
    engine.force_builder(builder)
    engine.shrink(64)
    numbers = np.arange(300)
    table = pa.table({"k": numbers % 3, "v": pa.array(numbers % 170, mask=numbers % 11 == 0)})
    table = table.append_column("is_kept", pa.array(numbers % 5 > 1))
    templates = {name: case.new() for name, case in FAMILIES.items()}
    measures = {name: ("v", template) for name, template in templates.items()}
    measures |= {f"{name}!": Measure("v", one, where="is_kept") for name, one in templates.items()}
    together = dfsketch.aggregate(table, measures, by=by)
    for name, measure in measures.items():
        assert together[name] == dfsketch.aggregate(table, {name: measure}, by=by)[name], name


NOON = dt.datetime(2025, 1, 1, 12)


@pytest.mark.parametrize(
    ("batches", "mean"),
    [
        ([pa.array([1, 2, None]), pa.array([0.5, np.nan]), pa.nulls(2, pa.string())], 3.5 / 3),
        ([pa.array([2**63 - 1] * 3)], 2.0**63),
        ([pa.array([True, False, False, False])], 0.25),
        ([pa.array([Decimal("1.25")]), pa.array([2], pa.uint8())], 1.625),
        ([pa.array([np.inf, -np.inf])], None),
        ([pa.nulls(2, pa.int8())], None),
        ([pa.array([1], "duration[s]"), pa.array([2], "duration[ms]")], dt.timedelta(0, 0.501)),
        ([pa.array([NOON.date(), dt.date(2025, 1, 2)])], NOON),
        (
            [pa.array([2**62 + 1, 2**62 + 3, 2**62 + 8], "timestamp[ns]")],
            pd.Timestamp(2**62 + 4),
        ),
        ([pa.array([-(2**62), -(2**62) - 2], "duration[ns]")], pd.Timedelta(-(2**62) - 1)),
    ],
)
def test_means(batches, mean):
    tables = [pa.table({"v": batch}) for batch in batches]
    assert rows(dfsketch.aggregate(tables, {"m": ("v", "mean")})) == [(mean,)]


@pytest.mark.parametrize(
    "batches", [[["a"]], [[NOON], [1]], [[NOON], [NOON.replace(tzinfo=dt.UTC)]]]
)
def test_what_has_no_mean(batches):
    with pytest.raises(TypeError, match=r"column 'v': cannot take .* mean of"):
        dfsketch.aggregate([pa.table({"v": batch}) for batch in batches], {"m": ("v", "mean")})


def test_flights(flights):
    late = [("arr_delay", ">", 15)]
    measures = {
        "aircraft": ("tailnum", "sketch.distinct"),
        "late": Measure("tailnum", "sketch.distinct", where=late),
        "delay": Measure("arr_delay", "mean", where=late),
    }
    found = dfsketch.aggregate(flights, measures, by="carrier", where={"origin": "JFK"})
    kept = flights[flights["origin"] == "JFK"]
    delayed = kept[kept["arr_delay"] > 15].groupby("carrier")
    assert found["aircraft"].tolist() == kept.groupby("carrier")["tailnum"].nunique().tolist()
    assert found["late"].tolist() == delayed["tailnum"].nunique().tolist()
    assert found["delay"].tolist() == pytest.approx(delayed["arr_delay"].mean().tolist())
