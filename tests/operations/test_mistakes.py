"""Input that is probably a mistake gets a warning, and input that only looks like it gets none."""

import base64
import uuid
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfsketch
import dfsketch.dask
from dfsketch import BigQuerySketch, DistinctSketch, HllSketch, PostgresSketch, SketchWarning
from tests.support.tables import counts, put

RNG = np.random.default_rng(0)


def filled(family):
    return [family().update([f"{day} {n}" for n in range(50)]) for day in "abc"]


def in_base64(cells):
    return [base64.b64encode(cell).decode() for cell in cells]


BIGQUERY = [sketch.to_bytes("bigquery") for sketch in filled(BigQuerySketch)]
POSTGRES = [sketch.to_bytes("postgres") for sketch in filled(PostgresSketch)]
IDS = 2**60 + np.arange(1000)
MISTAKES = {
    "text": ([sketch.to_text() for sketch in filled(DistinctSketch)], "from_text"),
    "text after gaps": ([None] * 999 + ["", filled(DistinctSketch)[0].to_text()], "from_text"),
    "DataSketches' text": (in_base64(s.to_datasketches() for s in filled(HllSketch)), "from_text"),
    "BigQuery": (BIGQUERY, "bigquery"),
    "BigQuery's text": (in_base64(BIGQUERY), "bigquery"),
    "PostgreSQL": (POSTGRES, "postgres"),
    "PostgreSQL's text": (in_base64(POSTGRES), "postgres"),
    "PostgreSQL's hex": ([f"\\x{cell.hex()}" for cell in POSTGRES], "postgres"),
    "bare hex": ([cell.hex() for cell in POSTGRES], "postgres"),
    "IDs": (np.where(IDS % 2, np.nan, IDS), "Int64"),
    "a few IDs": (np.r_[np.full(5000, np.nan), IDS[:3]], "Int64"),
    "IDs from a round number": ((10**18 + np.arange(1000)).astype(float), "Int64"),
    "IDs of 20 digits": ([float(89014103211118510720 + n) for n in range(99)], "Int64"),
    "hashed IDs": (RNG.integers(-(2**63), 2**63, 99).astype(float), "Int64"),
    "IDs in float32": ((10**9 + np.arange(9999)).astype(np.float32), "Int64"),
}
HARMLESS = {
    "fractions": RNG.normal(size=999),
    "whole floats": np.arange(999.0) + 2**52,
    "molecules": RNG.normal(6e23, 1e22, 999),
    "many magnitudes": 10 ** RNG.uniform(0, 19, 999),
    "round numbers": [1e18, 2.5e17, np.inf],
    "revenues": RNG.uniform(2e7, 1e9, 999).astype(np.float32),
    "an outlier": [1e3, 5e6, 2.0**60],
    "one large float32": np.array([23456789], np.float32),
    "postcodes": ["110401", "110402"],
    "words": ["Experimental", "Eyewitnesses", "CHAQ", "31MB"],
    "digests": [f"13{RNG.bytes(15).hex()}" for _ in range(99)],
    "bytes": [b"\x12\x8b\x7f" + RNG.bytes(13) for _ in range(99)],
}


@pytest.mark.parametrize("name", MISTAKES)
def test_the_accessors_warn(backend, name):
    values, cure = MISTAKES[name]
    data = {"k": [1] * len(values), "v": values}
    if cure == "Int64" and getattr(backend, "storage", None) == "masked":
        pytest.skip("that backend turns whole floats into integers")
    for run in (backend.whole, backend.grouped):
        with pytest.warns(SketchWarning, match=cure):
            run(data, lambda s, _: s.distinct())


@pytest.mark.parametrize("name", MISTAKES)
def test_aggregate_warns_at_the_users_line(name, tmp_path, engine):
    values, cure = MISTAKES[name]
    table = pa.table({"k": [1] * len(values), "v": values})
    engine.force_decoder("our decoder")
    pairs = {"n": (["k", "v"], DistinctSketch())}
    for source in (table, put(tmp_path / "a.parquet", k=table["k"], v=table["v"])):
        for measures in ({"n": ("v", DistinctSketch())}, pairs):
            with pytest.warns(SketchWarning, match=f"column 'v'.*{cure}") as caught:
                dfsketch.aggregate(source, measures)
            assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("name", HARMLESS)
def test_what_only_looks_alike_is_counted(name):
    values = pd.Series(HARMLESS[name], name="v")
    assert values.sketch.distinct() == round(counts(values)[0][0]) == values.nunique()


def test_sketches_inside_a_combination():
    frame = pl.DataFrame({"k": 1, "v": [sketch.to_bytes() for sketch in filled(DistinctSketch)]})
    with pytest.warns(SketchWarning, match="merge"):
        frame.select(pl.struct("k", "v").sketch.distinct())


def test_floats_that_are_declared_or_not_read_pass():
    floats = IDS.astype(float)
    assert HllSketch(floats="double").update(floats).estimate() == pytest.approx(5)
    assert pd.Series(floats).sketch.morris(error=0.0001, seed=0) == 1000


@pytest.mark.parametrize(
    ("template", "objects", "name"),
    [
        (BigQuerySketch(), [Decimal(1), None], "decimals"),
        (BigQuerySketch(), [uuid.UUID(int=1)], "UUIDs"),
        (HllSketch(), [1, Decimal("2.0")], "decimals"),
        (PostgresSketch(integers="bigint"), [Decimal(1)], "decimals"),
        (PostgresSketch(integers="bigint"), [True, np.nan], "booleans"),
    ],
)
def test_objects_that_another_system_hashes_differently(template, objects, name):
    series = pd.Series(objects, dtype=object, name="v")
    calls = [
        lambda: template.copy().update(objects),
        lambda: template.copy().update(iter(objects)),
        lambda: template.copy().update(set(objects)),
        lambda: series.sketch.build(template),
        lambda: series.groupby(series.index).sketch.build(template),
        lambda: pl.Series(objects, dtype=pl.Object).sketch.build(template),
        lambda: dfsketch.aggregate(series, {"n": ("v", template)}),
    ]
    if name != "booleans":
        calls.append(lambda: series.astype("category").sketch.build(template))
    for call in calls:
        with pytest.warns(SketchWarning, match=name):
            call()
    assert series.sketch.distinct() == series.nunique()


def test_dask_warns():
    lazy = dd.from_pandas(pd.Series(IDS.astype(float)), npartitions=2)
    with pytest.warns(SketchWarning, match="large IDs"):
        lazy.sketch.distinct().compute(scheduler="sync")
