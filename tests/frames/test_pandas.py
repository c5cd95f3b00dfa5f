import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_series_equal

import dfsketch


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "text": rng.choice(np.array(["b", "a", None]), 60),
            "number": rng.integers(0, 4, 60),
            "label": pd.Categorical(rng.choice(np.array(["z", "x", None]), 60), list("zyx")),
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.choice([9, 0, 4], 60), "D"),
            "v": rng.choice([1, 2, 3, 4, 5, np.nan], 60),
        }
    ).set_axis(pd.Index(rng.integers(0, 5, 60), name="level"))


@pytest.fixture
def sketches(frame):
    return frame.groupby("number")["v"].sketch.distinct_sketch().reindex([3, 9, 0])


KEYS = {
    "one": lambda: {"by": "text"},
    "several": lambda: {"by": ["text", "number"]},
    "categorical": lambda: {"by": "label"},
    "mixed": lambda: {"by": ["number", "label"]},
    "level": lambda: {"level": "level"},
    "bins": lambda: {"by": pd.Grouper(key="time", freq="2D")},
    "bins and key": lambda: {"by": [pd.Grouper(key="time", freq="2D"), "text"]},
    "sorting grouper": lambda: {"by": pd.Grouper(key="number", sort=True)},
}


@pytest.mark.filterwarnings("ignore:A grouping was used")  # By pandas 2, for `nunique` too.
@pytest.mark.parametrize("keys", KEYS)
def test_the_result_is_shaped_like_nunique(frame, keys):
    for flags in itertools.product([True, False], repeat=4):
        options = dict(zip(["sort", "dropna", "observed", "as_index"], flags, strict=True))
        grouped = frame.groupby(**KEYS[keys](), **options)["v"]
        try:
            wanted = grouped.nunique()
        except ValueError:  # pandas 2 fails at some unobserved groups without an index.
            assert pd.__version__ < "3"
            continue
        same = assert_series_equal if options["as_index"] else pd.testing.assert_frame_equal
        same(grouped.sketch.distinct(), wanted)


@pytest.mark.parametrize("keys", KEYS)
def test_positional_weights_and_rows_follow_the_input_order(frame, keys):
    frame = frame.assign(one=1, weight=np.arange(60))
    grouped = frame.groupby(**KEYS[keys](), observed=True)
    squares = grouped["one"].sketch.f2(weights=np.arange(60))
    assert squares.tolist() == (grouped["weight"].sum() ** 2).tolist()
    assert_series_equal(grouped["v"].sketch.hash(), frame["v"].sketch.hash())


def test_agg_and_transform(frame):
    grouped = frame.groupby("number")["v"]
    assert_series_equal(grouped.agg(lambda s: s.sketch.distinct()), grouped.nunique())
    assert (
        grouped.transform(lambda s: s.sketch.distinct()).tolist()
        == grouped.transform("nunique").tolist()
    )
    objects = grouped.agg(lambda s: s.sketch.distinct_sketch())
    assert objects.sketch.merge() == frame["v"].sketch.distinct_sketch()
    pairs = grouped.sketch.distinct_sketch().groupby([0, 0, 1, 1])
    assert list(pairs.agg(lambda s: s.sketch.merge())) == list(pairs.sketch.merge())
    assert pairs.agg(lambda s: s.sketch.merge().estimate()).tolist() == [5, 5]


def test_series_arguments_align_by_index():
    values = pd.Series(["a", "a", "b"], index=[5, 6, 7])
    assert values.sketch.f2(weights=pd.Series([10, 2, 1], index=[7, 6, 5])) == 109
    with pytest.raises(ValueError, match="missing"):
        values.sketch.f2(weights=pd.Series([1, 1, 1]))
    left = values.groupby(["y", "x", "x"], sort=False).sketch.distinct_sketch()
    right = values.groupby(["w", "w", "y"]).sketch.distinct_sketch()
    merged = left.sketch.merge_with(right).sketch.estimate()
    assert list(merged.items()) == [("y", 2), ("x", 2), ("w", 1)]


def test_cells_are_copies_and_print_as_estimates():
    column = pd.Series(np.arange(1753)).groupby(np.zeros(1753)).sketch.distinct_sketch()
    column.iloc[0].update("another")
    assert "~1,753" in repr(column)
    assert "~1,753" in column.to_frame().to_html()


def test_results_can_be_edited(frame):
    counts = frame.groupby("number")["v"].sketch.distinct()
    counts.iloc[0] = -1
    assert counts.min() == -1


def test_the_dtype_survives_reshaping(sketches):
    joined = pd.DataFrame({"number": [3, 9, 0]}).merge(sketches.dropna().reset_index(), how="left")
    for twin in (
        pd.concat([sketches[:1], sketches[1:]]),
        pd.concat([sketches[:1], sketches[1:].astype("binary[pyarrow]")]),
        joined.set_index("number")["v"],
        pickle.loads(pickle.dumps(sketches)),
        sketches.astype(object).astype("dfsketch"),
        sketches.astype(bytes).astype("dfsketch"),
    ):
        assert_series_equal(twin, sketches)


@pytest.mark.parametrize(
    ("pandas_name", "polars_name"), [("parquet", "parquet"), ("feather", "ipc")]
)
def test_files_cross_between_the_libraries(sketches, tmp_path, pandas_name, polars_name):
    first, second, frame = tmp_path / "first", tmp_path / "second", sketches.reset_index()
    getattr(frame, f"to_{pandas_name}")(first)
    pd.testing.assert_frame_equal(getattr(pd, f"read_{pandas_name}")(first), frame)
    in_polars = getattr(pl, f"read_{polars_name}")(first)
    assert in_polars["v"].dtype == pl.Binary
    getattr(in_polars, f"write_{polars_name}")(second)
    back = getattr(pd, f"read_{pandas_name}")(second)
    assert back["v"].sketch.merge() == in_polars["v"].sketch.merge() == dfsketch.merge(sketches)


def test_small_groups_take_few_bytes():
    grouped = pd.Series(np.arange(3000)).groupby(np.arange(3000) // 3)
    assert grouped.sketch.distinct_sketch().array.nbytes <= 40 * 1000
    assert grouped.sketch.f2_sketch().array.nbytes <= 80 * 1000


@pytest.mark.parametrize("rows", [2, 48])
@pytest.mark.parametrize("options", [{"freq": "D"}, {"sort": True}])
def test_a_grouper_that_has_sorted_another_frame(rows, options):
    grouper, hours = pd.Grouper(key="t", **options), pd.date_range("2025", periods=48, freq="h")
    hours = hours if "freq" in options else hours.floor("D")
    unsorted = pd.DataFrame({"t": hours[::-1][:: 48 // rows], "v": range(rows)})
    assert unsorted.groupby(grouper)["v"].sketch.distinct().tolist() == [rows // 2] * 2
    for index in (None, np.arange(48) * 3):
        frame = pd.DataFrame({"t": hours, "v": [0] * 24 + [*range(24)]}, index)
        assert frame.groupby(grouper)["v"].sketch.distinct().tolist() == [1, 24]
        assert_series_equal(frame.groupby(grouper)["v"].sketch.hash(), frame["v"].sketch.hash())


@pytest.mark.parametrize("rows", [3, 300_000])
@pytest.mark.parametrize("method", ["distinct", "f2", "merge", "cumulative"])
def test_a_frame_that_changed_after_groupby(rows, method):
    frame = pd.DataFrame({"k": np.arange(rows) % 2, "v": np.arange(rows)})
    if method in ("merge", "cumulative"):
        frame["v"] = dfsketch.DistinctSketch().to_bytes()
    grouped = frame.groupby("k")
    grouped.size()
    frame.loc[rows] = frame.loc[0]
    with pytest.raises(ValueError, match="changed after groupby"):
        getattr(grouped["v"].sketch, method)()


def test_index_levels_align_by_name():
    index = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["a", "b"])
    numbers = pd.Series([1, 2, 3, 4], index)

    def sketched(weights):
        ones = pd.Series(0, weights.index).groupby(level=weights.index.names, sort=False)
        return ones.sketch.f2_sketch(weights=weights)

    for other, wanted in [
        (numbers.swaplevel(), numbers * numbers.swaplevel()),
        (numbers.swaplevel().sort_index(), numbers**2),  # pandas skips equal tuples' names.
        (numbers.loc[2], numbers * numbers.loc[2]),
    ]:
        products = sketched(numbers).sketch.inner_product(sketched(other))
        assert products.to_dict() == wanted.to_dict()
    weighted = pd.Series(["x", "y", "x", "z"], index).sketch.f2(weights=numbers.swaplevel())
    assert weighted == 4**2 + 2**2 + 4**2
    with pytest.warns(dfsketch.SketchWarning, match="matched by position"):
        sketched(numbers).sketch.merge_with(sketched(numbers[::-1].rename_axis(["c", "d"])))


def test_extension_arrays_are_values():
    times = pd.Series(pd.to_datetime([1, 2, 2, None]))
    for values in (times, times.dt.tz_localize("CET"), times - times[0], times.dt.to_period("ns")):
        assert dfsketch.DistinctSketch().update(values.unique()) == values.sketch.distinct_sketch()


def test_sorting_by_a_key_and_a_sketch():
    sizes = [3, 200, 1, 20]
    cells = pd.array([dfsketch.DistinctSketch().update(range(n)) for n in sizes], "dfsketch")
    frame = pd.DataFrame({"k": [1, 1, 2, 1], "n": sizes, "s": cells})
    assert frame.sort_values(["k", "s"])["n"].tolist() == [3, 20, 200, 1]
    assert frame.sort_values(["k", "s"], ascending=[True, False])["n"].tolist() == [200, 20, 3, 1]


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_convert_dtypes_leaves_sketches(sketches, backend):
    for column in (sketches, sketches[1:2]):
        assert_series_equal(column.to_frame().convert_dtypes(dtype_backend=backend)["v"], column)
