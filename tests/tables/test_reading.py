"""Files in parts, on threads and through either reader, give the bytes of one table in memory."""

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
from dfsketch._sources import datasets
from tests.support.strategies import DECODERS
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
def in_small_pieces(engine):
    engine.force_decoder("our decoder")
    engine.shrink(500)


def write(writer, size, folder):
    for start in range(0, len(TABLE), size):
        WRITERS[writer](TABLE.slice(start, size), folder / f"{start:04}.parquet")


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("size", [6000, 300])
@pytest.mark.parametrize("writer", WRITERS)
def test_every_reader_agrees(writer, size, decoder, engine, tmp_path):
    write(writer, size, tmp_path)
    engine.force_decoder(decoder)
    for name in TABLE.column_names:
        measures = {"a": (name, dfsketch.F2Sketch()), "b": ("int8", dfsketch.DistinctSketch())}
        for by in ([], ["string", "date"], [] if name == "^list$" else [name]):
            found, wanted = (dfsketch.aggregate(own, measures, by=by) for own in (tmp_path, TABLE))
            assert found.to_pylist() == wanted.to_pylist()
        assert engine.chose(DECODERS) == {decoder, "pyarrow" if name == "^list$" else decoder}


@pytest.mark.parametrize("size", [6000, 1000])
def test_numbers_that_stay_a_dictionary_serve_in_every_role(size, tmp_path):
    write("pyarrow", size, tmp_path)
    measures = {
        "weighted": ("string", dfsketch.F2Sketch(), "int8"),
        "pairs": (["date", "decimal"], dfsketch.DistinctSketch()),
        "as in Spark": ("int64", dfsketch.HllSketch()),
        **{
            f"{how} {name}": (name, how) for how in ("sum", "count") for name in ("int8", "decimal")
        },
        **{f"{how} {name}": (name, how) for how in ("min", "max") for name in ("uint32", "zoned")},
    }
    table = TABLE.set_column(0, "int8", TABLE["int8"].fill_null(1))
    pq.write_table(table, tmp_path / "0000.parquet", row_group_size=size)
    for options in ({}, {"by": ["uint32", "zoned"], "every": {"zoned": "1w"}}):
        sources = tmp_path / "0000.parquet", table
        found, wanted = (dfsketch.aggregate(own, measures, **options) for own in sources)
        assert found == wanted


def test_small_files_keep_their_partitions(engine, tmp_path):
    for number, shop in enumerate(["a", "b", "__HIVE_DEFAULT_PARTITION__"] * 4):
        put(tmp_path / f"shop={shop}/year={2020 + number % 2}/{number}.parquet", v=[number, 99])
    wanted = [(shop, year, 3) for shop in ("a", "b", None) for year in (2020, 2021)]
    assert counts(tmp_path, ["shop", "year"]) == wanted
    assert engine.chose(DECODERS) == {"our decoder"}


def datasets_of(folder):
    """Each with whether its files can be read by their paths."""
    whole = ds.dataset(folder, partitioning="hive")
    yield whole, True
    yield (
        ds.dataset(folder, partitioning=ds.partitioning(pa.schema({"k": "float"}), flavor="hive")),
        True,
    )
    yield (
        ds.dataset(folder, partitioning=ds.HivePartitioning.discover(infer_dictionary=True)),
        True,
    )
    yield whole.filter(ds.field("int8") > 50), False
    yield (
        ds.dataset(folder, whole.schema.set(2, pa.field("int64", "string")), partitioning="hive"),
        False,
    )
    groups = [fragment.subset(row_group_ids=[1]) for fragment in whole.get_fragments()]
    part = ds.FileSystemDataset(groups, whole.schema, whole.format, whole.filesystem)
    yield part, False
    yield part.filter(ds.field("k") == 1), False


def test_a_dataset_gives_what_its_own_scan_does(engine, tmp_path):
    for key in ("1", "2", "__HIVE_DEFAULT_PARTITION__"):
        (tmp_path / f"k={key}").mkdir()
        write("pyarrow", 3000, tmp_path / f"k={key}")
    measures = {"a": ("int64", dfsketch.F2Sketch()), "b": ("unique", "count")}
    for dataset, is_direct in datasets_of(tmp_path):
        scan = datasets._scan(dataset, dataset.schema.names)
        sources = dataset, pa.Table.from_batches(scan)
        found, wanted = (dfsketch.aggregate(own, measures, by=["k", "string"]) for own in sources)
        assert (found, bool(engine.chose(DECODERS))) == (wanted, is_direct)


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
