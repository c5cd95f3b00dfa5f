"""Sketch columns that pass through other tools and text formats."""

import io
import itertools

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from tests.frames.test_accessor import column, distinct

SKETCHES = [distinct(1), None, distinct(1, 2), distinct(*range(9999)), distinct()]
FRAME = pd.DataFrame({"k": range(5), "v": pd.array(SKETCHES, dtype="dfsketch")})


def through_arrow_ipc(source, target):
    table = pa.ipc.open_file(source).read_all()
    with pa.ipc.new_file(target, table.schema) as writer:
        writer.write(table)


COPIERS = {
    "parquet": [
        lambda source, target: pd.read_parquet(source).to_parquet(target),
        lambda source, target: pl.read_parquet(source).write_parquet(target),
        lambda source, target: pq.write_table(pq.read_table(source), target),
        lambda source, target: duckdb.connect().read_parquet(source).write_parquet(target),
    ],
    "feather": [
        lambda source, target: pd.read_feather(source).to_feather(target),
        lambda source, target: pl.read_ipc(source).write_ipc(target),
        through_arrow_ipc,
    ],
}


@pytest.mark.parametrize("kind", COPIERS)
def test_columns_survive_any_two_tools(kind, tmp_path):
    start, middle, end = (str(tmp_path / name) for name in "abc")
    getattr(FRAME, f"to_{kind}")(start)
    for first, second in itertools.product(COPIERS[kind], repeat=2):
        first(start, middle)
        second(middle, end)
        assert getattr(pd, f"read_{kind}")(end)["v"].sketch.merge() == dfsketch.merge(SKETCHES)


def test_columns_survive_a_duckdb_table():
    connection = duckdb.connect()
    connection.from_arrow(pa.table(FRAME)).create("t")
    for fetched in (connection.table("t").df(), connection.table("t").pl()):
        assert fetched["v"].sketch.merge() == dfsketch.merge(SKETCHES)
        assert (
            dfsketch.from_bytes(pa.table(dfsketch.rollup(fetched))["v"][0].as_py()) == SKETCHES[3]
        )


def test_text_is_lossless(backend):
    texts = [sketch and sketch.to_text() for sketch in SKETCHES]
    assert backend.rows({"v": column(*SKETCHES)}, lambda s, _: s.to_text()) == texts
    wrapped = [text and f" {text[:8]}\n{text[8:]}" for text in texts]
    assert (
        backend.rows({"v": [*wrapped, ""]}, lambda s, _: s.from_text())
        == column(*SKETCHES, None).to_pylist()
    )
    assert backend.rows({"v": pa.nulls(2, pa.float64())}, lambda s, _: s.from_text()) == [
        None,
        None,
    ]


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_csv_and_json(kind):
    written = getattr(FRAME.assign(v=FRAME["v"].sketch.to_text()), f"to_{kind}")()
    back = getattr(pd, f"read_{kind}")(io.StringIO(written))["v"].sketch.from_text()
    assert back.array.equals(FRAME["v"].array)


def test_pandas_own_text_readers_and_writers():
    from_json = pd.read_json(io.StringIO(FRAME.to_json()))["v"].sketch.from_text()
    written = FRAME.assign(v=FRAME["v"].sketch.to_text()).to_csv()
    from_csv = pd.read_csv(io.StringIO(written), dtype={"v": "dfsketch"})["v"]
    assert from_json.array.equals(FRAME["v"].array)
    assert from_csv.array.equals(FRAME["v"].array)
    with pytest.raises(dfsketch.CorruptSketchError, match="to_text"):
        pd.read_csv(io.StringIO(FRAME.to_csv()), dtype={"v": "dfsketch"})


@pytest.mark.parametrize("printed", ["~1,753", repr(distinct(1))])
def test_printed_cells_point_to_to_text(backend, printed):
    for call in (lambda s, _: s.from_text(), lambda s, _: s.estimate()):
        with pytest.raises((TypeError, dfsketch.CorruptSketchError), match="to_text"):
            backend.rows({"v": [printed]}, call)
    for read in (dfsketch.from_text, dfsketch.from_bytes, lambda text: dfsketch.merge([text])):
        with pytest.raises((TypeError, dfsketch.CorruptSketchError), match="to_text"):
            read(printed)
