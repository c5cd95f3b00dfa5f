"""Random small tables through every library and source, against plain Python's exact counts."""

import collections
import datetime as dt
import itertools
import operator
import os
import random
from decimal import Decimal

import dask
import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import dfsketch
import dfsketch.dask
from tests.support.backends import plain
from tests.support.strategies import BUILDERS, DECODERS, KEY_TABLES
from tests.support.tables import rows

ROUNDS = int(os.environ.get("DFSKETCH_FUZZ_ROUNDS", 60))
FIRST_SEED = 10**6 * int(os.environ.get("DFSKETCH_FUZZ_SEED", 0))
START = dt.datetime(2025, 3, 29, 22)
# A pool of values, and the types that hold them. Each file may take another.
KINDS = [
    ([0, 1, -7, 100, 127], ["int8", "int32", "int64"]),
    ([0, 2**31, 2**40 + 1, -(2**45)], ["int64"]),
    ([0.5, -1.25, 3.0, 2.0**40], ["float32", "float64"]),
    ([True, False], ["bool"]),
    (["", "a", "07", "7", "é" * 15, "a b/c"], ["string", "large_string", "dictionary"]),
    ([b"", b"\xff", b"x" * 13], ["binary", "large_binary"]),
    ([Decimal("1.5"), Decimal(2), Decimal("-0.25")], [pa.decimal128(9, 2), pa.decimal128(25, 4)]),
    ([START.date() + dt.timedelta(days) for days in range(4)], ["date32"]),
    (
        [START + dt.timedelta(hours=hours) for hours in range(5)],
        [pa.timestamp(unit) for unit in ("ms", "us", "ns")],
    ),
    (
        [START.replace(tzinfo=dt.UTC) + dt.timedelta(hours=hours) for hours in range(5)],
        [pa.timestamp(unit, "Europe/Berlin") for unit in ("ms", "us")],
    ),
]


class Table:
    """Rows of keys a and b, values u and v and weights w, in files of drifting types."""

    def __init__(self, seed, folder):
        self.rng = rng = random.Random(seed)
        kinds = {name: rng.choice(KINDS) for name in "abuv"} | {"w": ([-2, 1, 3], ["int64"])}
        gaps = {name: rng.choice([0, 0, 0.3, 1]) for name in "abuv"} | {"w": 0}
        self.by = rng.choice([[], ["a"], ["a", "b"], ["b", "a"]])
        self.columns, self.is_weighted = rng.choice([["v"], ["u", "v"]]), rng.random() < 0.5
        self.folder, self.records, self.paths, self.kinds = folder, [], [], kinds
        self.drifts = rng.random() < 0.5
        for number in range(rng.randint(1, 4)):
            size, arrays = rng.choice([0, 1, 5, 40] if number else [1, 40]), {}
            for name, (pool, types) in kinds.items():
                values = [
                    None if rng.random() < gaps[name] else rng.choice(pool) for _ in range(size)
                ]
                kind = rng.choice(types) if self.drifts else types[seed % len(types)]
                is_coded = kind == "dictionary"
                arrays[name] = pa.array(values, "string" if is_coded else kind)
                arrays[name] = arrays[name].dictionary_encode() if is_coded else arrays[name]
            self.records += pa.table(arrays).to_pylist()
            self.paths.append(folder / f"{number}.parquet")
            options = {"row_group_size": rng.choice([3, 99]), "use_dictionary": rng.random() < 0.5}
            pq.write_table(pa.table(arrays), self.paths[-1], **options)

    def sources(self):
        yield self.folder
        yield self.folder / "*.parquet"
        for read in (str, pq.read_table, ds.dataset, pl.scan_parquet, pl.read_parquet):
            yield map(read, self.paths)
        for options in ({}, {"dtype_backend": "pyarrow"}, {"dtype_backend": "numpy_nullable"}):
            yield [pd.read_parquet(path, **options) for path in self.paths]
        yield duckdb.connect().read_parquet(list(map(str, self.paths)), union_by_name=True)
        if not self.drifts:
            yield ds.dataset(self.folder)
            yield pl.scan_parquet(self.paths)
            yield dd.read_parquet(self.folder)

    def measures(self):
        weights = ["w"] if self.is_weighted else []
        return {
            "distinct": (self.columns, dfsketch.DistinctSketch()),
            "f2": (self.columns, dfsketch.F2Sketch(), *weights),
        }

    def exact(self, by):
        groups = collections.defaultdict(collections.Counter, {} if by else {(): {}})
        for record in self.records:
            totals = groups[tuple(comparable(record[name]) for name in by)]
            if (value := tuple(comparable(record[name]) for name in self.columns)) != (None,):
                totals[value] = totals.get(value, 0) + (record["w"] if self.is_weighted else 1)
        return {key: (len(own), sum(n**2 for n in own.values())) for key, own in groups.items()}


ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Filter:
    """Alternatives of conditions, which it can also judge by itself."""

    def __init__(self, table):
        rng = table.rng
        self.alternatives = [
            [self._condition(rng, table.kinds) for _ in range(rng.randint(1, 2))]
            for _ in range(rng.randint(1, 2))
        ]

    @staticmethod
    def _condition(rng, kinds):
        name, symbol = rng.choice("abuvw"), rng.choice(["==", "!=", "in", "not in", *ORDERINGS])
        pool = kinds[name][0]
        return name, symbol, rng.sample([*pool, None], 2) if "in" in symbol else rng.choice(pool)

    def passes(self, record):
        return any(
            all(self._holds(record[name], *rest) for name, *rest in conditions)
            for conditions in self.alternatives
        )

    @staticmethod
    def _holds(value, symbol, other):
        if "in" in symbol:
            return (comparable(value) in other) == (symbol == "in")
        functions = ORDERINGS | {"==": operator.eq, "!=": operator.ne}
        return value is not None and functions[symbol](comparable(value), other)


def comparable(key):
    key = plain(key)
    return key.astimezone(dt.UTC) if getattr(key, "tzinfo", None) else key


def by_key(table):
    table = table.compute(scheduler="sync") if isinstance(table, dd.DataFrame) else table
    found = {tuple(map(comparable, row[:-2])): row[-2:] for row in rows(table)}
    assert len(found) == len(table)
    return found


@pytest.fixture(params=range(FIRST_SEED, FIRST_SEED + ROUNDS))
def table(request, tmp_path, engine):
    """Every 24 rounds see each combination of the engine's choices."""
    choices = list(itertools.product(BUILDERS, KEY_TABLES, DECODERS, (False, True)))
    builder, key_table, decoder, is_in_pieces = choices[request.param % len(choices)]
    engine.force_builder(builder)
    engine.force_key_table(key_table)
    engine.force_decoder(decoder)
    if is_in_pieces:
        engine.shrink(7)
    return Table(request.param, tmp_path)


def test_aggregate_and_rollup(table):
    stored = []
    for source in table.sources():
        sketches = dfsketch.aggregate(source, table.measures(), by=table.by)
        stored.append(by_key(sketches))
        for by in (table.by, table.by[1:]):
            assert by_key(dfsketch.rollup(sketches, by=by, estimate=True)) == table.exact(by)
    assert all(own == stored[0] for own in stored)


def test_filters(table, site):
    of_call, of_measures = Filter(table), Filter(table)
    table.records = list(filter(of_call.passes, table.records))
    groups = dict.fromkeys(table.exact(table.by), (0, 0))
    table.records = list(filter(of_measures.passes, table.records))
    measures = {
        name: dfsketch.Measure(
            columns, how, weights=next(iter(weights), None), where=of_measures.alternatives
        )
        for name, (columns, how, *weights) in table.measures().items()
    }
    options = {"by": table.by, "where": of_call.alternatives, "estimate": True}
    for source in (f"{site.url}/", *table.sources()):
        found = by_key(dfsketch.aggregate(source, measures, **options))
        assert found == groups | table.exact(table.by)


def test_accessors(table):
    table.columns, table.is_weighted, by = ["v"], False, table.by or ["b"]
    whole = pa.concat_tables(
        [pl.read_parquet(path).to_arrow() for path in table.paths[: 1 if table.drifts else None]]
    )
    table.records = whole.to_pylist()
    frame = whole.to_pandas(types_mapper=table.rng.choice([None, pd.ArrowDtype]))
    sketch = pl.col("v").sketch
    query = pl.LazyFrame(whole).group_by(by).agg(n=sketch.distinct(), f2=sketch.f2())
    assert by_key(
        query.collect(engine=table.rng.choice(["in-memory", "streaming"]))
    ) == table.exact(by)
    dropna = table.rng.random() < 0.5
    wanted = {key: own for key, own in table.exact(by).items() if not (dropna and None in key)}
    with dask.config.set({"dataframe.convert-string": False}):  # It would decode bytes.
        lazy = dd.from_pandas(frame, npartitions=3)
    for own in (frame, lazy):
        sketch = own.groupby(by, dropna=dropna, observed=True)["v"].sketch
        results = [sketch.distinct(), sketch.f2()]
        results = results if own is frame else [r.compute(scheduler="sync") for r in results]
        assert by_key(results[0].to_frame("n").assign(f2=results[1].array).reset_index()) == wanted
