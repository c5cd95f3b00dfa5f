"""What a pandas user types first."""

import inspect
import pickle
import pydoc
import re
import sqlite3
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import dfsketch
from tests.support.backends import plain


@pytest.fixture
def log():
    rng = np.random.default_rng(0)
    days = rng.choice([0, 1, 2, 9, 40], 300)
    return pd.DataFrame(
        {
            "ts": pd.Timestamp("2025-01-01") + pd.to_timedelta(days, "D"),
            "site": rng.choice(["a", "b", "c"], 300),
            "ip": rng.choice(np.array([None, *map(str, range(40))]), 300),
            "sent": rng.integers(0, 60, 300),
        }
    )


@pytest.fixture
def daily(log):
    return log.groupby(["site", "ts"]).agg(n=("ip", "sketch.distinct_sketch"), sent=("sent", "sum"))


def assert_same(found, wanted):
    if np.isscalar(wanted):
        assert found == wanted
    else:
        (assert_frame_equal if wanted.ndim == 2 else assert_series_equal)(found, wanted)


@pytest.mark.parametrize(
    "call",
    [
        lambda f, n: f.groupby("site").agg(users=("ip", n), sent=("sent", "sum")),
        lambda f, n: f.groupby("site", as_index=False).agg({"ip": n, "sent": "max"}),
        lambda f, n: f.groupby(["site", "ts"], as_index=False).agg(n),
        lambda f, n: f.groupby("site")["ip"].agg(users=n),
        lambda f, n: f.groupby("site")["ip"].transform(n),
        lambda f, n: f.groupby("site")[["ip", "sent"]].transform(n),
        lambda f, n: f.resample("W", on="ts").agg({"ip": n, "sent": "sum"}),
        lambda f, n: f.set_index("ts").resample("W").agg(n),
        lambda f, n: f.set_index("ts")["ip"].resample("W").agg(users=n),
        lambda f, n: f["ip"].agg(n),
        lambda f, n: f.agg(n),
        lambda f, n: f.agg({"ip": n, "sent": "sum"}),
        lambda f, n: f.pivot_table("ip", "site", "ts", n, margins=True),
        lambda f, n: f.pivot_table(["ip"], "site", None, {"ip": n}, margins=True),
        lambda f, n: pd.crosstab(f["site"], f["ts"], f["ip"], aggfunc=n, margins=True),
    ],
)
def test_names_work_wherever_nunique_does(log, call):
    assert_same(call(log, "sketch.distinct"), call(log, "nunique"))


def test_a_name_is_its_own_label_and_takes_arguments(log, case):
    assert list(log.groupby("site")["ip"].agg(["sketch.f2", "size"])) == ["sketch.f2", "size"]
    built = log.groupby("site")["sent"].agg("sketch.build", case.new())
    assert_series_equal(built, log.groupby("site")["sent"].sketch.build(case.new()))
    assert log.agg("sketch.distinct_sketch").dtype == "dfsketch"


@pytest.mark.parametrize(
    "group",
    [
        lambda f: f.groupby("site")[["ip", "sent"]],
        lambda f: f.groupby("site", as_index=False),
        lambda f: f.resample("W", on="ts"),
        lambda f: f.resample("W", on="ts")["ip"],
        lambda f: f.resample("W", on="ts")[["ip", "sent"]],
        lambda f: f.set_index("ts")["ip"].resample("MS"),
        lambda f: f.set_index(f["ts"] - f["ts"].min())["ip"].resample("3D"),
        lambda f: f.set_index("ts").to_period("D")["ip"].resample("M"),
        lambda f: f.set_index("ts").groupby("site")["ip"].resample("W"),
        lambda f: f.set_index("ts").groupby("site")[["ip", "sent"]].resample("W"),
    ],
)
@pytest.mark.filterwarnings("ignore:Resampling with a PeriodIndex")
def test_the_accessor_of_resamplers_and_of_several_columns(log, group):
    assert_same(group(log).sketch.distinct(), group(log).nunique())


def test_weights_follow_their_rows_into_time_bins(log):
    ones, weights = pd.Series(1, log["ts"]), log["sent"].to_numpy()
    wanted = pd.Series(weights, log["ts"]).resample("W").sum() ** 2.0
    assert_series_equal(ones.resample("W").sketch.f2(weights=weights), wanted)


def test_a_column_named_sketch_wins(log):
    log = log.rename(columns={"ip": "sketch"})
    for grouped in (log.groupby("site"), log.resample("W", on="ts")):
        assert_series_equal(grouped.sketch.sketch.distinct(), grouped["sketch"].nunique())
        assert_frame_equal(grouped.agg("sketch.distinct"), grouped.nunique())
    assert log.sketch is not None and not hasattr(pd.DataFrame, "sketch")


def test_a_lambda_gives_a_column_that_parquet_takes(log, tmp_path):
    for column in ("ip", "sent"):
        table = log.groupby("site").agg(n=(column, lambda own: own.sketch.distinct_sketch()))
        table.to_parquet(tmp_path / "a")
        wanted = log.groupby("site").agg(n=(column, "sketch.distinct_sketch"))
        assert_frame_equal(pd.read_parquet(tmp_path / "a"), wanted)
    assert log.groupby("site")["sent"].agg(lambda own: {1}).tolist() == [{1}] * 3


def test_sums_merge(log, case):
    table = log.groupby(["site", "ts"])["sent"].sketch.build(case.new()).to_frame("n")
    table["rows"] = log.groupby(["site", "ts"]).size()
    case.assert_describes(table["n"].sum(), log["sent"])
    assert table.sum().tolist() == [table["n"].sketch.merge(), len(log)]
    by_site = table.groupby("site").sum()
    assert_series_equal(by_site["n"], table.groupby("site")["n"].sketch.merge())
    assert by_site["rows"].tolist() == log.groupby("site").size().tolist()
    weekly = table.droplevel("site").resample("W")
    assert_series_equal(weekly.sum()["n"], weekly["n"].sketch.merge())
    assert_series_equal(table["n"].cumsum(), table["n"].sketch.cumulative())
    grouped = table.groupby("site")
    assert_series_equal(grouped.cumsum()["n"], grouped["n"].sketch.cumulative())


def test_pivot_tables_of_sketches(log, daily):
    wanted = log.pivot_table("ip", "site", "ts", "nunique", margins=True).astype(float)
    for pivot in (
        daily.reset_index().pivot_table("n", "site", "ts", "sum", margins=True),
        log.pivot_table("ip", "site", "ts", "sketch.distinct_sketch", margins=True),
    ):
        assert_frame_equal(pivot.astype(float), wanted)


def test_sums_treat_missing_cells_as_they_treat_missing_numbers():
    numbers, keys = pd.Series([1, None, 1, None], dtype="Int64"), [0, 0, 0, 1]
    cells = pd.Series([dfsketch.DistinctSketch().update(row) for row in range(4)], dtype="dfsketch")
    for call in (
        lambda s: s.cumsum(),
        lambda s: s.cumsum(skipna=False),
        lambda s: s.groupby(keys).cumsum(),
        lambda s: s.groupby(keys).sum(min_count=1),
        lambda s: s.groupby(keys).sum(min_count=3),
        lambda s: pd.Series([s.sum(skipna=False), s.sum()], dtype=s.dtype),
    ):
        assert_series_equal(call(cells.where(numbers.notna())).astype("Int64"), call(numbers))


@pytest.mark.parametrize(
    "call",
    [
        lambda t: t["n"] > 5,
        lambda t: t["n"].iloc[0] <= 5,
        lambda t: t["n"].max(),
        lambda t: t["n"].mean(),
        lambda t: t.groupby("site").max(),
        lambda t: t["n"].cummax(),
        lambda t: t["n"].nlargest(2),
        lambda t: t.nlargest(2, "n"),
        lambda t: t["n"].shift().fillna(0),
        lambda t: t["n"].plot(),
        lambda t: t[["n"]].plot.bar(),
    ],
)
def test_what_needs_numbers_says_what_to_call(daily, call):
    if "plot" in call.__code__.co_names:
        pytest.importorskip("matplotlib").use("agg")
    with pytest.raises(TypeError, match=r"estimate\(\)"):
        call(daily)


def test_a_plot_says_that_it_left_sketches_out(daily):
    pytest.importorskip("matplotlib").use("agg")
    with pytest.warns(dfsketch.SketchWarning, match="left out of the plot"):
        daily.plot()
    assert len(daily.plot(y="sent").lines) == 1


def test_other_columns_still_rank(daily):
    for keep in ("first", "all"):
        assert daily.nlargest(1, "sent", keep)["sent"].max() == daily["sent"].max()


def test_a_sketch_formats_and_rounds_as_a_number():
    sketch = dfsketch.DistinctSketch().update(range(1753))
    assert f"{sketch:,} {sketch:>6d} {sketch:,.1f} {sketch}" == f"1,753   1753 1,753.0 {sketch!r}"
    assert (round(sketch), round(sketch, -2), bytes(sketch)) == (1753, 1800, sketch.to_bytes())
    column = pd.Series([sketch, None], dtype="dfsketch")
    for dtype in (float, "float32", "Float64", "Int64"):
        assert list(map(plain, column.astype(dtype))) == [1753, None]


def test_plain_bytes(backend):
    sketch = dfsketch.HllSketch().update([1, 2])
    data = {"v": [sketch.to_bytes(), None, sketch.to_datasketches()]}
    assert backend.rows(data, lambda s, _: s.to_bytes()) == [bytes(sketch), None, bytes(sketch)]


def test_databases_both_ways(log, case):
    column = log.groupby("site")["sent"].sketch.build(case.new()).shift().reset_index(drop=True)
    stored, sqlite = column.sketch.to_bytes().to_frame(), sqlite3.connect(":memory:")
    stored.to_sql("t", sqlite, index=False)
    assert sqlite.execute("select typeof(sent) from t").fetchall()[1] == ("blob",)
    relation = duckdb.connect().from_df(stored)
    assert relation.types == ["BLOB"]
    for back in (pd.read_sql("select * from t", sqlite), relation.df()):
        assert_series_equal(back["sent"].astype("dfsketch"), column)
    assert dfsketch.merge(dfsketch.rollup(relation)["sent"]) == column.sum()
    sqlite.close()


def test_astype_takes_text(daily):
    column = daily["n"].shift()
    for dtype in ("string", object, "category"):
        assert_series_equal(column.sketch.to_text().astype(dtype).astype("dfsketch"), column)
    with pytest.raises(dfsketch.CorruptSketchError, match="printed estimate"):
        pd.Series(["~1,753"]).astype("dfsketch")


def test_help_explains_every_argument():
    accessor = pd.Series([1]).sketch
    page = pydoc.render_doc(accessor, renderer=pydoc.plaintext)
    for name in (name for name in dir(accessor) if not name.startswith("_")):
        method = getattr(accessor, name)
        assert f"`{name}`" in inspect.getdoc(type(accessor))
        for argument in inspect.signature(method).parameters:
            line = re.search(rf"{argument}: \w.*", method.__doc__)
            assert line and line[0] in page, (name, argument)


@pytest.mark.parametrize("use_jedi", [True, False])
def test_completion_in_ipython(log, use_jedi):
    completer = pytest.importorskip("IPython.core.completer")
    shell = pytest.importorskip("IPython.core.interactiveshell").InteractiveShell
    names = {"s": log["ip"], "g": log.groupby("site")["ip"], "f": log.groupby("site")}
    names |= {"r": log.resample("W", on="ts"), "p": pl.Series([1]), "e": pl.col("a")}
    names = names if use_jedi else {"s": names["s"]}  # Without it, IPython runs no property.
    own = completer.IPCompleter(shell.instance(), names, use_jedi=use_jedi)
    found = {}
    for name in names:
        with completer.provisionalcompleter():
            texts = [one.text for one in own.completions(f"{name}.sketch.dis", 12)]
        found[name] = any(text.endswith("distinct_sketch") for text in texts)
    assert found == dict.fromkeys(names, True)


def test_a_plot_of_x_against_y_minds_only_those(daily):
    pytest.importorskip("matplotlib").use("agg")
    table = daily.reset_index().assign(label="a")
    for x, y in [("sent", "sent"), ("site", "label")]:
        assert len(table[[*{x, y}, "n"]].plot.scatter(x, y).collections[0].get_offsets()) == 15
    assert table.plot.hexbin("sent", "sent").collections
    for options in ({"y": "n"}, {"y": "sent", "c": "n"}):
        with pytest.raises(TypeError, match=r"estimate\(\)"):
            table.plot.scatter("sent", **options)


def test_a_series_may_have_any_labels():
    shape = pd.Series([3, 5, 5], ["columns", "sketch", "cells"])
    assert shape.groupby([1, 1, 2]).sketch.distinct().tolist() == [2, 1]


@pytest.mark.parametrize("name", ["sketch.distinct_sketch", "sketch.top_sketch", "sketch.top"])
@pytest.mark.parametrize(
    "call",
    [
        lambda f, n: f.groupby("site").agg(a=("ip", n), b=("ts", n), c=("sent", "sum")),
        lambda f, n: f.groupby("site", as_index=False).agg(n),
        lambda f, n: f.groupby("site")["ip"].transform(n).to_frame(),
        lambda f, n: f.groupby("site").agg(a=("ip", lambda s: s.agg(n))),
        lambda f, n: f.resample("W", on="ts").agg({"ip": n}),
        lambda f, n: f["ip"].agg([n]).to_frame(),
        lambda f, n: f.agg([n]),
        lambda f, n: f.agg({"ip": n, "site": n}).to_frame("cells"),
    ],
)
def test_what_agg_gives_can_be_written_to_parquet(log, call, name, tmp_path):
    def contents(cell):
        if not isinstance(cell, list | np.ndarray):
            return cell
        items = [item if isinstance(item, dict) else item._asdict() for item in cell]
        return [(item["value"], item["count"]) for item in items]

    table = call(log, name)
    table.to_parquet(tmp_path / "a")
    back = pd.read_parquet(tmp_path / "a")
    for column in table:
        assert list(map(contents, back[column])) == list(map(contents, table[column]))


@pytest.mark.parametrize(
    "value", [2**64 - 1, pd.Timestamp(1, tz="UTC"), (1, "a"), Decimal("0.50"), b"\xff"], ids=str
)
def test_a_cell_of_top_values_is_a_list_of_named_tuples(value):
    cells = pd.Series([value] * 2).groupby([1, 1]).agg("sketch.top")
    for cell in (cells[1], pickle.loads(pickle.dumps(cells[1]))):
        assert isinstance(cell, list) and cell == [*cell] == [(value, 2, 2, 2)]
        (record,) = pa.array([cell]).to_pylist()[0]
        stored = record["value"]
        assert (tuple(stored.values()) if isinstance(value, tuple) else stored) == value
    assert cells.explode()[1].count == cells.str[0][1].upper == pd.DataFrame(cells[1])["lower"][0]
    cells[1].pop()
    assert pa.array(cells).to_pylist() == [[]]


def test_top_values_of_several_kinds_are_written_as_text():
    cells = pd.Series([1, 1, "a"]).groupby([0, 0, 0]).agg("sketch.top")
    assert [item.value for item in cells[0]] == [1, "a"]
    assert [item["value"] for item in pa.array(cells).to_pylist()[0]] == ["1", "a"]


GROUPERS = {
    "sorted": lambda f: f.groupby(pd.Grouper(key="site", sort=True)),
    "periods": lambda f: f.groupby(pd.Grouper(key="ts", freq="W")),
    "periods and a key": lambda f: f.groupby([pd.Grouper(key="ts", freq="W"), "site"]),
    "a sorted level": lambda f: f.set_index("site").groupby(pd.Grouper(level=0, sort=True)),
    "unsorted": lambda f: f.groupby("ip", sort=False, dropna=False),
    "resampled": lambda f: f.resample("W", on="ts"),
    "resampled groups": lambda f: f.set_index("ts").groupby("ip", sort=False).resample("W"),
    "resampled periods": lambda f: f.set_index("ts").groupby(pd.Grouper(freq="MS")).resample("W"),
}


@pytest.mark.parametrize("grouper", GROUPERS)
@pytest.mark.parametrize("selection", ["sent", ["sent"]], ids=["column", "frame"])
@pytest.mark.parametrize("form", ["array", "series"])
def test_weights_stay_with_their_rows(log, grouper, selection, form):
    index = {"a sorted level": "site", "resampled groups": "ts", "resampled periods": "ts"}
    weights = log.set_index(index[grouper])["sent"] if grouper in index else log["sent"]
    weights = weights.to_numpy() if form == "array" else weights
    found = GROUPERS[grouper](log)[selection].sketch.top_sketch(weights=weights)
    wanted = GROUPERS[grouper](log)[selection].sum()
    assert_same(found.astype("Int64").astype("int64"), wanted)
