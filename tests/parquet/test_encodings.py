"""Whatever pyarrow, Polars, DuckDB and fastparquet write counts as pyarrow's values."""

import collections
import functools
import itertools
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from tests.support.strategies import DECODERS
from tests.support.tables import counts, put

ENCODINGS = {
    "DELTA_BINARY_PACKED": ["int32", "int64", "date", "time"],
    "DELTA_LENGTH_BYTE_ARRAY": ["text", "category", "bytes"],
    "DELTA_BYTE_ARRAY": ["text", "category", "bytes", "decimal"],
    "BYTE_STREAM_SPLIT": ["int32", "int64", "float", "decimal"],
    "RLE": ["flag"],
    "PLAIN": [],
}


def by_pyarrow(encoding=None, **options):
    if encoding:
        options |= {"use_dictionary": False}
        options |= {"column_encoding": dict.fromkeys(ENCODINGS[encoding], encoding)}
    return functools.partial(pq.write_table, data_page_size=2000, write_batch_size=300, **options)


def by_polars(codec):
    return lambda table, path: pl.from_arrow(table).write_parquet(path, compression=codec)


def by_duckdb(codec, version):
    def write(table, path):
        connection = duckdb.connect().register("source", table)
        options = f"format parquet, compression {codec}, parquet_version {version}"
        connection.execute(f"copy source to ? ({options})", [str(path)])

    return write


def by_fastparquet(codec, version):
    def write(table, path):
        writer = pytest.importorskip("fastparquet.writer")
        frame = table.drop_columns(["decimal", "date"]).to_pandas()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(writer, "DATAPAGE_VERSION", version)
            writer.write(str(path), frame, compression=codec, write_index=False)

    return write


WRITERS = {
    **{
        f"pyarrow {name} {version}": by_pyarrow(**{option: name}, data_page_version=version)
        for option, names in (
            ("encoding", ENCODINGS),
            ("compression", ("none", "snappy", "gzip", "brotli", "lz4", "zstd")),
        )
        for name, version in itertools.product(names, ("1.0", "2.0"))
    },
    "pyarrow checksums": by_pyarrow(write_page_checksum=True, write_page_index=True),
    **{
        f"Polars {codec}": by_polars(codec)
        for codec in ("uncompressed", "snappy", "gzip", "brotli", "lz4", "zstd")
    },
    **{
        f"DuckDB {codec} {version}": by_duckdb(codec, version)
        for codec in ("uncompressed", "snappy", "gzip", "brotli", "lz4_raw", "zstd")
        for version in ("v1", "v2")
    },
    **{
        f"fastparquet {codec} {version}": by_fastparquet(codec, version)
        for codec in (None, "SNAPPY", "GZIP", "BROTLI", "LZ4", "ZSTD")
        for version in (1, 2)
    },
}


@functools.cache
def table_of(rows, distinct, nulls):
    rng = np.random.default_rng(rows)
    numbers, missing = rng.integers(0, distinct, rows) * 7919, rng.random(rows) < nulls
    integers = pa.array(numbers, mask=missing)
    text = pa.array([f"é{number}" * (number % 4) for number in numbers.tolist()], mask=missing)
    columns = {"int32": integers.cast("int32"), "int64": integers, "text": text}
    columns |= {"float": pa.array(numbers / 8, mask=missing), "bytes": text.cast("binary")}
    columns |= {"flag": pa.array(numbers % 2 == 0, mask=missing)}
    columns |= {"category": text.dictionary_encode(), "time": integers.cast("timestamp[us]")}
    columns |= {"date": pa.array(numbers % 9000, mask=missing).cast("int32").cast("date32")}
    decimals = [Decimal(number) / 100 for number in numbers.tolist()]
    return pa.table(columns | {"decimal": pa.array(decimals, pa.decimal128(20, 2), missing)})


@pytest.mark.parametrize("writer", WRITERS)
def test_every_column_as_a_value_and_as_a_key(writer, engine, tmp_path):
    tables = [table_of(3, 2, 0), table_of(2000, 9, 0.1), table_of(2000, 10**5, 0)]
    for number, table in enumerate(tables):
        WRITERS[writer](table, tmp_path / f"{number}.parquet")
    if not writer.startswith("pyarrow"):  # It cannot read all that it writes: DELTA categories.
        tables = [pq.read_table(path) for path in sorted(tmp_path.iterdir())]
    names = tables[0].column_names
    measures = {name: (name, dfsketch.F2Sketch()) for name in names}
    stored = dfsketch.aggregate(tables, measures)
    for decoder in DECODERS:
        engine.force_decoder(decoder)
        assert dfsketch.aggregate(tmp_path, measures) == stored
        for name in names:
            rows = collections.Counter(key for table in tables for key in table[name].to_pylist())
            found = dfsketch.aggregate(tmp_path, {"n": (name, "size")}, by=name).to_pydict()
            assert dict(zip(found[name], found["n"], strict=True)) == rows, name


@pytest.mark.parametrize("version", [1, 2])
def test_fastparquets_numbers_need_no_slower_decoder(version, engine, tmp_path):
    engine.force_decoder("our decoder")
    by_fastparquet("SNAPPY", version)(table_of(2000, 9, 0.1), tmp_path / "a.parquet")
    for name in ("int64", "float", "text", "category"):
        assert counts(tmp_path, name, {"n": (name, "size")})
    assert engine.chose(DECODERS) == {"our decoder"}


def test_odd_files_leave_their_neighbours_to_our_decoder(engine, tmp_path, caplog):
    for number in range(40):
        put(tmp_path / f"{number:02}.parquet", v=[number, 99])
    put(tmp_path / "00.parquet", v=pa.array([], "int64"))
    put(tmp_path / "05.parquet", other=["x"], v=pa.array([5], "int8"))
    pq.write_table(pa.table({"v": [7]}), tmp_path / "07.parquet", compression="gzip")
    by_pyarrow("PLAIN")(pa.table({"v": [8]}), tmp_path / "08.parquet")
    delta = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
    pq.write_table(pa.table({"v": [9]}), tmp_path / "09.parquet", **delta)
    assert counts(tmp_path) == [(40,)]
    slower = [message[-10:] for message in caplog.messages if ": pyarrow" in message]
    assert sorted(slower) == ["07.parquet", "09.parquet"]
