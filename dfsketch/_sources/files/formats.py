"""Tell a file's format by its content, and read Arrow IPC."""

import lzma
import os
import re
from collections.abc import Callable, Iterator

import pyarrow as pa

from dfsketch._sources.files.open_files import OpenFile, naming_file
from dfsketch._sources.parquet.footers import MAGIC
from dfsketch._sources.parquet.parquet_file import ParquetFile

_TEXT_READERS = {
    "csv": "pl.scan_csv(path) or pd.read_csv(path, chunksize=1_000_000)",
    "tsv": r"pl.scan_csv(path, separator='\t') or pd.read_table(path, chunksize=1_000_000)",
    "json": "pl.read_json(path) or pd.read_json(path), or pl.scan_ndjson(path) for JSON lines",
    **dict.fromkeys(
        ("jsonl", "ndjson"),
        "pl.scan_ndjson(path) or pd.read_json(path, lines=True, chunksize=1_000_000)",
    ),
}
_CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ": "xz"}
_CONTROL_BYTE = re.compile(rb"[\x00\x02-\x08\x0e-\x1a]")  # Hive parts its fields with byte 1.
_SAMPLE_BYTES = 4096
_IPC_FILE, _IPC_STREAM, _FEATHER_1 = b"ARROW1", b"\xff\xff\xff\xff", b"FEA1"


class ArrowFile:
    """https://arrow.apache.org/docs/format/Columnar.html#serialization-and-interprocess-communication-ipc"""

    format = "Arrow IPC"

    def __init__(self, file: OpenFile, start: bytes) -> None:
        self._file, self._start = file, start
        with naming_file(file.path, self.format):
            self.schema: pa.Schema = self._open(None).schema
        self.names: list[str] = self.schema.names

    @property
    def rows(self) -> int:
        return sum(map(len, self.batches([])))

    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        with naming_file(self._file.path, self.format):
            for batch in self._open(names or self.schema.names[:1]):
                batch.validate(full=True)  # The reader trusts the file's offsets, as kernels do.
                yield batch

    def _open(self, names: list[str] | None) -> pa.RecordBatchReader:
        source = self._file.source
        source.seek(0)
        if self._start.startswith(_FEATHER_1):
            from pyarrow import feather

            return feather.read_table(source, names).to_reader()
        fields = names and sorted(map(self.schema.get_field_index, names))
        options = pa.ipc.IpcReadOptions(included_fields=fields)
        if not self._start.startswith(_IPC_FILE):
            return pa.ipc.open_stream(source, options=options)
        file = pa.ipc.open_file(source, options=options)
        batches = map(file.get_batch, range(file.num_record_batches))
        return pa.RecordBatchReader.from_batches(file.schema, batches)


def open_file(
    path: str, opener: Callable[[], OpenFile], is_large_source: bool
) -> ParquetFile | ArrowFile:
    """Any error in opening it names the file."""
    with naming_file(path, ParquetFile.format):
        file = opener()
        start = MAGIC if file.tail.endswith(MAGIC) else file.read(0, len(_IPC_FILE))
        if not start.startswith((_IPC_FILE, _IPC_STREAM, _FEATHER_1)):
            if not start.startswith((MAGIC, b"PARE")) and (reader := _text_reader(file)):
                raise OSError(f"it is text; in place of the path, pass {reader}")
            return ParquetFile(file, is_large_source)
    return ArrowFile(file, start)


def _text_reader(file: OpenFile) -> str | None:
    suffixes = os.path.basename(file.path).lower().split(".")[1:]
    known = [_TEXT_READERS[suffix] for suffix in suffixes[-2:] if suffix in _TEXT_READERS]
    if known or not _is_text(file):
        return next(iter(known), None)
    return f"{_TEXT_READERS['csv']}, with the separator that it has"


def _is_text(file: OpenFile) -> bool:
    """Whether it starts with text, also under compression."""
    start = file.read(0, _SAMPLE_BYTES)
    codec = next((name for mark, name in _CODECS.items() if start.startswith(mark)), None)
    try:
        if codec == "xz":
            start = lzma.LZMADecompressor().decompress(start, _SAMPLE_BYTES)
        elif codec:
            file.source.seek(0)
            start = pa.CompressedInputStream(file.source, codec).read(_SAMPLE_BYTES)
    except (OSError, lzma.LZMAError, pa.ArrowException):
        return False
    return bool(start) and not _CONTROL_BYTE.search(start)
