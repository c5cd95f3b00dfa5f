"""Files at URLs: on a mock S3, on a local web server, and in fsspec's memory."""

import datetime as dt
import gzip
import logging
import operator
import traceback
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import dfsketch
from dfsketch._sources.remote import remote_files
from tests.support import stores
from tests.support.tables import EXACT, put, rows

fsspec = pytest.importorskip("fsspec")
TOTAL = {"total": ("v", "sum")}


@pytest.fixture(params=["s3", "http", "memory", "file"])
def publish(request, tmp_path):
    """A function that makes `tmp_path` available, and gives a way to aggregate a name in it."""

    def publish():
        options, escape = None, str
        if request.param == "s3":
            bucket = request.getfixturevalue("bucket")
            root, options = bucket.upload(tmp_path), bucket.options
        elif request.param == "memory":
            root = f"memory://{tmp_path.name}"
            for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
                name = f"{root}/{path.relative_to(tmp_path)}"
                fsspec.filesystem("memory").pipe_file(name, path.read_bytes())
        else:
            is_web = request.param == "http"
            root = request.getfixturevalue("site").url if is_web else tmp_path.as_uri()
            escape = lambda name: quote(name, "/*[]=")  # noqa: E731

        def aggregate(name, measures=TOTAL, **more):
            url = f"{root}/{escape(name)}"
            return rows(dfsketch.aggregate(url, measures, storage_options=options, **more))

        return aggregate

    return publish


def test_a_url_stands_for_the_files_that_its_path_does(publish, tmp_path):
    names = [
        *("t/a.parquet", "t/b", "t/k=1/c.parquet", "t/k=2/deep/d.parquet", "t/_x=1/e.parquet"),
        *("t/_temporary/f.parquet", "t/.g.parquet", "t/k=1_$folder$", "t_old/h.parquet"),
        *("t.v2/i.parquet", "[x]/j.parquet", "x/k.parquet"),
    ]
    for bit, name in enumerate(names):
        put(tmp_path / name, v=[1 << bit])
    aggregate = publish()
    for name in [
        *("t", "t/", "t/a.parquet", "t/b", "t/*.parquet", "t/**/*.parquet", "t/**", "t/k=*"),
        *("t*", "t/k=[2-9]/*/d.parquet", "t/_temporary", "t/_*/*", "t/.g.parquet", "t.v2"),
        *("[x]", "[x]/j.parquet", "[wx]/*"),
    ]:
        assert aggregate(name) == rows(dfsketch.aggregate(tmp_path / name, TOTAL)), name
    for name in ("nothing", "t/*.csv", "t/a", "t/nothing.parquet"):
        with pytest.raises(FileNotFoundError, match=name.replace("*", ".")):
            aggregate(name)


def test_escapes_are_decoded_once(publish, tmp_path):
    cities = ["New York", "a%20b", "a/b", "é?#+"]
    pd.DataFrame({"city": cities, "v": range(4)}).to_parquet(
        tmp_path / "my t", partition_cols="city"
    )
    aggregate = publish()
    assert aggregate("my t", by="city") == sorted(zip(cities, range(4), strict=True))
    assert aggregate("my t/city=a%2520b", by="city") == [("a%20b", 1)]
    assert aggregate("my t", where={"city": "a/b"}) == [(2,)]


def test_formats_and_encodings(publish, tmp_path):
    numbers = np.random.default_rng(0).integers(0, 2**40, 20_000)
    table = pa.table({"v": numbers, "lists": [[number] for number in numbers]})
    options = {"use_dictionary": False, "column_encoding": {"v": "DELTA_BINARY_PACKED"}}
    pq.write_table(table, tmp_path / "delta", 6000, **options)
    pq.write_table(table, tmp_path / "gzip", compression="gzip")
    feather.write_feather(table, tmp_path / "arrow")
    (tmp_path / "access.log.gz").write_bytes(gzip.compress(b"GET / 200\n"))
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "gzip").read_bytes()[:-9])
    aggregate, measures = publish(), EXACT | {"lists": ("lists", "sketch.distinct")}
    for name in ("delta", "gzip", "arrow"):
        assert aggregate(name, measures) == rows(dfsketch.aggregate(table, measures))
    with pytest.raises(OSError, match=r"access.log.gz.* it is text.*pl.scan_csv"):
        aggregate("access.log.gz")
    with pytest.raises(OSError, match=r"cut.parquet as Parquet"):
        aggregate("cut.parquet")


def test_s3_wildcards_escapes_and_folder_markers(bucket, tmp_path):
    put(tmp_path / "my t" / "k=1" / "p-1.parquet", v=[1])
    url = bucket.upload(tmp_path)
    for marker in ("my t/", "my t/k=1/", "my t/k=1"):
        bucket.system.call_s3("put_object", Bucket=bucket.name, Key=marker)
    for name in ("my t", "my%20t/", "my t/k=?/p-?.parquet", "my t/?=1/*"):
        found = dfsketch.aggregate(f"{url}/{name}", TOTAL, storage_options=bucket.options)
        assert rows(found) == [(1,)], name


def test_a_listing_is_never_stale(bucket, tmp_path):
    import boto3

    content = put(tmp_path / "t" / "a", v=[1]).read_bytes()
    url = bucket.upload(tmp_path)
    keys = {"aws_access_key_id": stores.KEY, "aws_secret_access_key": stores.SECRET}
    other = boto3.client("s3", stores.REGION, endpoint_url=bucket.server.url, **keys)
    for total in (1, 2):
        found = dfsketch.aggregate(f"{url}/t", TOTAL, storage_options=bucket.options)
        assert rows(found) == [(total,)]
        other.put_object(Bucket=bucket.name, Key="t/b", Body=content)


def wide_file(path, **options):
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(0, 2**40, 120_000) for name in ("a", "v", "b", "k", "c")}
    pq.write_table(pa.table(columns | {"row": range(120_000)}), path, 20_000, **options)
    return pq.read_metadata(path)


@pytest.mark.parametrize("compression", ["snappy", "gzip"])
@pytest.mark.parametrize("part_bytes", [8 << 20, 50_000])
def test_only_the_footer_and_the_needed_chunks_are_fetched(
    bucket, tmp_path, compression, part_bytes, monkeypatch
):
    monkeypatch.setattr(remote_files, "_PART_BYTES", part_bytes)
    metadata = wide_file(tmp_path / "t.parquet", compression=compression)
    url, bucket.server.delay = bucket.upload(tmp_path), 0.05
    measures, where = EXACT | {"k": ("k", "max")}, [("row", ">=", 60_000)]
    found = dfsketch.aggregate(
        f"{url}/t.parquet", measures, where=where, storage_options=bucket.options
    )
    assert found == dfsketch.aggregate(tmp_path / "t.parquet", measures, where=where)
    chunks = [metadata.row_group(group).column(at) for group in (3, 4, 5) for at in (1, 3, 5)]
    needed = metadata.serialized_size + sum(chunk.total_compressed_size for chunk in chunks)
    assert 0.99 * needed < sum(request.nbytes for request in bucket.server.requests) < 1.02 * needed
    assert bucket.server.most_at_once > 2


def test_a_prefix_is_listed_once_and_other_partitions_are_not_asked_for(bucket, tmp_path):
    for day in range(1, 10):
        put(tmp_path / "t" / f"day=2025-01-0{day}" / "p.parquet", v=[day])
    url, where = bucket.upload(tmp_path), [("day", ">", dt.date(2025, 1, 4))]
    bucket.server.delay = 0.05
    found = dfsketch.aggregate(f"{url}/t", TOTAL, where=where, storage_options=bucket.options)
    assert rows(found) == [(35,)]
    targets = [request.target for request in bucket.server.requests]
    assert sum("list-type" in target for target in targets) == 1
    assert sorted(target.split("/")[-2][-1] for target in targets[1:]) == list("56789")
    assert bucket.server.most_at_once > 2


SIGNATURE = "X-Amz-Credential=AKIA%2Fs3&X-Amz-Signature=t0p%2Bs3cret*"


def test_a_signed_url_is_sent_as_it_is(site, tmp_path):
    wide_file(tmp_path / "t")
    signed = "GET", SIGNATURE
    site.refuses = lambda environ: (environ["REQUEST_METHOD"], environ["QUERY_STRING"]) != signed
    url = f"{site.url}/t?{SIGNATURE}"
    assert dfsketch.aggregate(url, EXACT) == dfsketch.aggregate(tmp_path / "t", EXACT)


def test_a_server_without_ranges_sends_the_file_once(site, tmp_path):
    wide_file(tmp_path / "t")
    site.inner.knows_ranges = False
    assert dfsketch.aggregate(f"{site.url}/t", EXACT) == dfsketch.aggregate(tmp_path / "t", EXACT)
    assert sum(request.nbytes for request in site.requests) == (tmp_path / "t").stat().st_size


@pytest.mark.parametrize("answers", [0, 1, 2])
def test_a_failed_read_names_the_url_and_no_secret(site, tmp_path, answers, caplog):
    caplog.set_level(logging.DEBUG, "dfsketch")
    wide_file(tmp_path / "t.parquet")
    site.refuses = lambda environ: len(site.requests) >= answers
    url = f"{site.url.replace('://', '://ann:passw0rd@')}/t.parquet?{SIGNATURE}"
    with pytest.raises(OSError, match=f"cannot read {site.url}/t.parquet.*403") as raised:
        dfsketch.aggregate(url, EXACT)
    shown = "".join(traceback.format_exception(raised.value)) + caplog.text
    assert not any(secret in shown for secret in ("passw0rd", "s3cret", "AKIA"))


def test_a_refusal_of_s3(bucket, tmp_path):
    put(tmp_path / "t" / "a", v=[1])
    url = bucket.upload(tmp_path)
    bucket.server.refuses = operator.methodcaller("get", "HTTP_RANGE")
    with pytest.raises(OSError, match=f"{url}/t/a.*Forbidden"):
        dfsketch.aggregate(f"{url}/t", TOTAL, storage_options=bucket.options)
    with pytest.raises(ValueError, match=f"for {url}/t/a, pass storage_options$"):
        dfsketch.aggregate(f"{url}/t/a?sig=s3c/ret&se=1", TOTAL, storage_options=bucket.options)


def test_an_option_that_a_file_system_repeats_stays_secret(monkeypatch):
    def refuse(self, path, **options):
        raise RuntimeError(f"bad token {self.storage_options['token']}")

    monkeypatch.setattr(type(fsspec.filesystem("memory")), "find", refuse)
    with pytest.raises(OSError, match=r"memory://t: RuntimeError: bad token \*\*\*$"):
        dfsketch.aggregate("memory://t", TOTAL, storage_options={"token": "s3cret"})


def test_a_folder_that_cannot_be_listed_is_an_error(site, tmp_path, monkeypatch):
    for name in ("a", "b"):
        fsspec.filesystem("memory").pipe_file(
            f"/unlisted/{name}/t", put(tmp_path / name / "t", v=[1]).read_bytes()
        )
    site.refuses = lambda environ: environ["PATH_INFO"] == "/b/"
    with pytest.raises(OSError, match=f"{site.url}/b/"):
        dfsketch.aggregate(f"{site.url}/", TOTAL)
    memory = type(fsspec.filesystem("memory"))

    def ls(self, path, *arguments, original=memory.ls, **options):
        if path.endswith("/b"):
            raise PermissionError(path)
        return original(self, path, *arguments, **options)

    monkeypatch.setattr(memory, "find", fsspec.AbstractFileSystem.find)
    for name, total in {"": 2, "/a/t": 1, "/*/t": 2}.items():
        assert rows(dfsketch.aggregate(f"memory://unlisted{name}", TOTAL)) == [(total,)]
    monkeypatch.setattr(memory, "ls", ls)
    with pytest.raises(PermissionError, match="/unlisted/b"):
        dfsketch.aggregate("memory://unlisted", TOTAL)
