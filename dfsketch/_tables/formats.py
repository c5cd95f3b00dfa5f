"""Tell a file's format, and read Arrow IPC."""

import contextlib
import os
from collections.abc import Iterator

import pyarrow as pa

from dfsketch._tables.data_file import DataFile, naming_file
from dfsketch._tables.parquet import ParquetFile

_TEXT_READERS = {
    "csv": "pl.scan_csv(path) or pd.read_csv(path, chunksize=1_000_000)",
    "tsv": r"pl.scan_csv(path, separator='\t') or pd.read_table(path, chunksize=1_000_000)",
    "json": "pl.read_json(path) or pd.read_json(path), or pl.scan_ndjson(path) for JSON lines",
    **dict.fromkeys(
        ("jsonl", "ndjson"),
        "pl.scan_ndjson(path) or pd.read_json(path, lines=True, chunksize=1_000_000)",
    ),
}


class _ArrowFile(DataFile):
    format = "Arrow IPC"

    def __init__(self, source: pa.NativeFile, start: bytes) -> None:
        self._source, self._start = source, start
        self.schema = self._open(None).schema

    def _open(self, names: list[str] | None) -> pa.RecordBatchReader:
        self._source.seek(0)
        if self._start.startswith(b"FEA1"):
            from pyarrow import feather

            return feather.read_table(self._source, names).to_reader()
        fields = names and sorted(map(self.schema.get_field_index, names))
        options = pa.ipc.IpcReadOptions(included_fields=fields)
        if not self._start.startswith(b"ARROW1"):
            return pa.ipc.open_stream(self._source, options=options)
        file = pa.ipc.open_file(self._source, options=options)
        batches = map(file.get_batch, range(file.num_record_batches))
        return pa.RecordBatchReader.from_batches(file.schema, batches)

    def rows(self) -> int:
        return sum(map(len, self._open(self.schema.names[:1])))

    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        for batch in self._open(names or self.schema.names[:1]):
            batch.validate(full=True)  # The reader trusts the file's offsets, as kernels do.
            yield batch


@contextlib.contextmanager
def open_file(path: str, is_coded: dict[str, bool]) -> Iterator[DataFile]:
    """The format is told by the content. Any error in reading names the file."""
    with naming_file(path, ParquetFile.format):
        source = pa.OSFile(path)
        start = source.read(6)
    is_arrow = start.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff"))
    with source, naming_file(path, (_ArrowFile if is_arrow else ParquetFile).format):
        if is_arrow:
            yield _ArrowFile(source, start)
        elif start.startswith((b"PAR1", b"PARE")) or not (reader := _text_reader(path)):
            yield ParquetFile(path, source, is_coded)
        else:
            raise OSError(f"it is text; in place of the path, pass {reader}")


def _text_reader(path: str) -> str | None:
    suffixes = os.path.basename(path).lower().split(".")[1:]
    return next(
        (_TEXT_READERS[suffix] for suffix in suffixes[-2:] if suffix in _TEXT_READERS), None
    )
