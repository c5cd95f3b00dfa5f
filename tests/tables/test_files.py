"""Which files make a table: each data file once, and nothing else."""

import bz2
import datetime as dt
import gzip
import lzma
import os

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import dfsketch
from dfsketch import SketchWarning
from tests.support.tables import DISTINCT, EXACT, counts, put, rows

SPELLINGS = ["{}", "{}/", "{}/*", "{}/**", "{}/**/*", "{}/**/*.parquet", "{}/*/*", "{}/k=*"]


@pytest.fixture(params=SPELLINGS)
def spelled(request, tmp_path):
    return request.param.format(tmp_path / "t")


def test_a_linked_partition_is_read(spelled, tmp_path):
    put(tmp_path / "t/k=1/a.parquet", v=[1])
    (tmp_path / "t/k=2").symlink_to(put(tmp_path / "elsewhere/a.parquet", v=[2, 3]).parent)
    assert counts(spelled, "k") == [(1, 1), (2, 2)]


def test_a_link_to_nothing_is_named(spelled, tmp_path):
    put(tmp_path / "t/k=1/a.parquet", v=[1])
    (tmp_path / "t/k=2").symlink_to(tmp_path / "unmounted")
    with pytest.raises(OSError, match="k=2"):
        counts(spelled)


def test_links_within_a_table_add_no_rows(tmp_path):
    put(tmp_path / "t/k=1/a.parquet", v=[1])
    (tmp_path / "t/latest").symlink_to(tmp_path / "t/k=1")
    (tmp_path / "t/k=1/loop").symlink_to(tmp_path / "t")
    assert counts(tmp_path / "t", "k", EXACT) == [(1, 1)]
    (tmp_path / "t/k=2").symlink_to(tmp_path / "t/k=1")
    with pytest.warns(SketchWarning, match="k=2.*is a link"):
        assert counts(tmp_path / "t", "k", EXACT) == [(1, 1)]


def test_a_folder_that_cannot_be_listed_is_named(spelled, tmp_path, monkeypatch):
    for key in (1, 2):
        put(tmp_path / f"t/k={key}/a.parquet", v=[key])
    scandir = os.scandir

    def refusing(path):  # Permissions do not stop the superuser.
        if str(path).endswith("k=2"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    with pytest.raises(PermissionError, match="k=2"):
        counts(spelled)


def test_every_spelling_hides_the_same_things(spelled, tmp_path):
    put(tmp_path / "t/k=1/a.parquet", v=[1])
    for hidden in (
        "_temporary/k=x/a",
        "_temporary/a",
        ".trash/a",
        "k=1/_tmp/a",
        "k=1/.a",
        "_a",
        ".tmp-k=1/a",
    ):
        put(tmp_path / f"t/{hidden}.parquet", v=[9])
    assert counts(spelled, "k", EXACT) == [(1, 1)]


def test_what_a_path_spells_out_is_not_hidden(tmp_path):
    put(tmp_path / "_staging/_day=1/a.parquet", v=[1])
    put(tmp_path / "[odd]/_b.parquet", v=[1, 2])
    for location in ("_staging", "_staging/*", "_st*"):
        assert counts(tmp_path / location, "_day") == [(1, 1)]
    assert counts(tmp_path / "[odd]/_b.parquet") == [(2,)]


@pytest.mark.parametrize(
    ("folders", "keys"),
    [
        (["007", "07", "7"], ["007", "07", "7"]),
        (["01", "02", "12"], [1, 2, 12]),
        (["-0", "0"], ["-0", "0"]),
        (["1", "x"], ["1", "x"]),
        (["2025-01-01", "2025-01-02"], ["2025-01-01", "2025-01-02"]),
        (["5", "__HIVE_DEFAULT_PARTITION__"], [5, None]),
    ],
)
def test_the_guessed_type_of_a_partition(folders, keys, spelled, tmp_path):
    paths = [put(tmp_path / f"t/k={folder}/a.parquet", v=[1]) for folder in folders]
    for source in (spelled, paths, [path.parent for path in paths]):
        assert counts(source, "k") == [(key, 1) for key in keys]


def test_paths_that_come_one_by_one_warn_if_folders_fall_together(tmp_path):
    paths = (put(tmp_path / f"k={folder}/a.parquet", v=[1]) for folder in ("07", "7"))
    with pytest.warns(SketchWarning, match="k=07 and k=7.*partition_types"):
        counts(paths, "k")


def test_partition_types(tmp_path):
    put(tmp_path / "day=2025-01-02/zip=01234/a.parquet", v=[1], zip=[1234])
    types = {"day": pa.date32(), "zip": pa.string()}
    wanted = [(dt.date(2025, 1, 2), "01234", 1)]
    assert counts(tmp_path, ["day", "zip"], partition_types=types) == wanted
    for types, error, message in [
        ({"day": pa.int64()}, ValueError, "partition 'day' as int64"),
        ({"dya": pa.date32()}, ValueError, "'dya'"),
        ({"day": "date"}, TypeError, "Arrow types"),
    ]:
        with pytest.raises(error, match=message):
            counts(tmp_path, "day", partition_types=types)


def test_a_path_that_is_listed_twice_warns(tmp_path):
    (tmp_path / "link").symlink_to(put(tmp_path / "t/a.parquet", v=[1]).parent)
    for twin in ("t/a.parquet", "link"):
        with pytest.warns(SketchWarning, match="more than once"):
            counts([tmp_path / "t", tmp_path / twin])


@pytest.mark.parametrize("older", ["a", "z"])
def test_a_column_that_some_files_lack_is_missing_there(older, tmp_path):
    put(tmp_path / f"{older}.parquet", u=[1, 2])
    put(tmp_path / "new.parquet", u=[3], k=["x"], v=[5])
    measures = {**DISTINCT, "u": ("u", dfsketch.DistinctSketch())}
    assert counts(tmp_path, "k", measures) == [("x", 1, 1), (None, 0, 2)]
    assert counts(tmp_path, "k") == [("x", 1), (None, 0)]
    with pytest.raises(KeyError, match="'city'"):
        counts(tmp_path, "city")


def test_a_column_whose_case_changed_warns(tmp_path):
    put(tmp_path / "a.parquet", V=[1])
    put(tmp_path / "b.parquet", v=[2])
    with pytest.warns(SketchWarning, match="'v' is missing in files that have 'V'"):
        counts(tmp_path)


def test_an_index_that_is_only_metadata_is_a_column(tmp_path):
    daily = pd.Series([7, 8, 9, 9]).groupby([1, 2, 2, 3]).sketch.distinct_sketch()
    path = tmp_path / "daily.parquet"
    daily.set_axis(pd.RangeIndex(1, 4, name="day")).to_frame("n").to_parquet(path)
    assert pq.read_schema(path).names == ["n"]
    for source in (path, tmp_path, pq.read_table(path), ds.dataset(path)):
        assert rows(dfsketch.rollup(source, by="day", estimate=True)) == [(1, 1), (2, 2), (3, 1)]
    with pytest.raises(KeyError, match="reset_index"):
        dfsketch.rollup(pq.read_table(path)[1:], by="day")


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


@pytest.mark.parametrize(
    "write", [feather.write_feather, write_stream, lambda t, path: t.to_pandas().to_feather(path)]
)
@pytest.mark.filterwarnings("ignore:.*feather.*deprecated")
def test_arrow_files(write, tmp_path):
    for key, values in ((1, ["a", "b"]), (2, ["b"]), (3, [])):
        (tmp_path / f"k={key}").mkdir()
        table = pa.table({"unused": pa.array(values, pa.string()), "v": pa.array(values, "string")})
        write(table, tmp_path / f"k={key}/part")
    assert counts(tmp_path, "k") == [(1, 2), (2, 1)]
    put(tmp_path / "k=4/part", v=["c"])
    with pytest.raises(OSError, match=r"k=4.*Arrow IPC"):
        counts(tmp_path)


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("a.csv", "scan_csv"),
        ("a.CSV.gz", "read_csv"),
        ("a.json", "read_json"),
        ("a.jsonl", "ndjson"),
    ],
)
def test_a_text_file_names_its_reader(name, reader, tmp_path):
    (tmp_path / name).write_text("v\n1\n")
    for location in (tmp_path, tmp_path / name):
        with pytest.raises(OSError, match=f"{name}.*{reader}"):
            counts(location)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_text_of_an_unknown_kind_names_a_reader_too(compress, tmp_path):
    (tmp_path / "access.log").write_bytes(compress("GET /é 200\n".encode() * 2000))
    with pytest.raises(OSError, match=r"access.log.* it is text.*scan_csv"):
        counts(tmp_path)
    (tmp_path / "access.log").write_bytes(compress(bytes(range(256))))
    with pytest.raises(OSError, match=r"access.log as Parquet(?!.*it is text)"):
        counts(tmp_path)


@pytest.fixture
def write_delta():
    return pytest.importorskip("deltalake").write_deltalake


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_delta_tables_give_their_live_rows(spelling, write_delta, tmp_path):
    write_delta(tmp_path, pa.table({"k": [1, 1, 2], "v": [1, 2, 3]}), partition_by="k")
    write_delta(tmp_path, pa.table({"k": [1], "v": [9]}), mode="overwrite")
    assert counts(spelling.format(tmp_path), "k", EXACT) == [(1, 1)]


def test_delta_deletions_new_columns_and_single_partitions(write_delta, tmp_path):
    import deltalake

    write_delta(tmp_path, pa.table({"k": ["a b", "a b", "07"], "v": [1, 2, 3]}), partition_by="k")
    added = pa.table({"k": ["07"], "v": [4], "new": [True]})
    write_delta(tmp_path, added, mode="append", schema_mode="merge")
    deltalake.DeltaTable(tmp_path).delete("v = 1")
    assert counts(tmp_path, ["k", "new"]) == [("07", True, 1), ("07", None, 1), ("a b", None, 1)]
    assert counts(next(tmp_path.glob("k=a*")), "k") == [("a b", 1)]
    with pytest.warns(SketchWarning, match="has dropped"):
        assert counts(list(tmp_path.glob("k=*/*.parquet"))) == [(4,)]


def test_delta_tables_among_other_files(write_delta, tmp_path):
    write_delta(tmp_path / "r=1", pa.table({"v": [1, 2]}))
    write_delta(tmp_path / "r=2", pa.table({"v": [3], "k": ["07"]}), partition_by="k")
    assert counts(tmp_path, ["r", "k"]) == [(1, None, 2), (2, "07", 1)]
    assert counts(tmp_path / "r=2", "k", partition_types={"k": pa.int8()}) == [(7, 1)]
    with pytest.warns(SketchWarning, match="never had"):
        assert counts(put(tmp_path / "r=1/exports/a.parquet", v=[5, 6, 7]).parent) == [(3,)]
    next(tmp_path.glob("r=1/*.parquet")).unlink()
    with pytest.raises(OSError, match="r=1 as a Delta table"):
        counts(tmp_path / "r=1")


def test_delta_without_its_package_warns(write_delta, tmp_path, monkeypatch):
    write_delta(tmp_path, pa.table({"v": [1, 2, 3]}))
    monkeypatch.setattr("dfsketch._sources.files.lakehouse.find_spec", lambda name: None)
    with pytest.warns(SketchWarning, match="Delta.*`delta` extra.*scan_delta"):
        assert counts(tmp_path) == [(3,)]


@pytest.mark.parametrize(
    ("marker", "reader"),
    [
        ("metadata/00001-a.metadata.json", "scan_iceberg"),
        (".hoodie/hoodie.properties", "HudiTable"),
    ],
)
@pytest.mark.parametrize("location", ["", "data", "data/*"])
def test_iceberg_and_hudi_warn(marker, reader, location, tmp_path):
    put(tmp_path / "data/a.parquet", v=[1])
    (tmp_path / marker).parent.mkdir()
    (tmp_path / marker).write_text("{}")
    with pytest.warns(SketchWarning, match=reader) as caught:
        assert counts(tmp_path / location) == [(1,)]
    assert caught[0].filename.endswith("tables.py")  # The caller's line, not the library's.


def test_a_dataset_behaves_as_its_folder(tmp_path):
    cell = dfsketch.DistinctSketch().update([1, 2]).to_bytes()
    put(tmp_path / "zip=007/a.parquet", v=pa.array([1], "int8"), early=[cell])
    put(tmp_path / "zip=010/a.parquet", v=[2**40, 3], early=[cell, None], late=[None, cell])
    text = {"partition_types": {"zip": pa.string()}}
    for source in (tmp_path, ds.dataset(tmp_path, partitioning="hive")):
        assert counts(source, "zip") == [(7, 1), (10, 2)]
        assert counts(source, "zip", **text) == [("007", 1), ("010", 2)]
        assert rows(dfsketch.rollup(source, by="zip", estimate=True)) == [(7, 2, None), (10, 2, 2)]
    with pytest.raises(ValueError, match="Dataset with a filter"):
        counts(source.filter(ds.field("zip") > 7), "zip", {"n": ("zip", "size")}, **text)


def test_hadoops_folder_markers_are_hidden(tmp_path):
    put(tmp_path / "k=1/a.parquet", v=[1])
    (tmp_path / "k=1_$folder$").touch()
    assert counts(tmp_path, "k") == counts(tmp_path / "*", "k") == [(1, 1)]
