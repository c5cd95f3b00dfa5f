import _thread
import datetime as dt
import io
import itertools
import signal
import threading
import time
from collections import Counter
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
from dfsketch import DistinctSketch, F2Sketch, aggregate, rollup
from dfsketch._base.threads import parallel_map
from dfsketch._engine.keys import string_numbers
from tests.support.backends import plain
from tests.support.tables import rows

RNG = np.random.default_rng(0)
TABLE = pa.table(
    {
        "day": RNG.integers(1, 5, 3000),
        "country": RNG.choice(np.array(["fr", "a b/c", None]), 3000),
        "user": RNG.integers(0, 500, 3000),
        "weight": RNG.integers(-3, 9, 3000),
    }
)
USERS = {"users": ("user", DistinctSketch())}


def write(table, folder, **options):
    pq.write_to_dataset(table, folder, **options)
    (folder / "_SUCCESS").touch()
    return folder


SOURCES = {
    "pandas": (pd.DataFrame, lambda t, _: t.to_pandas()),
    "pandas index": (pd.DataFrame, lambda t, _: t.to_pandas().set_index("day")),
    "polars": (pl.DataFrame, lambda t, _: pl.DataFrame(t)),
    "lazy": (pl.DataFrame, lambda t, _: pl.DataFrame(t).lazy()),
    "table": (pa.Table, lambda t, _: t),
    "reader": (pa.Table, lambda t, _: t.to_reader(7)),
    "dataset": (pa.Table, lambda t, path: ds.dataset(write(t, path))),
    "duckdb": (pa.Table, lambda t, _: duckdb.connect().from_arrow(t)),
    "file": (pa.Table, lambda t, path: next(write(t, path).glob("*.parquet"))),
    "hive": (pa.Table, lambda t, path: write(t, path, partition_cols=["day", "country"])),
    "glob": (pa.Table, lambda t, path: f"{write(t, path, partition_cols=['day'])}/**/*"),
    "frames": (pd.DataFrame, lambda t, _: (part.to_pandas() for part in (t[:5], t[5:5], t[5:]))),
    "mixed": (pl.DataFrame, lambda t, _: [pl.DataFrame(t[:5]), t[5:9].to_pandas(), t[9:]]),
}


@pytest.mark.parametrize("source", SOURCES)
def test_aggregate_from_every_source(source, tmp_path):
    kind, make = SOURCES[source]
    measures = {**USERS, "pairs": (["user", "day"], F2Sketch(), "weight")}
    result = aggregate(make(TABLE, tmp_path), measures, by=["country", "day"])
    wanted = [
        (
            *map(plain, key),
            DistinctSketch().update(group["user"]).to_bytes(),
            F2Sketch().update(group[["user", "day"]], weights=group["weight"]).to_bytes(),
        )
        for key, group in TABLE.to_pandas().groupby(["country", "day"], dropna=False)
    ]
    assert isinstance(result, kind)
    assert rows(result) == wanted


@pytest.mark.parametrize("source", SOURCES)
def test_rollup_from_every_source(source, tmp_path):
    daily = aggregate(TABLE, USERS, by=["day", "country"])
    daily = daily.append_column("note", pa.array([b"not a sketch"] * len(daily)))
    result = rollup(SOURCES[source][1](daily, tmp_path), by="country")
    assert rows(result) == rows(aggregate(TABLE, USERS, by="country"))


@pytest.mark.parametrize("source", ["pandas", "polars", "lazy", "table", "reader", "duckdb"])
def test_no_rows(source):
    make = SOURCES[source][1]
    assert rows(aggregate(make(TABLE[:0], None), USERS, by=["country", "day"])) == []
    assert rows(aggregate(make(TABLE[:0], None), USERS, estimate=True)) == [(0.0,)]
    nothing = aggregate(make(TABLE[:0], None), USERS, by="day")
    assert pa.table(rollup(nothing, by="day")).column_names == ["day", "users"]
    assert rows(rollup(nothing)) == [(None,)]


def test_every_family_rolls_up_and_ignores_batching(case):
    measures = {"s": ("user", case.new())}
    whole = aggregate(TABLE, measures, by="country")
    batched = aggregate([TABLE[:999], TABLE[999:]], measures, by="country")
    assert case.depends_on_splits or batched == whole
    rolled = rollup(aggregate(TABLE, measures, by=["day", "country"]), by="country")
    frame = TABLE.to_pandas()
    for table in (rolled, batched):
        groups = frame.groupby("country", dropna=False)
        for (_, cell), (_, group) in zip(rows(table), groups, strict=True):
            case.assert_describes(dfsketch.from_bytes(cell), group["user"])


@pytest.mark.parametrize("groups", [3, 40_000])
@pytest.mark.parametrize(
    "key",
    [
        lambda k: k,
        lambda k: 3 * k - 7,
        lambda k: k * 10**12,
        lambda k: (k / 4).where(k > 0),
        lambda k: "shop-" + k.astype(str).where(k > 0),
        lambda k: k.astype(str).astype("category"),
    ],
)
def test_large_batches_match_pandas(key, groups):
    rng = np.random.default_rng(groups)
    frame = pd.DataFrame({"k": key(pd.Series(rng.integers(0, groups, 600_000))), "one": 1})
    frame["k2"] = np.arange(len(frame)) % 2 == 0
    result = aggregate(frame, {"n": ("one", F2Sketch())}, by=["k", "k2"], estimate=True)
    sizes = frame.groupby(["k", "k2"], dropna=False, observed=True).size()
    pd.testing.assert_frame_equal(result, (sizes**2.0).reset_index(name="n"))


@pytest.mark.parametrize(
    "key",
    [
        pd.Series(["z", "a", "z"], dtype=pd.CategoricalDtype(list("zya"))),
        pd.Series([2**62 + 1, None, 2**62], dtype="Int64"),
        pd.Series([2**64 - 1, 0, 1], dtype="uint64"),
        pd.Series([0.0, -0.0, np.inf], dtype="float32"),
        pd.Series([dt.date(2024, 1, 2), None, dt.date(2024, 1, 1)]),
        pd.Series([Decimal("1.5"), Decimal("1.50"), Decimal(1)]),
        pd.Series(pd.to_datetime([2, None, 1]).tz_localize("CET")),
        pd.Series(pd.PeriodIndex(["2024-02", "2024-01", "2024-02"], freq="M")),
        pd.cut(pd.Series([1, 5, 2]), [0, 3, 6]),
    ],
    ids=lambda key: str(key.dtype),
)
def test_pandas_keys_keep_their_dtype(key):
    frame = pd.DataFrame({"k": key, "user": [1, 2, 3]})
    wanted = frame.groupby("k", dropna=False, observed=True)["user"].nunique()
    result = aggregate(frame, USERS, by="k", estimate=True)
    assert rows(result) == rows(wanted.reset_index())
    assert result["k"].dtype == key.dtype


@pytest.mark.parametrize("dtype", [pl.Enum(["3", "2", "1"]), pl.Categorical, pl.Int128, pl.Float32])
def test_polars_keys_keep_their_dtype(dtype):
    frame = pl.DataFrame({"k": pl.Series(["1", None, "3", "1"]).cast(dtype), "user": [1, 2, 3, 4]})
    wanted = frame.group_by("k").agg(users=pl.len().cast(pl.Float64)).sort("k", nulls_last=True)
    result = aggregate(frame, USERS, by="k", estimate=True)
    assert (result.schema, result.rows()) == (wanted.schema, wanted.rows())


def test_unusual_keys():
    structs = pl.DataFrame({"k": [{"a": None, "b": 1}] * 2, "user": [1, 2]})
    assert aggregate(structs, USERS, by="k", estimate=True).rows() == [({"a": None, "b": 1}, 2)]
    with pytest.raises(TypeError, match="cannot group"):
        drifting(pd.Series(["\udc80"], dtype=object))
    with pytest.raises(TypeError, match=r"period\[M\] and period\[D\]"):
        drifting([pd.Period("2024", "M")], [pd.Period("2024", "D")])


def drifting(*keys):
    frames = [
        pd.DataFrame({"k": key, "user": [f"{n}-{i}" for i in range(len(key))]})
        for n, key in enumerate(keys)
    ]
    return rows(aggregate(frames, USERS, by="k", estimate=True))


def test_keys_match_by_value_when_dtypes_drift():
    assert drifting([1, 2], [2.0, np.nan], [None]) == [(1, 1), (2, 2), (None, 2)]
    for large in (2**62, 2**63):
        assert drifting([large + 1, large], [np.nan]) == [(large, 1), (large + 1, 1), (None, 1)]
    assert drifting([1], [1.0, 1.5]) == [(1, 2), (1.5, 1)]
    assert drifting([2**53 + 1], [2.0**53]) == [(2**53, 1), (2**53 + 1, 1)]
    assert drifting([np.nan], pd.Categorical(["b"]), pd.Categorical(["a", "b"]), ["a"]) == [
        ("a", 2),
        ("b", 2),
        (None, 1),
    ]
    midnight = pd.Timestamp("2024-01-01")
    assert drifting([midnight.date()], [midnight.as_unit("s")], [midnight.as_unit("ns")]) == [
        (midnight, 3)
    ]
    for clash in (([1], ["1"]), ([2**53 + 1], [0.5]), ([midnight], [midnight.tz_localize("UTC")])):
        with pytest.raises(TypeError, match="key 'k'"):
            drifting(*clash)


def test_csv_chunks():
    chunks = pd.read_csv(io.StringIO("k,user\n1,7\n1,8\n,7\n1,\n,\n,\n1,7"), chunksize=2)
    assert rows(aggregate(chunks, USERS, by="k", estimate=True)) == [(1, 2), (None, 1)]


def test_json_chunks_which_fail_if_asked_again_at_their_end(tmp_path):
    (tmp_path / "a").write_text('{"user": 7}\n{"user": 8}\n{"user": 7}\n')
    chunks = pd.read_json(tmp_path / "a", lines=True, chunksize=2)
    assert rows(aggregate(chunks, USERS, estimate=True)) == [(2,)]


def test_keys_with_equal_hashes_stay_apart(monkeypatch):
    hashed = []

    def equal_hashes(layout, places, hashes):
        hashed.append(len(hashes))
        hashes[:] = -(2**63)
        return False

    monkeypatch.setattr(string_numbers, "_hash_keys", equal_hashes)
    assert drifting(["a", "b", "a"]) == [("a", 2), ("b", 1)]
    assert drifting(["a"] * 99 + ["b"]) == [("a", 99), ("b", 1)]
    assert drifting(["", None]) == [("", 1), (None, 1)]
    assert hashed == [3, 100, 2]


def test_short_keys_that_differ_in_one_byte_or_in_length_stay_apart():
    keys = [
        b"\0" * at + byte + b"\0" * (length - at - 1)
        for length in range(1, 19)
        for at in range(length)
        for byte in (b"\0", b"\1", b"\xff")
    ]
    for longest in (7, 18):
        chosen = [b"", *(key for key in keys if len(key) <= longest)]
        found = aggregate(pa.table({"k": chosen}), {"rows": ("k", "size")}, by="k")
        assert rows(found) == sorted(Counter(chosen).items())


def test_rollup_finds_sketches_that_start_late():
    cell = DistinctSketch().update([1]).to_bytes()
    tables = [pa.table({"k": [1], "a": [None], "b": [cell]}), pa.table({"k": [2], "a": [cell]})]
    assert rollup(tables, by="k", estimate=True).to_pydict() == {
        "k": [1, 2],
        "b": [1, None],
        "a": [None, 1],
    }
    assert rollup(tables, columns="a").column_names == ["a"]


def test_rollup_does_not_drop_a_column_whose_first_sketch_is_damaged():
    cell = DistinctSketch().update([1]).to_bytes()
    with pytest.raises(dfsketch.CorruptSketchError, match="column 'bad': row 0"):
        rollup(pa.table({"good": [cell], "bad": [cell[:-1]]}))


def test_only_needed_columns_are_read():
    poisoned = pl.DataFrame(TABLE).lazy().with_columns(bad=pl.col("country").cast(pl.Int64))
    relation = duckdb.connect().from_arrow(TABLE).project("*, error('read') as bad")
    for source in (poisoned, relation, TABLE.to_pandas().assign(bad=1j)):
        assert rows(aggregate(source, USERS)) == rows(aggregate(TABLE, USERS))


@pytest.mark.parametrize("source", SOURCES)
def test_a_missing_column_is_named(source, tmp_path):
    with pytest.raises(KeyError, match="'city'"):
        aggregate(SOURCES[source][1](TABLE, tmp_path), USERS, by="city")


def test_bad_sources_and_arguments_are_named(tmp_path):
    (write(TABLE, tmp_path) / "broken.parquet").write_text("oops")
    for call, error, message in [
        (lambda: aggregate(tmp_path / "*.pq", USERS), FileNotFoundError, r"\*\.pq"),
        (lambda: aggregate(tmp_path, USERS), OSError, "broken.parquet"),
        (lambda: aggregate(42, USERS), TypeError, "int"),
        (lambda: aggregate(TABLE, {"n": "user"}), TypeError, "'n' must be"),
        (lambda: aggregate(TABLE, {"n": ("user", DistinctSketch)}), TypeError, "empty sketch"),
        (lambda: aggregate(TABLE, {"day": USERS["users"]}, by="day"), ValueError, "'day'"),
        (lambda: rollup(TABLE), ValueError, "no column holds sketches"),
        (lambda: rollup(TABLE, columns="user"), TypeError, "'user'.*distinct_sketch"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_progress_is_silent_in_logs_unless_asked_for(capsys, monkeypatch):
    monkeypatch.setattr("dfsketch._aggregate.progress._QUIET_SECONDS", 0)
    aggregate(TABLE, USERS)
    assert capsys.readouterr().err == ""
    aggregate(TABLE, USERS, progress=True)
    assert "3.00k" in capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    aggregate(TABLE, USERS)
    assert "3.00k" in capsys.readouterr().err


def test_ctrl_c_stops_a_long_run(request):
    # A process that was started in the background ignores Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    batch, served = pa.concat_tables([TABLE] * 200).combine_chunks(), itertools.count()

    def batches():
        while (number := next(served)) < 2000:
            if number == 2:
                threading.Timer(0.005, _thread.interrupt_main).start()
            yield batch

    with pytest.raises(KeyboardInterrupt):
        aggregate(batches(), USERS, by="day")
    assert next(served) < 200


def test_ctrl_c_drops_the_waiting_tasks():

    done = []

    def task(number):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        time.sleep(0.01)
        done.append(number)

    with pytest.raises(KeyboardInterrupt):
        parallel_map(task, range(5000))
    assert len(done) < 2500
