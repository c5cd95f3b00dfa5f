"""A Delta table's log alone says which rows count, also for a part of the table."""

import json
import shutil
import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dfsketch import SketchWarning
from tests.support.tables import EXACT, counts

deltalake = pytest.importorskip("deltalake")
Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
TOTAL = {"total": ("v", "sum")}


@pytest.fixture
def root(tmp_path):
    rows = pa.table({"k": ["a", "a", "a", "a", "b c"], "v": [1, 10, 100, 1000, 5]})
    settings = {"delta.enableDeletionVectors": "true"}
    deltalake.write_deltalake(tmp_path / "t", rows, partition_by="k", configuration=settings)
    return tmp_path / "t"


def rewrite_log(root, kind, change):
    log = min(root.glob("_delta_log/*.json"))
    actions = list(map(json.loads, log.read_text().splitlines()))
    for action in actions:
        if kind in action:
            change(action[kind])
    log.write_text("\n".join(map(json.dumps, actions)))


def inline_vector(first, second):
    """Two deleted rows: https://github.com/delta-io/delta/blob/master/PROTOCOL.md#deletion-vector-format"""
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + struct.pack("<II2HI", 12346, 1, 0, 1, 16)
    words = struct.unpack(">9I", bitmap + struct.pack("<2H", first, second))
    text = "".join(Z85[word // 85**power % 85] for word in words for power in (4, 3, 2, 1, 0))
    return {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": 36, "cardinality": 2}


@pytest.mark.parametrize("location", ["k=a", "k=a/*", "k=a*/*.parquet"])
def test_deleted_rows_of_a_partition(location, root):
    vector = {"deletionVector": inline_vector(0, 2)}
    rewrite_log(root, "add", lambda add: add.update(vector if "k=a" in add["path"] else {}))
    assert counts(root / location, "k", TOTAL) == [("a", 1010)]
    with pytest.warns(SketchWarning, match="deleted rows"):
        assert counts(list(root.glob("k=a/*")), None, TOTAL) == [(1111,)]


@pytest.mark.parametrize("keeps_folder", [True, False])
def test_a_lost_file_of_a_partition_is_named(keeps_folder, root):
    (lost,) = root.glob("k=a/*")
    if keeps_folder:
        deltalake.write_deltalake(root, pa.table({"k": ["a"], "v": [7]}), mode="append")
    lost.unlink()
    with pytest.raises(OSError, match=lost.name):
        counts(root / "k=a")


def test_a_partitions_file_that_lies_elsewhere(root, tmp_path):
    (file,) = root.glob("k=a/*")
    moved = shutil.move(file, tmp_path / "moved.parquet")
    place = {"path": moved.as_uri()}
    rewrite_log(root, "add", lambda add: add.update(place if "k=a" in add["path"] else {}))
    pq.write_table(pa.table({"v": [7]}), root / "k=a/uncommitted.parquet")
    assert counts(root / "k=a", "k", TOTAL) == [("a", 1111)]


def test_a_partition_whose_rows_were_all_deleted(root):
    deltalake.DeltaTable(root).delete("k = 'a'")
    assert counts(root / "k=a", None, EXACT) == [(0,)]
    assert counts(next(root.glob("k=b*")), "k", TOTAL) == [("b c", 5)]
