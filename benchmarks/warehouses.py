"""BigQuery's and PostgreSQL's sketches, beside a port of Google's library and the server itself."""

import numpy as np
import pandas as pd
from zetasketch_py import HyperLogLogPlusPlus

import dfsketch
from benchmarks import data
from benchmarks.harness import at_least, milliseconds, race
from tests.support import postgres

_SKETCHES = 10_000


def _row(work, peer, ours, theirs, target):
    (mine, result), (other, wanted) = race({"ours": ours, "theirs": theirs}).values()
    if result != wanted:
        raise AssertionError(f"{work}: the bytes differ")
    return {
        "Work": work,
        "dfsketch, ms": milliseconds(mine),
        "Peer": peer,
        "Peer, ms": milliseconds(other),
        "Speed-up": at_least(other / mine, target),
    }


def _building(kind):
    column = data.values(kind)
    values = column.to_pylist()

    def theirs():
        sketch = HyperLogLogPlusPlus(type(values[0]), 15, 20)
        add = sketch.add
        for value in values:
            add(value)
        return sketch.to_bytes()

    def ours():
        return dfsketch.BigQuerySketch().update(column).to_bytes("bigquery")

    return _row(f"Build a `BigQuerySketch` of {kind}", "`zetasketch-py`", ours, theirs, 20)


def _uniting(server, size):
    values = pd.Series(np.arange(_SKETCHES * size))
    sketches = values.groupby(values // size).sketch.build(
        dfsketch.PostgresSketch(integers="bigint")
    )
    images = sketches.sketch.to_bytes("postgres")
    server.execute("drop table if exists stored; create table stored (sketch hll)")
    server.cursor().executemany("insert into stored values (%s::hll)", [(own,) for own in images])
    server.execute("vacuum analyze stored")

    def theirs():
        return server.execute("select hll_union_agg(sketch) from stored", binary=True).fetchone()[0]

    def from_theirs():
        return images.sketch.from_bytes("postgres").sketch.merge().to_bytes("postgres")

    work, peer = f"Unite {_SKETCHES:,} sketches of {size:,} values", "`hll_union_agg`"
    yield _row(work, peer, lambda: sketches.sketch.merge().to_bytes("postgres"), theirs, 1)
    yield _row("The same, from the server's bytes", peer, from_theirs, theirs, 1)


def warehouses():
    rows = [_building(kind) for kind in ("int64", "IP strings")]
    if postgres.find_programs() is None:
        raise SystemExit(postgres.MISSING)
    with postgres.connection_to_new_server() as server:
        return rows + [row for size in (50, 400, 5000) for row in _uniting(server, size)]
