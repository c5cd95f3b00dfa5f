"""Each fast path gives the bytes of the plain one, which sees a few thousand rows at a time."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import DistinctSketch, F2Sketch, HllSketch
from tests.support import reference
from tests.support.tables import counts

ROWS = 600_000


def plainly(template, values):
    distinct = pd.unique(values)
    parts = np.array_split(distinct, len(distinct) // 4000 + 1)
    return dfsketch.merge(template.copy().update(part) for part in parts)


@pytest.mark.parametrize("template", [DistinctSketch(), DistinctSketch(6, seed=3), HllSketch()])
@pytest.mark.parametrize("distinct", [5, 4096, 4097, 4600, 8192, 8193, 10**6])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_large_columns_and_few_groups(template, distinct, is_sorted):
    rng = np.random.default_rng(distinct)
    values = rng.permutation(ROWS) % distinct
    values = np.sort(values) if is_sorted else values
    assert template.copy().update(values) == plainly(template, values)
    keys, is_missing = (12 * rng.random(ROWS) ** 0.15).astype(int), rng.random(ROWS) < 0.1
    column = pd.Series(pd.arrays.IntegerArray(values, is_missing))
    grouped = column.groupby(np.where(keys == 10, np.nan, keys))
    for key, sketch in grouped.sketch.build(template).items():
        assert sketch == plainly(template, values[(keys == key) & ~is_missing])


def test_many_rows_a_register_match_the_plain_twin():
    values = np.arange(ROWS // 2)
    wanted = reference.distinct_cell(values.tolist(), 4)
    assert DistinctSketch(4).update(values).to_bytes() == wanted


@pytest.mark.parametrize("template", [DistinctSketch(), HllSketch()])
def test_chunks_with_dictionaries_of_their_own(template):
    rng = np.random.default_rng(0)
    labels = np.array(["", None, *map(str, range(5000))])
    shapes = [(9, 7), (5002, ROWS), (99, 70_000)]
    chunks = [pa.array(rng.choice(labels[:size], rows)) for size, rows in shapes]
    keys = [pa.array(rng.choice(labels[:4], len(chunk)), pa.string()) for chunk in chunks]
    plain = pa.table({"k": pa.chunked_array(keys), "v": pa.chunked_array(chunks)})
    coded = pa.table(
        {n: pa.chunked_array([c.dictionary_encode() for c in plain[n].chunks]) for n in "kv"}
    )
    for by in ([], ["k"]):
        results = [dfsketch.aggregate(own, {"s": ("v", template)}, by=by) for own in (plain, coded)]
        assert results[0] == results[1]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
@pytest.mark.parametrize("count", [60, 8192, 8193])
def test_text_keys_that_differ_in_one_byte(kind, count):
    labels = [None, *("\0" * size for size in range(19))]
    labels += [f"{'a' * before}b{'a' * (39 - before)}" for before in range(40)]
    labels += list(map(str, range(count - len(labels))))
    rows = np.sort(np.random.default_rng(0).permutation(ROWS) % count)
    table = pa.table({"k": pa.array(np.array(labels)[rows], kind), "v": np.ones(ROWS, int)})
    found = counts(table, "k", {"n": ("v", F2Sketch())})
    assert dict(found) == dict(zip(labels, np.bincount(rows) ** 2, strict=True))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "uint16", "int32", "int64", "uint64"])
def test_integer_keys_at_the_ends_of_their_range(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    for keys in ([low, high], [high - 1, high], [low, low + 100], [low, low + 200 % high]):
        table = pa.table({"k": np.array(keys * 40_000, dtype), "v": [1, 2, 1, 3] * 20_000})
        assert counts(table, "k") == [(keys[0], 1), (keys[1], 2)]


@pytest.mark.parametrize(
    "pool",
    [
        [dt.date.min, dt.date(2024, 2, 29), None],
        [dt.date(2024, 1, 1), dt.datetime(2024, 1, 1), dt.datetime(2024, 1, 1, 1), pd.NaT],
        [dt.datetime(2024, 1, 1), dt.datetime(2024, 1, 1, tzinfo=dt.UTC)],
        [dt.time(0), dt.time.max, None],
        [dt.timedelta(1), dt.timedelta.max],
        [Decimal("1.50"), Decimal("-0.001"), Decimal("-0"), None, Decimal(10**20)],
        [Decimal("1e-9"), Decimal("NaN"), Decimal("0." + "1" * 50)],
        [Decimal("0.5"), 0.5],
        [(1, "a"), (1.0, "a"), (None, "b"), None],
        [(Decimal("0.5"),), (0.5,)],
        [(1,), (1, 2), ()],
        [([1],), ([2],)],
        [uuid.UUID(int=0), uuid.UUID(int=1), None],
        [1, 2**70, 2**63, np.nan],
        [True, False, None],
    ],
    ids=lambda pool: str(pool[0]),
)
def test_objects_in_bulk(pool):
    column = pd.Series(pool * 50, dtype=object)
    wanted = [None if pd.isna(x) is True else reference.hash_value(x, 0) for x in pool]
    assert pa.array(column.sketch.hash()).to_pylist() == wanted * 50
    for dropna in (True, False):
        assert column.sketch.distinct(dropna=dropna) == len(set(wanted) - {None if dropna else 0})


@pytest.mark.parametrize("values", [[True], [False, None], [True, False, None], []])
def test_booleans(values):
    for dropna in (True, False):
        found = DistinctSketch().update(pa.array(values * 9, pa.bool_()), dropna=dropna)
        integers = [None if value is None else int(value) for value in values]
        assert found == DistinctSketch().update(integers, dropna=dropna)


@pytest.mark.parametrize(
    "kind",
    [
        *map(pa.type_for_alias, ("int8", "uint8", "uint16", "int32", "int64", "uint64")),
        *(pa.date32(), pa.time32("s"), pa.timestamp("ms", "UTC"), pa.decimal128(30, 2)),
    ],
    ids=str,
)
@pytest.mark.parametrize("stray", [None, -1, 2**40, 2**64 + 5])
def test_values_in_a_narrow_range_with_one_outside(kind, stray):
    words = [row % 100 for row in range(20_000)]
    words[7777] = 5 if stray is None or pa.types.is_time(kind) else stray % 2**kind.bit_width
    data = b"".join(word.to_bytes(kind.byte_width, "little") for word in words)
    present = np.packbits(np.arange(20_000) % 100 != 3, bitorder="little")
    values = pa.Array.from_buffers(kind, 20_000, [pa.py_buffer(present), pa.py_buffer(data)])
    for dropna in (True, False):
        column = pa.chunked_array([values[1:4], values[3:4], values[:0], values[4:]])
        wanted = DistinctSketch().update(values.unique(), dropna=dropna)
        assert DistinctSketch().update(column, dropna=dropna) == wanted
