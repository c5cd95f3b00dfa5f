"""A table as other readers see it, and what it reads and writes."""

import datetime as dt
import pickle
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

import dfsketch
from dfsketch import SketchTable
from tests.support import frozen_table
from tests.support.tables import rows

MEASURES = {"users": ("user", "sketch.distinct"), "total": ("user", "sum")}
NAMES = [
    "it's",
    '"a" b',
    "a/../b",
    "50%",
    "%41",
    "A",
    "x') or ('1'='1",
    "\\",
    "é\n😀",
    "07",
    "7",
    "null",
]


@pytest.mark.parametrize("folder", ["plain", "my table's", "50% é#?"])
def test_names_stay_text(folder, tmp_path):
    table = SketchTable(tmp_path / folder, MEASURES, by="batch")
    for _ in range(2):
        for bit, name in enumerate(NAMES):
            table.add(pa.table({"user": [1 << bit], "batch": [bit]}), batch=name)
    assert table.batches() == sorted(NAMES)
    assert [path.name for path in tmp_path.iterdir()] == [folder]
    for bit, name in enumerate(NAMES):
        assert rows(table.rollup(where={"batch": bit})) == [(1, 1 << bit)]
        table.remove(name)
        assert rows(table.rollup(columns="total")) == [(2 ** len(NAMES) - (2 << bit),)]


def test_columns_may_have_any_name(tmp_path):
    names = ["My Key", "a.b", 'say "hi"', "select"]
    table = SketchTable(tmp_path, {"Users (all)": ("user", "sketch.distinct")}, by=names)
    table.add(pa.table(dict.fromkeys([*names, "user"], (1, 2))), batch="a")
    assert rows(table.rollup(by=names, where={"a.b": 2})) == [(2, 2, 2, 2, 1)]


def test_other_readers_history_and_vacuum(tmp_path):
    table = SketchTable(tmp_path, MEASURES, by="ts", every={"ts": "1d"})
    day = dt.datetime(2025, 1, 31)
    table.add(pd.DataFrame({"ts": [], "user": []}), batch="empty")
    for users in ([1], [1, 2]):
        table.add(pd.DataFrame({"ts": day, "user": users}), batch="it's 50%")
    wanted = [("it's 50%", day, dfsketch.DistinctSketch().update([1, 2]).to_bytes(), 3)]
    delta = DeltaTable(tmp_path)
    assert len(list(delta.history())) == 4
    assert rows(pa.table(delta.scan())) == pl.read_delta(tmp_path).rows() == wanted
    assert rows(pa.table(table)) == wanted
    assert rows(dfsketch.rollup(DeltaTable(tmp_path, 2), estimate=True)) == [(1,)]
    for path in tmp_path.rglob("part-*"):
        assert pq.read_metadata(path).row_group(0).column(0).compression == "ZSTD"
    assert len(delta.vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)) == 1
    delta.optimize.compact()
    assert (table.batches(), rows(table.rollup())) == (["empty", "it's 50%"], [(2, 3)])
    delta.restore(1)
    assert rows(table.rollup()) == [(0, 0)]


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("ns"), pa.timestamp("s", "Asia/Tokyo")])
def test_a_filter_reads_only_the_batches_that_it_needs(kind, tmp_path):
    table = SketchTable(tmp_path, MEASURES, by="ts", every={"ts": "1d"})
    days = pd.date_range("2025-01-25", "2025-03-03", freq="3D", tz=getattr(kind, "tz", None))
    for day in days:
        table.add(pa.table({"ts": pa.array([day], kind), "user": [1]}), batch=f"{day:%m-%d}")
    for path in tmp_path.glob("batch=0[13]*/*"):
        path.write_bytes(b"")
    february = [("ts", ">=", "2025-02-01"), ("ts", "<", "2025-03-01")]
    assert rows(table.rollup(where=february)) == [(1, sum(days.month == 2))]
    with pytest.raises(OSError, match=str(tmp_path)):
        table.rollup()


def test_its_repr_and_a_copy_in_another_process(tmp_path):
    measures = MEASURES | {"total": dfsketch.Measure("user", "sum", where={"k": 1})}
    table = SketchTable(tmp_path, measures, by=["ts", "k"], every={"ts": "1d"}, time_zone="UTC")
    table.add([], batch="nothing")
    assert repr(pickle.loads(pickle.dumps(table))).splitlines() == [
        f"SketchTable({str(tmp_path)!r})",
        "  keys: ts (1d), k",
        "  time zone: UTC",
        "  measures:",
        "    users: the rounded estimate of 'user' by DistinctSketch(precision=14, seed=0)",
        "    total: the sum of 'user', where=[[['k', 'in', [1]]]]",
        "  batches: 1",
    ]


def test_another_table_in_its_place(tmp_path):
    table = SketchTable(tmp_path, MEASURES)
    shutil.rmtree(tmp_path)
    SketchTable(tmp_path, MEASURES, by="k")
    with pytest.raises(ValueError, match="another definition"):
        table.add(pa.table({"user": [1]}), batch="a")


def test_a_table_of_version_1_opens_and_grows(tmp_path):
    zipfile.ZipFile(Path(frozen_table.PATH)).extractall(tmp_path)
    table = SketchTable(tmp_path, frozen_table.MEASURES, **frozen_table.DEFINITION)
    assert table.batches() == sorted(frozen_table.BATCHES)
    raw = [*frozen_table.BATCHES.values(), frozen_table.rows_of(3)]
    SketchTable(tmp_path).add(raw[-1], batch="new")
    wanted = dfsketch.aggregate(raw, frozen_table.MEASURES, **frozen_table.DEFINITION)
    assert table.rollup(by=frozen_table.DEFINITION["by"]).equals(wanted)
    with pytest.raises(TypeError, match="string in the table and binary in this batch"):
        table.add(raw[0].set_column(1, "shop", raw[0]["shop"].cast("binary")), batch="bytes")
