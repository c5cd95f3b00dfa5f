"""Files in parts, on threads and through either reader, give the bytes of one table in memory."""

import multiprocessing
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from dfsketch._tables import files, parquet, polars_reader, read_ahead, sources
from tests.support.tables import EXACT, counts, put

NUMBERS = pa.array(np.random.default_rng(0).integers(0, 100, 6000), mask=np.arange(6000) % 9 == 0)
DAYS = NUMBERS.cast(pa.int32()).cast(pa.date32())
TABLE = pa.table(
    {
        **{name: NUMBERS.cast(name) for name in ("int8", "uint32", "int64", "float32", "string")},
        "unique": [f"a rather long identifier, number {row}" for row in range(6000)],
        "date": DAYS,
        "zoned": DAYS.cast(pa.timestamp("us")).cast(pa.timestamp("us", "UTC")),
        "nanoseconds": DAYS.cast(pa.timestamp("ns")),
        "decimal": pa.array([Decimal(row % 50) / 4 for row in range(6000)], pa.decimal128(9, 2)),
        "^list$": [[row % 7] for row in range(6000)],
    }
)
WRITERS = {
    "pyarrow": lambda table, path: pq.write_table(table, path, row_group_size=700),
    "polars": lambda table, path: pl.from_arrow(table).write_parquet(path, row_group_size=700),
    "duckdb": lambda table, path: duckdb.from_arrow(table).write_parquet(str(path)),
}


@pytest.fixture(autouse=True)
def tiny_limits(monkeypatch):
    monkeypatch.setattr(files, "_SMALL_BYTES", 20_000)
    monkeypatch.setattr(parquet, "_PART_ROWS", 1000)
    monkeypatch.setattr(parquet, "_BATCH_ROWS", 500)
    monkeypatch.setattr(read_ahead, "_TASK_BYTES", 200_000)
    monkeypatch.setattr(sources, "_STREAM_ROWS", 2500)
    monkeypatch.setenv("DFSKETCH_NUM_THREADS", str(max(pl.thread_pool_size(), 2)))


@pytest.fixture
def polars_reads(monkeypatch):
    """The names of the columns that Polars has delivered."""
    names, read = set(), polars_reader.Scan.read

    def recording(scan, rows):
        names.update(columns := read(scan, rows))
        return columns

    monkeypatch.setattr(polars_reader.Scan, "read", recording)
    return names


@pytest.mark.parametrize("has_polars", [True, False])
@pytest.mark.parametrize("size", [6000, 100])
@pytest.mark.parametrize("writer", WRITERS)
def test_every_reader_agrees(writer, size, has_polars, polars_reads, tmp_path, monkeypatch):
    for start in range(0, len(TABLE), size):
        WRITERS[writer](TABLE.slice(start, size), tmp_path / f"{start:04}.parquet")
    if not has_polars:
        monkeypatch.setattr(polars_reader, "find_spec", lambda name: None)
    for name in TABLE.column_names:
        measures = {"a": (name, dfsketch.F2Sketch()), "b": ("int8", dfsketch.DistinctSketch())}
        for by in ([], ["string", "date"], [] if name == "^list$" else [name]):
            found, wanted = (dfsketch.aggregate(own, measures, by=by) for own in (tmp_path, TABLE))
            assert found.to_pylist() == wanted.to_pylist()
    is_used = has_polars and pl.__version__ >= "2" and (writer, size) != ("duckdb", 6000)
    assert ({"int64", "unique", "date", "decimal"} <= polars_reads) == is_used


def test_one_odd_file_among_many_small_ones(tmp_path):
    for number in range(20):
        put(tmp_path / f"{number:02}.parquet", v=[number], k=[1])
    put(tmp_path / "07.parquet", v=[7.5], k=[1.5])
    put(tmp_path / "08.parquet", k=[1])
    assert counts(tmp_path, "k", EXACT) == [(1, 18), (1.5, 1)]
    (tmp_path / "09.parquet").write_bytes(b"PAR1 cut off")
    with pytest.raises(OSError, match=r"09\.parquet"):
        counts(tmp_path)


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        (pa.timestamp("us"), pa.timestamp("us", "UTC")),
        (pa.timestamp("us", "+05:30"), pa.timestamp("us")),
        (pa.int64(), pa.timestamp("us")),
        (pa.int32(), pa.date32()),
        (pa.string(), pa.binary()),
    ],
)
def test_no_reader_hides_a_drift_among_small_files(usual, odd, tmp_path, capfd):
    for number in range(10):
        value = "a" if usual == pa.string() else 1
        put(tmp_path / f"{number}.parquet", v=pa.array([value], odd if number == 7 else usual))
    with pytest.warns(dfsketch.SketchWarning, match="column 'v'"):
        assert counts(tmp_path) == [(2,)]
    assert capfd.readouterr().err == ""


def test_damage_inside_a_large_file_is_named(tmp_path):
    WRITERS["pyarrow"](TABLE.rename_columns({"unique": "v"}), path := tmp_path / "a.parquet")
    chunk, content = pq.read_metadata(path).row_group(5).column(5), bytearray(path.read_bytes())
    content[chunk.dictionary_page_offset : chunk.data_page_offset] = bytes(
        chunk.data_page_offset - chunk.dictionary_page_offset
    )
    path.write_bytes(content)
    with pytest.raises(OSError, match=r"a\.parquet"):
        counts(path)


def test_parts_keep_their_partition_and_their_index(tmp_path):
    frame = pd.DataFrame({"v": TABLE["unique"].to_pylist()}, pd.RangeIndex(5, 6005, name="row"))
    (tmp_path / "day=2025-01-01").mkdir()
    frame.to_parquet(tmp_path / "day=2025-01-01/a.parquet", row_group_size=700)
    found = dfsketch.aggregate(tmp_path, EXACT, by=["day", "row"])
    wanted = dfsketch.aggregate(frame.assign(day="2025-01-01"), EXACT, by=["day", "row"])
    assert found.to_pylist() == pa.table(wanted).to_pylist()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_does_not_wait_for_the_threads_of_polars(tmp_path):
    WRITERS["pyarrow"](TABLE.rename_columns({"int64": "v"}), tmp_path / "a.parquet")
    assert counts(tmp_path) == [(100,)]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(counts, [tmp_path]).get(60) == [(100,)]
