"""One open Parquet or Arrow IPC file."""

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Set

import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._inputs.sketch_columns import may_hold_bytes
from dfsketch._tables import int96

_READ_BYTES = 8 << 20
_READ_ROWS = 1 << 18
_SKETCH_READ_ROWS = 4096  # A column of sketches may compress a hundredfold.
_TEXT_READERS = {
    "csv": "pl.scan_csv(path) or pd.read_csv(path, chunksize=1_000_000)",
    "tsv": r"pl.scan_csv(path, separator='\t') or pd.read_table(path, chunksize=1_000_000)",
    "json": "pl.read_json(path) or pd.read_json(path), or pl.scan_ndjson(path) for JSON lines",
    **dict.fromkeys(
        ("jsonl", "ndjson"),
        "pl.scan_ndjson(path) or pd.read_json(path, lines=True, chunksize=1_000_000)",
    ),
}


class DataFile(ABC):
    format: str
    schema: pa.Schema
    partition_names: Set[str] = frozenset()  # Columns of its own that stand for folders.

    @abstractmethod
    def rows(self) -> int: ...

    @abstractmethod
    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]: ...


class _ParquetFile(DataFile):
    format = "Parquet"

    def __init__(self, source: pa.NativeFile) -> None:
        self._source = source
        self._file = self._open()
        self.schema = self._file.schema_arrow

    def _open(self, **options: object) -> pq.ParquetFile:
        return pq.ParquetFile(self._source, buffer_size=_READ_BYTES, pre_buffer=False, **options)

    def rows(self) -> int:
        return int(self._file.metadata.num_rows)

    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        has_bytes = any(may_hold_bytes(self.schema.field(name).type) for name in names)
        size = _SKETCH_READ_ROWS if has_bytes else _READ_ROWS
        batches: Iterator[pa.RecordBatch] = self._file.iter_batches(size, columns=names)
        if int96.int96_columns(self._file.metadata, self.schema, names):
            # With the same columns, both readers end their batches at the same rows.
            coarse = self._open(coerce_int96_timestamp_unit="us").iter_batches(size, columns=names)
            return map(int96.unwrapped, batches, coarse)
        return batches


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
def open_file(path: str) -> Iterator[DataFile]:
    """The format is told by the content. Any error in reading names the file."""
    format = "Parquet"
    try:
        with pa.OSFile(path) as source:
            start = source.read(6)
            if start.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")):
                format = _ArrowFile.format
                yield _ArrowFile(source, start)
            elif start.startswith((b"PAR1", b"PARE")) or not (reader := _text_reader(path)):
                yield _ParquetFile(source)
            else:
                raise OSError(f"it is text; in place of the path, pass {reader}")
    except (OSError, pa.ArrowException) as error:
        raise OSError(f"cannot read {path} as {format}: {error}") from error


def _text_reader(path: str) -> str | None:
    suffixes = os.path.basename(path).lower().split(".")[1:]
    return next(
        (_TEXT_READERS[suffix] for suffix in suffixes[-2:] if suffix in _TEXT_READERS), None
    )
