"""One value has one hash, and one key one type, by every route into `aggregate`."""

import datetime as dt
import io
import subprocess
import sys
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import dfsketch
from dfsketch import F2Sketch, SketchWarning, aggregate
from tests.support.tables import DISTINCT, EXACT, counts, put, rows

ROUTES = {
    "path": lambda path: path,
    "table": pq.read_table,
    "dataset": ds.dataset,
    "duckdb": lambda path: duckdb.connect().read_parquet(str(path)),
    "lazy": pl.scan_parquet,
    "polars": pl.read_parquet,
    "pandas": pd.read_parquet,
    "pandas arrow": lambda path: pd.read_parquet(path, dtype_backend="pyarrow"),
}
NOON = dt.datetime(2024, 2, 29, 12, 0, 1)
IDS = [uuid.UUID(int=7), uuid.UUID(int=2**127)]
COLUMNS = [
    *((f"{sign}int{bits}", [0, 127]) for sign in ("", "u") for bits in (8, 16, 32, 64)),
    ("bool", [True, False]),
    ("float32", [0.5, 2.0]),
    ("float64", [0.1, float("inf")]),
    *((pa.decimal128(digits, 2), [Decimal("1.50"), Decimal(-3)]) for digits in (5, 15, 38)),
    *((kind, ["", "é" * 20]) for kind in ("string", "large_string")),
    (pa.dictionary(pa.int8(), pa.string()), ["b", "a"]),
    *((kind, [b"ab", b"\xff\0"]) for kind in ("binary", pa.binary(2))),
    (pa.uuid(), IDS),
    ("date32", [NOON.date(), dt.date.max]),
    *((pa.timestamp(unit), [NOON]) for unit in ("s", "ms", "us", "ns")),
    (pa.timestamp("us"), [dt.datetime.max]),
    (pa.timestamp("us", "Europe/Berlin"), [NOON.replace(tzinfo=dt.UTC)]),
    *((kind, [NOON.time()]) for kind in (pa.time32("ms"), pa.time64("us"), pa.time64("ns"))),
    (pa.duration("us"), [dt.timedelta(days=-3)]),
    (pa.list_(pa.int64()), [[1, 2], [], [None]]),
    (pa.list_(pa.string(), 2), [["a", "b"]]),
    (pa.list_(pa.uuid()), [IDS]),
    (pa.struct({"b": pa.int8(), "a": pa.string()}), [{"b": 1, "a": "x"}, {"b": None, "a": None}]),
    (pa.map_(pa.string(), pa.int64()), [[("a", 1), ("b", 2)]]),
]


def array_of(values, kind):
    if kind == pa.list_(pa.uuid()):
        return pa.ListArray.from_arrays([0, 2, None, 4, 4], array_of(2 * IDS, pa.uuid()))[:3]
    if kind == pa.uuid():
        return pa.uuid().wrap_array(pa.array([one and one.bytes for one in values], pa.binary(16)))
    return pa.array(values, kind)


def sketch_of(source):
    return dfsketch.merge(aggregate(source, EXACT)["n"])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("kind", "values"), COLUMNS, ids=[str(kind) for kind, _ in COLUMNS])
def test_every_dtype_by_every_route(kind, values, route, tmp_path):
    values = [*values, None, values[0]]
    path = put(tmp_path / "a.parquet", v=array_of(values, kind))
    if route == "duckdb" and kind == pa.duration("us"):  # Parquet has no such type.
        source = duckdb.connect().from_arrow(pq.read_table(path))
    elif route == "pandas" and kind == pa.list_(pa.uuid()):  # pyarrow cannot convert it.
        source = pd.DataFrame({"v": values})
    else:
        source = ROUTES[route](path)
    assert sketch_of(source) == F2Sketch().update(values)


@pytest.mark.parametrize(
    ("sql", "value"),
    [
        (f"'{IDS[0]}'::UUID", IDS[0]),
        (f"{{'id': '{IDS[0]}'::UUID, 'n': 1}}", (IDS[0], 1)),
        (f"('{IDS[0]}'::UUID, 1)", (IDS[0], 1)),
        (f"union_value(id := '{IDS[0]}'::UUID)", IDS[0]),
        (f"{2**128 - 1}::UHUGEINT", 2**128 - 1),
        (f"{-(2**100)}::HUGEINT", -(2**100)),
        ("INTERVAL 36 HOURS", dt.timedelta(hours=36)),
        ("'b'::ENUM('a', 'b')", "b"),
    ],
)
def test_types_of_duckdb(sql, value):
    relation = duckdb.connect().sql(f"select {sql} as v")
    assert sketch_of(relation) == F2Sketch().update(relation) == F2Sketch().update([value])


def test_periods_and_intervals_before_pandas_has_touched_parquet(tmp_path):
    frame = pd.DataFrame(
        {"p": pd.period_range("2024-01", periods=2, freq="M"), "i": pd.interval_range(0, 2)}
    )
    frame.to_parquet(tmp_path / "a.parquet")
    code = """
import sys, dfsketch, polars as pl, pyarrow.dataset as ds, pyarrow.parquet as pq
for read in (str, pq.read_table, ds.dataset, pl.scan_parquet)[: int(sys.argv[1])]:
    table = dfsketch.aggregate(read("a.parquet"), {n: (n, dfsketch.F2Sketch()) for n in "pi"})
    print(*(dfsketch.merge(table[name]).to_text() for name in "pi"))
"""
    readers = 4 if hasattr(pl, "Extension") else 3  # Older Polars drops the type.
    printed = subprocess.check_output([sys.executable, "-c", code, str(readers)], cwd=tmp_path)
    wanted = [F2Sketch().update(list(frame[name])).to_text() for name in "pi"]
    assert printed.decode().split() == readers * wanted


@pytest.mark.parametrize("route", ["path", "dataset"])
def test_int96_times_keep_their_years_and_their_nanoseconds(route, tmp_path):
    far, fine = dt.datetime(9999, 12, 31), pd.Timestamp("2024-01-01 00:00:00.000000001")
    for name, column in [("a", pa.array([far, None, NOON])), ("b", pd.Series([fine]))]:
        table = pa.table({"v": column})
        pq.write_table(table, tmp_path / name, use_deprecated_int96_timestamps=True)
    assert sketch_of(ROUTES[route](tmp_path)) == F2Sketch().update([far, NOON, fine])
    assert counts(ROUTES[route](tmp_path / "a"), "v") == [(NOON, 1), (far, 1), (None, 0)]


@pytest.mark.parametrize("nest", [lambda s: s, lambda s: [s], lambda s: {"in": s, "n": 1}])
def test_struct_fields_in_another_order(nest, tmp_path):
    put(tmp_path / "a.parquet", v=[nest({"x": 1, "y": 2})])
    put(tmp_path / "b.parquet", v=[None, nest({"y": 2, "x": 1}), nest({"y": 1, "x": 2})])
    paths = sorted(tmp_path.iterdir())
    for source in (tmp_path, map(pl.read_parquet, paths), map(pd.read_parquet, paths)):
        assert counts(source, None, EXACT) == [(2**2 + 1,)]


def test_labels_that_share_a_buffer_but_not_a_type():
    ticks, codes = pa.array([1, 2]), pa.array([0, 1] * 5000)
    kinds = [pa.timestamp("s"), pa.timestamp("ms"), pa.timestamp("ms", "UTC")]
    fields = [ticks.view(kind) for kind in kinds]
    coded = pa.table([pa.DictionaryArray.from_arrays(codes, own) for own in fields], list("abc"))
    plain = pa.table([own.take(codes) for own in fields], list("abc"))
    assert F2Sketch().update(coded) == F2Sketch().update(plain)


def test_a_dictionary_of_dictionaries():
    inner = pa.array(["a", "b", "a"]).dictionary_encode()
    outer = pa.DictionaryArray.from_arrays(pa.array([0, 1, 2, 2]), inner)
    assert sketch_of(pa.table({"v": outer})) == F2Sketch().update(list("abaa"))
    assert counts(pa.table({"v": outer}), "v") == [("a", 1), ("b", 1)]


@pytest.mark.parametrize("name", ["^v$", "*", 'a "b".c', ""])
def test_names_are_not_patterns(name):
    frame = pl.DataFrame({name: [1, 2, 2], "other": 5})
    measures = {"n": (name, dfsketch.DistinctSketch())}
    for source in (frame, frame.lazy(), frame.to_arrow()):
        assert counts(source, None, measures) == [(2,)]
        assert counts(source, name, measures) == [(1, 1), (2, 1)]


def test_csv_chunks_whose_kind_drifts_warn():
    text = "v\n1\n2\n1\nx\n2\n1"
    with pytest.warns(SketchWarning, match=r"'v' is int64 .* string .*dtype=\{'v': str\}"):
        counts(pd.read_csv(io.StringIO(text), chunksize=2))
    with pytest.warns(SketchWarning, match="int64 or string"):  # As pandas reads a large chunk.
        counts([pd.DataFrame({"v": [1]}), pd.DataFrame({"v": [2, "1"]})])
    assert counts(pd.read_csv(io.StringIO(text), chunksize=2, dtype={"v": str})) == [(3,)]


@pytest.mark.parametrize(
    ("first", "second", "template"),
    [
        (["a"], [b"a"], F2Sketch()),
        ([NOON], [NOON.replace(tzinfo=dt.UTC)], F2Sketch()),
        ([NOON.date()], ["2024-02-29"], F2Sketch()),
        ([0.1], [Decimal("0.1")], F2Sketch()),
        ([[1]], [["1"]], F2Sketch()),
        ([{"a": 1}], [{"a": 1, "b": None}], F2Sketch()),
        ([2**60 + 1], [float(2**60 + 1)], F2Sketch()),
        ([2**60 + 1], [1.0] * 5000 + [float(2**60 + 1)], F2Sketch()),
        ([2**24 + 1], np.float32([2**24 + 1]), F2Sketch()),
        ([1], [1.0], dfsketch.HllSketch(floats="double")),
    ],
)
def test_other_drifts_warn(first, second, template, tmp_path):
    paths = [put(tmp_path / "a", v=first), put(tmp_path / "b", v=second)]
    for source in (paths, paths[::-1]):
        with pytest.warns(SketchWarning, match="column 'v'"):
            aggregate(source, {"n": ("v", template)})


@pytest.mark.parametrize(
    "parts",
    [
        ([1], [1.0, np.nan], [True], [Decimal(1)]),
        (["a"], [np.nan], [None], pd.Categorical(["a"])),
        ([NOON.date()], [pd.Timestamp(NOON.date())]),
    ],
)
def test_harmless_drifts_do_not_warn(parts):
    for part in parts[1:]:
        assert counts([pd.DataFrame({"v": parts[0]}), pd.DataFrame({"v": part})]) == [(1,)]


def test_a_row_count_does_not_care_about_drift():
    frames = [pd.DataFrame({"v": [1]}), pd.DataFrame({"v": ["x"]})]
    assert counts(frames, None, {"n": ("v", dfsketch.MorrisCounter(0.001))})[0][0] > 1.9


@pytest.mark.parametrize(
    "keys",
    [
        IDS,
        [(1, "a"), (1, "b")],
        [(1, (NOON, IDS[0])), (2, (NOON, IDS[1]))],
        [{"x": 1}, {"x": 2}],
        [pd.Period("2024", "M"), pd.Period("2025", "M")],
        [NOON.time(), dt.time.max],
    ],
)
@pytest.mark.parametrize("size", [1, 4])
def test_object_keys_come_back_as_they_went_in(keys, size):
    frame = pd.DataFrame({"k": pd.Series([keys[1], None, keys[0], keys[1]], dtype=object)})
    frame["v"] = range(4)
    result = counts([frame[start : start + size] for start in range(0, 4, size)], "k")
    assert result == [(keys[0], 1), (keys[1], 2), (None, 1)]
    assert type(result[0][0]) is type(keys[0])


@pytest.mark.parametrize("route", ["path", "table", "dataset", "duckdb", "pandas", "pandas arrow"])
def test_uuid_keys_stay_uuids(route, tmp_path):
    path = put(tmp_path / "a.parquet", k=array_of(IDS, pa.uuid()), v=[1, 2])
    source = ROUTES[route](path)
    keys = list(source["k"]) if route.startswith("pandas") else IDS
    assert counts(source, "k") == [(key, 1) for key in keys]


def test_a_stream_with_a_polars_categorical():
    frame = pl.DataFrame({"v": [1, 2], "c": pl.Series(["a", "b"], dtype=pl.Categorical)})
    for by, wanted in [(None, [(2,)]), ("c", [("a", 1), ("b", 1)])]:
        assert counts(pa.RecordBatchReader.from_stream(frame), by) == wanted


def test_a_duckdb_join_that_repeats_a_name():
    join = "select * from (values (1, 5), (2, 6)) a(k, v) join (values (1, 7)) b(k, v) on a.k = b.k"
    relation = duckdb.connect().sql(join)
    assert counts(relation, None, {"n": ("k", F2Sketch())}) == [(1,)]
    with pytest.warns(SketchWarning, match="two different columns are named 'v'"):
        assert sketch_of(relation) == F2Sketch().update(5)


def test_dense_sketches_beyond_the_size_of_a_duckdb_batch():
    sketch, connection = dfsketch.DistinctSketch(20).update(np.arange(10**6)), duckdb.connect()
    connection.register("one", pa.table({"n": [sketch.to_bytes()]}))
    relation = connection.sql("select n from one, range(2100)")
    assert rows(dfsketch.rollup(relation)) == [(sketch.to_bytes(),)]


def test_codes_outside_a_dictionary_are_refused():
    wrong = pa.DictionaryArray.from_arrays(pa.array([0, 10**9]), pa.array(["a"]), safe=False)
    for by, measures in [(None, DISTINCT), ("v", DISTINCT), (None, EXACT)]:
        with pytest.raises(ValueError, match="codes outside"):
            aggregate(pa.table({"v": wrong}), measures, by=by)
