"""Our Parquet decoder against pyarrow's. CI also runs this file with NUMBA_BOUNDSCHECK=1."""

import random
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dfsketch._base.arrow import value_type
from dfsketch._sources.files.open_files import LocalFile
from dfsketch._sources.parquet import snappy
from dfsketch._sources.parquet.declining import SLACK, Declined
from dfsketch._sources.parquet.parquet_file import ParquetFile, RowGroup, read_column
from tests.support.damage import ROUNDS, SEED, alter
from tests.support.strategies import DECODERS

WRITERS = {
    "snappy": {},
    "zstd, version 2": {"compression": "zstd", "data_page_version": "2.0"},
    "snappy, version 2, plain": {"data_page_version": "2.0", "use_dictionary": False},
    "raw, small pages": {"compression": "none", "data_page_size": 200, "write_batch_size": 50},
    "abandoned dictionaries": {"dictionary_pagesize_limit": 300, "write_batch_size": 50},
    "format 1.0": {"version": "1.0", "store_decimal_as_integer": True},
    "polars": lambda table, path: pl.from_arrow(table).write_parquet(path, row_group_size=900),
    "duckdb": lambda table, path: duckdb.from_arrow(table).write_parquet(str(path)),
}


def table_of(rows, distinct, nulls):
    rng = np.random.default_rng(distinct)
    numbers = rng.integers(-(2**63), 2**63, distinct)[rng.integers(0, distinct, rows)]
    values = {name: numbers.astype(name) for name in ("i1", "u1", "i2", "u4", "i8", "u8", "f4")}
    values |= {"f8": numbers / 7, "time": (numbers >> 12).astype("M8[us]")}
    values["flag"] = numbers % 3 == 0
    values["date"] = (numbers >> 48).astype("M8[D]")
    values["text"] = [f"é{number}"[: number % 9] * (number % 7) for number in numbers.tolist()]
    values["bytes"] = [text.encode()[1:] for text in values["text"]]
    missing = rng.random(rows) < nulls
    kinds = {"text": pa.string(), "bytes": pa.binary()}
    columns = {name: pa.array(own, kinds.get(name), missing) for name, own in values.items()}
    for digits in (4, 15, 22, 38):
        whole = [number**2 % 10**digits - 10**digits // 2 for number in numbers.tolist()]
        decimals = [Decimal(f"{number}e-2") for number in whole]
        columns[f"decimal {digits}"] = pa.array(decimals, pa.decimal128(digits, 2), missing)
    fields = [pa.field(name, own.type, nullable=nulls > 0) for name, own in columns.items()]
    return pa.table(columns, pa.schema(fields))


def write(table, path, writer):
    if callable(options := WRITERS[writer]):
        options(table, path)
    else:
        options = {"data_page_version": "1.0"} | options  # pyarrow's default differs by release.
        pq.write_table(table, path, row_group_size=900, **options)
    return str(path)


def decode(paths, name):
    files = [ParquetFile(LocalFile(str(path)), is_large_source=True) for path in paths]
    groups = [RowGroup(file, n) for file in files for n in range(len(file.group_rows))]
    return list(read_column(groups, name))


def expanded(arrays, kind):
    return pa.chunked_array([a.cast(value_type(a.type)).cast(kind) for a in arrays], kind)


@pytest.mark.parametrize("nulls", [0, 0.2, 1])
@pytest.mark.parametrize("distinct", [1, 37, 10**5])
@pytest.mark.parametrize("writer", WRITERS)
def test_it_reads_what_pyarrow_reads(writer, distinct, nulls, tmp_path, engine):
    table = table_of(2500, distinct, nulls)
    parts = table[:2000], table[2000:2001], table[2001:]
    paths = [write(part, tmp_path / f"{n}.parquet", writer) for n, part in enumerate(parts)]
    wanted = pa.concat_tables(map(pq.read_table, paths))
    for batch_rows in (1 << 18, 100):
        engine.shrink(batch_rows)
        for name in wanted.column_names:
            arrays = decode(paths, name)
            for array in arrays:
                array.validate(full=True)
            assert expanded(arrays, wanted[name].type) == wanted[name], name
    assert engine.chose(DECODERS) == {"our decoder"}


def test_codes_of_every_width(tmp_path):
    for width in (3, 9, 16, 17, 18):
        values = np.random.default_rng(0).permutation(4 << width) % (1 << width)
        pq.write_table(pa.table({"v": values}), tmp_path / "a", dictionary_pagesize_limit=1 << 30)
        arrays = decode([tmp_path / "a"], "v")
        assert all(pa.types.is_dictionary(array.type) for array in arrays)
        assert np.array_equal(expanded(arrays, pa.int64()), values)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": {"v": "gzip", "w": "snappy"}},
        {"use_dictionary": False, "column_encoding": {"v": "DELTA_BINARY_PACKED"}},
        {"use_dictionary": False, "column_encoding": {"v": "BYTE_STREAM_SPLIT"}},
    ],
)
def test_it_declines_a_column_and_reads_the_next(options, tmp_path, engine):
    table = pa.table({"v": [1, 2], "nested": [{"v": 3}, None], "list": [[4], []], "w": [5, 6]})
    pq.write_table(table, tmp_path / "a", **options)
    for name in table.column_names:
        assert expanded(decode([tmp_path / "a"], name), table[name].type) == table[name]
        assert engine.chose(["pyarrow"]) == (set() if name == "w" else {"pyarrow"})


def expand(compressed, size):
    stored = np.frombuffer(bytearray(compressed + bytes(SLACK)), np.uint8)
    output = np.empty(size + SLACK, np.uint8)
    snappy.decompress(stored, np.array([[0, len(compressed), size]]), output)
    return output[:size].tobytes()


def test_snappy_against_arrows():
    rng, codec = random.Random(SEED), pa.Codec("snappy")
    for _ in range(ROUNDS):
        words = [
            rng.randbytes(rng.choice([1, 2, 3, 7, 15, 16, 17, 61, 300, 70_000])) for _ in "abc"
        ]
        text = b"".join(rng.choice(words) * rng.randrange(9) for _ in range(rng.randrange(9)))
        compressed = codec.compress(text, asbytes=True)
        assert expand(compressed, len(text)) == text
        damaged = alter(compressed, rng)
        try:
            found = expand(damaged, len(text))
        except Declined:
            continue
        assert found == codec.decompress(damaged, len(text), asbytes=True)


def test_snappys_copy_with_a_four_byte_distance():
    assert expand(b"\x07\x04ab\x13\x02\0\0\0", 7) == b"abababa"
