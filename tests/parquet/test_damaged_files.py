"""A damaged file gives the right answer or an error that names it. CI also checks bounds here."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dfsketch
from dfsketch._base import intrinsics
from dfsketch._base.jit import kernel
from dfsketch._sources.parquet import parquet_file
from tests.support.damaged_files import SOURCES
from tests.support.strategies import DECODERS
from tests.support.tables import counts

RAW = {"compression": "none", "write_statistics": False, "data_page_version": "1.0"}


@pytest.mark.parametrize("route", SOURCES)
def test_random_damage(route, tmp_path):
    command = [sys.executable, "-m", "tests.support.damaged_files", route, tmp_path]
    child = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr[-2000:]
    answers, errors = map(int, child.stdout.split())
    assert min(answers, errors) > (answers + errors) / 20


def patch(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


@pytest.mark.parametrize("by", [None, "v"])
@pytest.mark.parametrize("decoder", DECODERS)
def test_a_code_past_its_dictionary(decoder, by, engine, tmp_path):
    engine.force_decoder(decoder)
    pq.write_table(pa.table({"v": np.repeat(list("xyz"), 40)}), path := tmp_path / "a", **RAW)
    patch(path, b"\x50\x01\x50\x02", b"\x50\x01\x50\x03")  # Runs of 40 equal codes.
    with pytest.raises(OSError, match=str(path)):
        counts(path, by)


@pytest.mark.parametrize("decoder", DECODERS)
def test_a_page_with_fewer_rows_than_the_footer_says(decoder, engine, tmp_path):
    engine.force_decoder(decoder)
    pq.write_table(pa.table({"v": range(60)}), path := tmp_path / "a", use_dictionary=False, **RAW)
    patch(path, b"\x2c\x15\x78", b"\x2c\x15\x70")  # The page's header says 56 for 60.
    with pytest.raises(OSError, match=str(path)):
        counts(path)


@pytest.mark.parametrize("decoder", DECODERS)
def test_a_page_that_fails_its_checksum(decoder, engine, tmp_path):
    engine.force_decoder(decoder)
    pq.write_table(
        pa.table({"v": [77, 88]}), path := tmp_path / "a", write_page_checksum=True, **RAW
    )
    assert counts(path) == [(2,)]
    patch(path, struct.pack("<q", 88), struct.pack("<q", 77))
    with pytest.raises(OSError, match=str(path)):
        counts(path)


@pytest.mark.parametrize("decoder", DECODERS)
def test_a_file_that_is_replaced_after_its_footer_was_read(decoder, engine, tmp_path, monkeypatch):
    engine.force_decoder(decoder)
    path, newer, size_of = tmp_path / "a", tmp_path / "b", parquet_file.ParquetFile.size_of
    for target, value in ((path, 1), (newer, 2)):
        pq.write_table(pa.table({"v": [value] * 9 * value}), target, use_dictionary=False, **RAW)

    def replacing(*arguments):
        if newer.exists():
            os.replace(newer, path)
        return size_of(*arguments)

    monkeypatch.setattr(parquet_file.ParquetFile, "size_of", replacing)
    assert dfsketch.aggregate(path, {"total": ("v", "sum")}).to_pylist() == [{"total": 9}]
    assert not newer.exists()


load32, load64, move16 = intrinsics.load32, intrinsics.load64, intrinsics.move16


@kernel
def touch(data, positions):
    move16(data, positions[0], data, positions[1])
    return load32(data, positions[2]) + load64(data, positions[3])


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="bounds are not checked")
def test_the_bounds_checked_run_sees_raw_loads_and_stores():
    data, last = np.zeros(32, np.uint8), np.array([16, 16, 28, 24])
    assert touch(data, last) == 0
    for step in np.eye(4, dtype=np.int64):
        for positions in (last + step, last * (1 - step) - step):
            with pytest.raises(IndexError):
                touch(data, positions)
