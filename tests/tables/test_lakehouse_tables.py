"""Delta and Iceberg tables, as their own packages write and open them."""

import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from tests.support import stores
from tests.support.tables import rows

deltalake = pytest.importorskip("deltalake")
TOTAL = {"total": ("v", "sum")}
FIRST = pa.table({"k": ["a", "b"], "v": [1, 2]})
SECOND = pa.table({"k": ["a", "a", "b"], "v": [4, 8, 16]})


def totals(source, **options):
    return rows(dfsketch.aggregate(source, TOTAL, by="k", **options))


def write_delta(place, **options):
    deltalake.write_deltalake(place, FIRST, partition_by="k", **options)
    deltalake.write_deltalake(place, SECOND, mode="overwrite", **options)
    deltalake.DeltaTable(place, **options).delete("v = 8")


def test_a_delta_table_is_read_at_its_version(tmp_path):
    write_delta(tmp_path)
    tables = [deltalake.DeltaTable(tmp_path, version) for version in range(3)]
    deltalake.write_deltalake(tmp_path, FIRST, mode="append")
    assert list(map(totals, tables)) == [
        [("a", 1), ("b", 2)],
        [("a", 12), ("b", 16)],
        [("a", 4), ("b", 16)],
    ]
    assert totals(tables[:2], where={"v": [1, 8]}) == [("a", 9)]
    assert totals(tmp_path.as_uri()) == [("a", 5), ("b", 18)]


def test_a_delta_table_in_a_bucket(bucket, tmp_path):
    write_delta(tmp_path / "lake" / "t")
    url = f"{bucket.upload(tmp_path)}/lake"
    options = stores.object_store_options(bucket.server.url)
    table = deltalake.DeltaTable(f"{url}/t", storage_options=options)
    assert totals(table) == [("a", 4), ("b", 16)]
    bucket.server.reset()
    assert totals(table, where={"k": "b"}) == [("b", 16)]
    assert {
        request.target.split("/")[-2][-1] for request in bucket.server.requests if request.is_ranged
    } == {"b"}
    for name in ("", "/t", "/t/k=a", "/t/*/*.parquet", "/t/k=a/*"):
        with pytest.raises(
            ValueError, match=f"{url}/t is a table in Delta format.* pass .*DeltaTable"
        ):
            totals(url + name, storage_options=bucket.options)


@pytest.mark.parametrize(
    "keys",
    [
        ["it's", 'a "b"', "back\\slash\\", "50% / ') or ('1'='1", None],
        [-1, 2**40, None],
        [dt.date(2025, 1, 31), dt.date(2025, 2, 1)],
    ],
)
def test_a_filter_skips_deltas_other_partitions(keys, tmp_path):
    table = pa.table({"My-k": keys, "v": range(1, len(keys) + 1)})
    for number, key in enumerate(keys, 1):
        deltalake.write_deltalake(folder := tmp_path / str(number), table, partition_by="My-k")
        for path in folder.rglob("*.parquet"):
            # To the log, a null may be an empty text, so that partition is always read.
            is_null_text = "__HIVE" in str(path) and isinstance(keys[0], str)
            if pq.ParquetFile(path).read()["v"].to_pylist() != [number] and not is_null_text:
                path.write_bytes(b"")
        for source in (folder, deltalake.DeltaTable(folder)):
            assert rows(dfsketch.aggregate(source, TOTAL, where={"My-k": key})) == [(number,)]
            assert rows(dfsketch.aggregate(source, TOTAL, where={"My-k": []})) == [(0,)]


def test_a_delta_partition_of_empty_text(tmp_path):
    table = pa.table({"k": ["", None, "a"], "v": [1, 2, 4]})
    deltalake.write_deltalake(tmp_path, table, partition_by="k")
    whole = pa.table(deltalake.DeltaTable(tmp_path).scan())
    for where in ({"k": ""}, {"k": None}, {"k": "a"}, [("k", "!=", "a")]):
        assert totals(tmp_path, where=where) == totals(whole, where=where)


@pytest.fixture
def iceberg(tmp_path):
    catalogs = pytest.importorskip("pyiceberg.catalog.memory")
    catalog = catalogs.InMemoryCatalog("test", warehouse=tmp_path.as_uri())
    catalog.create_namespace("lake")
    table = catalog.create_table("lake.t", FIRST.schema)
    with table.update_spec() as spec:
        spec.add_identity("k")
    table.append(FIRST)
    table.overwrite(SECOND)
    table.delete("v = 8")
    yield table
    catalog.close()


def test_iceberg_tables_and_scans(iceberg):
    assert totals(iceberg) == [("a", 4), ("b", 16)]
    assert totals(iceberg, where={"v": 4}) == [("a", 4)]
    assert totals(iceberg.scan(row_filter="v > 4")) == [("b", 16)]
    assert totals(iceberg.scan(row_filter="v > 99")) == []
    assert totals(iceberg.scan(snapshot_id=iceberg.history()[0].snapshot_id)) == [
        ("a", 1),
        ("b", 2),
    ]
    with pytest.raises(KeyError, match="column 'k' is not in the Iceberg table"):
        totals(iceberg.scan(selected_fields=("v",)))


def test_an_iceberg_folder_in_a_bucket_is_refused(iceberg, bucket, tmp_path):
    url = f"{bucket.upload(tmp_path)}/lake/t"
    for name in ("", "/data", "/data/k=a/"):
        with pytest.raises(ValueError, match=f"{url} is a table in Iceberg format.*PyIceberg"):
            totals(url + name, storage_options=bucket.options)
