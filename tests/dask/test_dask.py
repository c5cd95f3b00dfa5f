import os
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal, assert_series_equal

import dfsketch
import dfsketch.dask
from tests.support.backends import plain
from tests.support.families import FAMILIES

pytestmark = pytest.mark.xdist_group("dask")
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "day": RNG.integers(0, 4, 4000),
        "country": pd.array(RNG.choice(np.array(["fr", "de", None]), 4000), "string"),
        "user": RNG.integers(0, 900, 4000),
        "weight": RNG.integers(0, 9, 4000),
    }
)
LAZY = dd.from_pandas(FRAME, npartitions=11)
MEASURES = {name: ("user", case.new()) for name, case in FAMILIES.items()}
MEASURES["top"] = ("user", dfsketch.TopSketch())  # Its bytes are promised only within capacity.


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def same_table(lazy, wanted):
    result = lazy.compute()
    assert list(lazy.dtypes) == list(result.dtypes)
    assert_frame_equal(result, wanted, check_dtype=False)


def test_series_reductions():
    user = LAZY["user"].sketch
    assert user.distinct().compute() == FRAME["user"].nunique()
    assert user.f2(weights=LAZY["weight"]).compute() == FRAME["user"].sketch.f2(
        weights=FRAME["weight"]
    )
    assert user.morris_sketch(seed=1).compute() == FRAME["user"].sketch.morris_sketch(seed=1)
    weighted = (f.groupby("day")["user"].sketch.f2(weights=f["weight"]) for f in (LAZY, FRAME))
    assert_series_equal(next(weighted).compute(), next(weighted))
    assert_series_equal(user.hash().compute(), FRAME["user"].sketch.hash())


@pytest.mark.parametrize("column", ["user", "country", "label"])
def test_frequent_values(column):
    frames = [f.assign(label=f["country"].astype("category")) for f in (LAZY, FRAME)]
    options = {"check_categorical": False, "check_dtype": column == "user"}
    for call in (
        lambda f: f[column].sketch.top(3, weights=f["weight"]),
        lambda f: f.groupby("day")[column].sketch.top(3),
        lambda f: f.groupby("day")[[column, "weight"]].sketch.top(3),
        lambda f: f.groupby("day")["user"].sketch.top_sketch().sketch.top_values(2, dtype="int64"),
    ):
        lazy, wanted = map(call, frames)
        assert_frame_equal(lazy.compute(), wanted, **options)


def test_overlaps():
    lazy, wanted = (f.groupby("day")["user"].sketch.distinct_sketch() for f in (LAZY, FRAME))
    same_table(lazy.sketch.overlap(wanted[0]), wanted.sketch.overlap(wanted[0]))
    same_table(lazy.sketch.overlap(lazy.sketch.merge()), wanted.sketch.overlap(wanted.sum()))


def test_known_categories_keep_their_order():
    dtype = pd.CategoricalDtype(["fr", "it", "de"], ordered=True)
    lazy = dd.from_pandas(FRAME.astype({"country": dtype}), npartitions=3)
    for column in (lazy["country"], lazy.groupby("day")["country"]):
        assert column.sketch.top().compute()["value"].dtype == dtype


@pytest.mark.parametrize(
    "group",
    [
        lambda f: f.groupby("day")["user"],
        lambda f: f.groupby(["day", "country"])["user"],
        lambda f: f.groupby("country", dropna=False)["user"],
        lambda f: f.groupby(f["day"] % 2)["user"],
        lambda f: f["user"].groupby(f["day"]),
        lambda f: f.groupby(lambda label: label % 3)["user"],
        lambda f: f["user"].groupby(lambda label: label % 3),
        lambda f: f.groupby(f.index)["user"],
        lambda f: f.set_index("day").groupby(["day", "weight"])["user"],
        lambda f: f.set_index("day")["user"].groupby("day"),
        lambda f: f.set_index("day").groupby("day")["user"],
        lambda f: (f.categorize("day") if f is LAZY else f).groupby("day", observed=True)["user"],
        lambda f: f.astype({"day": "category"}).groupby("day", observed=True)["user"],
    ],
)
def test_group_bys(group):
    for method in ("distinct", "f2_sketch"):
        result, wanted = (getattr(group(frame).sketch, method)() for frame in (LAZY, FRAME))
        assert_series_equal(
            result.compute(), wanted, check_index_type=False, check_categorical=False
        )


def test_sketch_columns_stay_lazy():
    daily = dfsketch.aggregate(
        LAZY, {"users": ("user", dfsketch.F2Sketch())}, by=["day", "country"]
    )
    merged = daily.groupby("day")["users"].sketch.merge()
    wanted = FRAME.groupby("day")["user"].sketch.f2()
    assert merged.sketch.estimate().compute().tolist() == wanted.tolist()
    assert merged.sketch.inner_product(merged).compute().tolist() == wanted.tolist()
    assert merged.sketch.bounds().compute()["upper"].tolist() == wanted.tolist()
    assert merged.sketch.merge().compute() == FRAME["user"].sketch.f2_sketch()


@pytest.mark.parametrize("partitions", [None, 1, 2, 3])
@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [0, 3]])
def test_pairs_align_by_index_however_they_are_partitioned(partitions, rows):
    column = FRAME.groupby("day")["user"].sketch.f2_sketch()
    other = column.iloc[rows]
    lazy_other = dd.from_pandas(other, npartitions=partitions) if partitions else other
    merged = dd.from_pandas(column, npartitions=2).sketch.merge_with(lazy_other)
    assert_series_equal(merged.compute(), column.sketch.merge_with(other))


def test_aggregate_and_rollup_give_the_single_process_bytes(tmp_path):
    daily = dfsketch.aggregate(LAZY, MEASURES, by=["day", "country"])
    wanted = dfsketch.aggregate(FRAME, MEASURES, by=["day", "country"])
    same_table(daily, wanted)
    same_table(dfsketch.rollup(daily, by="day"), dfsketch.rollup(wanted, by="day"))
    daily.to_parquet(tmp_path)
    stored = dd.read_parquet(tmp_path)
    same_table(dfsketch.rollup(stored, estimate=True), dfsketch.rollup(wanted, estimate=True))


def test_plain_binary_columns_roll_up(tmp_path):

    daily = dfsketch.aggregate(pl.from_pandas(FRAME), MEASURES, by="day")
    daily.write_parquet(tmp_path / "daily.parquet")
    same_table(dfsketch.rollup(dd.read_parquet(tmp_path)), dfsketch.rollup(daily.to_pandas()))


def test_errors_come_before_any_work():
    with pytest.raises(KeyError, match="city"):
        dfsketch.aggregate(LAZY, MEASURES, by="city")
    for frame in (LAZY, FRAME):
        with pytest.raises(TypeError, match="not their name"):
            frame.groupby("day")["user"].sketch.f2(weights="weight")


def test_a_killed_worker_changes_nothing(client, tmp_path):
    marker = tmp_path / "killed"

    def die_once(partition):
        if partition.index[-1] == len(FRAME) - 1 and not marker.exists():
            time.sleep(0.5)  # Let this worker's finished sketches be lost with it.
            marker.touch()
            os._exit(1)
        return partition

    lazy = dfsketch.aggregate(LAZY.map_partitions(die_once, meta=LAZY), MEASURES, by="day")
    same_table(lazy, dfsketch.aggregate(FRAME, MEASURES, by="day"))
    assert marker.exists()
    client.wait_for_workers(2, timeout=60)


def from_partitions(*frames):
    return dd.from_delayed(list(map(dask.delayed, frames)), meta=frames[0][:0], verify_meta=False)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([1, 2], [1.5, 2.5]),
        (np.array([1, 2], np.int8), [257, 258]),
        (pd.Categorical(["a", "b"]), pd.Categorical(["c", "d"])),
    ],
)
def test_keys_are_not_cast_to_the_metadata(first, second):
    lazy = from_partitions(*(pd.DataFrame({"k": k, "user": [1, 2]}) for k in (first, second)))
    table = dfsketch.aggregate(lazy, {"n": MEASURES["distinct"]}, by="k").compute()
    counts = lazy.groupby("k", observed=True)["user"].sketch.distinct().compute()
    assert list(table["k"]) == list(counts.index) == sorted([*first, *second])


@pytest.mark.parametrize("keys", ["day", ["day", "weight"]])
def test_unobserved_categories(keys):
    frame = FRAME.astype({"day": pd.CategoricalDtype([5, 3, 2, 1, 0])})
    for method in ("distinct", "f2", "distinct_sketch"):
        result, wanted = (
            getattr(own.groupby(keys, observed=False)["user"].sketch, method)()
            for own in (dd.from_pandas(frame, npartitions=3), frame)
        )
        assert_series_equal(result.compute(), wanted)


@pytest.mark.filterwarnings("ignore:Running on a single-machine")
def test_a_drifting_column_warns():
    lazy = from_partitions(pd.DataFrame({"v": [1]}), pd.DataFrame({"v": ["1"]}))
    with pytest.warns(dfsketch.SketchWarning, match="int64 in some batches"):
        lazy["v"].sketch.distinct().compute(scheduler="sync")


@pytest.mark.filterwarnings("ignore:Running on a single-machine")
def test_pairs_from_files_stay_on_their_rows(tmp_path):
    def theta(size):
        return dfsketch.ThetaSketch().update(range(size))

    for file in range(3):
        sizes = np.array([1, 2]) + 2 * file
        cells = {"a": list(map(theta, sizes)), "b": [theta(99)] * 2}
        frame = pd.DataFrame(cells, dtype="dfsketch").assign(size=sizes)
        frame.to_parquet(tmp_path / f"{file}.parquet")
    y = dd.read_parquet(tmp_path)
    result = y.assign(e=y.a.sketch.intersect(y.b).sketch.estimate()).compute()
    assert result["e"].tolist() == result["size"].tolist() == [1, 2, 3, 4, 5, 6]
    with pytest.warns(dfsketch.SketchWarning, match="labels repeat"):
        y.a.sketch.intersect(y.b.compute()).compute(scheduler="sync")
    y.a.sketch.to_datasketches().to_frame().to_parquet(tmp_path / "images")
    assert dfsketch.merge(pd.read_parquet(tmp_path / "images")["a"]) == theta(6)


def test_split_out_gives_the_same_bytes(tmp_path):
    by, measures = ["day", "country", "weight"], {**MEASURES, "rows": ("user", "size")}
    random = [name for name, case in FAMILIES.items() if case.is_random]
    lazy = dfsketch.aggregate(LAZY, measures, by=by, split_out=5)
    wanted = dfsketch.aggregate(FRAME, measures, by=by)
    sizes = lazy.map_partitions(len).compute()
    assert len(sizes) == 5 and max(sizes) < len(wanted) / 2
    lazy.to_parquet(tmp_path)
    found = pd.read_parquet(tmp_path).sort_values(by, ignore_index=True)
    assert_frame_equal(found.drop(columns=random), wanted.drop(columns=random), check_dtype=False)
    options = {"by": by[:2], "columns": {"f2": "merge", "rows": "sum"}, "subtotals": "cube"}
    found = dfsketch.rollup(lazy, split_out=40, **options).compute()
    found = found.sort_values([*by[:2], "grouping"], ignore_index=True)
    assert_frame_equal(found, dfsketch.rollup(wanted, **options), check_dtype=False)


def test_split_out_unites_keys_whose_dtype_drifts():
    keys = np.arange(20)
    lazy = from_partitions(*(pd.DataFrame({"k": own, "v": 1}) for own in (keys, keys * 1.0)))
    found = dfsketch.aggregate(lazy, {"n": ("v", "size")}, by="k", split_out=3).compute()
    assert dict(zip(found["k"], found["n"], strict=True)) == dict.fromkeys(keys, 2)


def test_split_out_of_a_group_by():
    found = LAZY.groupby(["day", "weight"])["user"].sketch.distinct_sketch(split_out=3)
    assert found.npartitions == 3
    wanted = FRAME.groupby(["day", "weight"])["user"].sketch.distinct_sketch()
    assert_series_equal(found.compute().sort_index(), wanted)
    with pytest.raises(ValueError, match="observed=True"):
        LAZY.categorize("day").groupby("day", observed=False)["user"].sketch.f2(split_out=2)


def test_several_columns_and_sums():
    for group in (lambda f: f.groupby("day")[["weight", "user"]], lambda f: f.groupby("day")):
        assert_frame_equal(group(LAZY).sketch.distinct().compute(), group(FRAME).nunique())
    renamed = LAZY.rename(columns={"user": "sketch"}).groupby("day")
    assert renamed.sketch.sum().compute().tolist() == FRAME.groupby("day")["user"].sum().tolist()
    measures = {"n": MEASURES["distinct"], "rows": ("user", "size")}
    table = dfsketch.aggregate(FRAME, measures, by=["weight", "day"])
    lazy = dd.from_pandas(table, npartitions=3)
    assert_frame_equal(lazy.groupby("day").sum().compute(), table.groupby("day").sum())


@pytest.mark.parametrize("family", ["distinct", "f2", "theta"])
def test_windows_in_groups_stay_on_their_rows(family, tmp_path):
    frame = FRAME.assign(t=pd.to_datetime(FRAME["weight"] ** 2, unit="D"))
    table = dfsketch.aggregate(frame, {"n": MEASURES[family]}, by=["t", "country"])
    for part in range(3):  # Each file's labels start at 0.
        own = table[9 * part : 9 * part + 9].reset_index(drop=True)
        own.to_parquet(tmp_path / f"{part}.parquet")
    lazy = dd.read_parquet(tmp_path)
    for window in (
        lambda f: f.groupby("country")["n"].sketch.cumulative(),
        lambda f: f.groupby("country", dropna=False)["n"].sketch.rolling(2),
        lambda f: f.groupby("country")["n"].sketch.rolling("10d", by=f["t"]),
    ):
        assert list(lazy.assign(w=window(lazy)).compute()["w"].sketch.to_bytes()) == list(
            window(table).sketch.to_bytes()
        )
    wanted = table.set_index("t").groupby("country")["n"].sketch.rolling("10d").sketch.to_bytes()
    indexed = dd.from_pandas(table.set_index("t"), npartitions=2).groupby("country")["n"]
    backwards = dd.from_pandas(table[::-1], npartitions=2, sort=False)
    assert_series_equal(indexed.sketch.rolling("10d").compute().sketch.to_bytes(), wanted)
    found = backwards.groupby("country")["n"].sketch.rolling("10d", by=backwards["t"]).compute()
    assert list(found.sketch.to_bytes()) == list(wanted[::-1])


def test_windows_over_files_that_dask_would_fuse(tmp_path):
    cells = FRAME.groupby(FRAME.index // 100)["user"].sketch.distinct_sketch()
    table = cells.to_frame("n").assign(k=cells.index % 3, **dict.fromkeys("abcdefgh", "unused"))
    for part in range(10):
        own = table[4 * part : 4 * part + 4].reset_index(drop=True)
        own.to_parquet(tmp_path / f"{part}.parquet")
    lazy, wanted = dd.read_parquet(tmp_path), list(table.groupby("k")["n"].sketch.cumulative())
    running = lazy.groupby("k")["n"].sketch.cumulative()
    assert list(running.compute()) == wanted
    assert list(lazy.assign(w=running)[["a", "w"]].compute()["w"]) == wanted


@pytest.mark.parametrize(
    ("partitions", "split_out", "keys"),
    [
        (4, 3, "user"),
        (41, 2, "user"),  # Dask shuffles to five partitions, and then joins some.
        (4, True, "user"),
        (4, 3, ["country", "day"]),
        (4, 3, "label"),
    ],
)
def test_split_results_line_up_with_dasks_own(partitions, split_out, keys):
    frame = FRAME.assign(label=pd.Categorical(FRAME["user"] % 40))
    lazy = dd.from_pandas(frame, npartitions=partitions).groupby(keys, observed=True)["weight"]
    distinct = lazy.sketch.distinct(split_out=split_out)
    assert distinct.npartitions == (partitions if split_out is True else split_out)
    found = (lazy.sum(split_out=split_out) / distinct).compute()
    grouped = frame.groupby(keys, observed=True)["weight"]
    wanted = grouped.sum() / grouped.nunique()
    assert len(found) == len(wanted) and found.to_dict() == wanted.to_dict()


def test_subtotals_have_the_dtypes_that_they_declare():
    options = {"by": ["day", "big"], "columns": {"user": "sum"}, "subtotals": "rollup"}
    report = dfsketch.rollup(LAZY.assign(big=LAZY["user"] > 9), **options, split_out=True)
    assert report.npartitions == LAZY.npartitions
    for partition in dask.compute(*report.to_delayed()):
        assert_series_equal(partition.dtypes, report.dtypes)


@pytest.mark.parametrize(
    "call",
    [
        lambda f: f.groupby("day").agg(n=("user", "sketch.distinct"), rows=("weight", "sum")),
        lambda f: f.groupby("day").agg({"user": ["sketch.f2", "sketch.f2_sketch", "max"]}),
        lambda f: f.groupby("day")[["user", "country"]].agg("sketch.distinct_sketch"),
        lambda f: f.groupby("day")["user"].agg("sketch.top").to_frame(),
        lambda f: f.groupby("day").agg({"user": "sketch.distinct", "weight": "median"}),
        lambda f: (
            f.groupby(["day", "weight"])[["user"]]
            .agg("sketch.top_sketch")
            .groupby("day")
            .agg("sketch.merge")
        ),
    ],
)
def test_names_in_agg(call):
    assert_frame_equal(call(LAZY).compute().sort_index(), call(FRAME))


def test_extremes_have_the_dtypes_that_they_declare():
    frame = pd.DataFrame({"k": [1, 2], "v": pd.array([1, None], "Int64")})
    lazy = dfsketch.aggregate(dd.from_pandas(frame), {"v": ("v", "max")}, by="k", split_out=3)
    for partition in dask.compute(*lazy.to_delayed()):
        assert_series_equal(partition.dtypes, lazy.dtypes)


def test_the_sum_of_a_column_merges():
    cells = FRAME.groupby("day")["user"].sketch.distinct_sketch().shift()
    lazy = dd.from_pandas(cells, npartitions=4)
    for options in ({}, {"skipna": False}, {"min_count": 3}, {"min_count": 4}):
        assert plain(lazy.sum(**options).compute()) == plain(cells.sum(**options))


def test_an_error_says_where_its_row_is_counted():
    weights = LAZY["weight"].astype(float).mask(LAZY["user"] == FRAME["user"].iloc[-1])
    with pytest.raises(ValueError, match=r"row \d+ is.*partition \d+"):
        LAZY["user"].sketch.f2(weights=weights).compute()
