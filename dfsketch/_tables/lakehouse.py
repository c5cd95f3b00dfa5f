"""Delta, Iceberg and Hudi tables, whose folders keep the files of rows that were replaced."""

import contextlib
import glob
import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from dfsketch._base.errors import warn
from dfsketch._tables.data_file import DataFile
from dfsketch._tables.discovery import Found

_WAYS_OUT = {
    "Delta": "install the deltalake package (the `delta` extra), or pass pl.scan_delta(path)",
    "Iceberg": "pass pl.scan_iceberg(metadata_file), or PyIceberg's scan().to_arrow_batch_reader()",
    "Hudi": "pass the record batches that a HudiTable of the hudi package reads",
}


class Lakehouse(NamedTuple):
    format: str
    root: str

    @property
    def is_readable(self) -> bool:
        return self.format == "Delta" and find_spec("deltalake") is not None

    def is_in_own_folder(self, file: Found) -> bool:
        """Whether a file lies in the root or in a partition, and not in some other folder."""
        return all(
            "=" in part for part in PurePath(file.real_path).relative_to(self.root).parts[:-1]
        )

    def plain_files(self, files: list[Found]) -> list[Found]:
        """For want of a reader, all the data files."""
        warn(
            f"{self.root} is a table in {self.format} format, whose files may hold rows that were "
            f"deleted or replaced, and those were counted; {_WAYS_OUT[self.format]}"
        )
        metadata = os.path.join(self.root, "metadata", "")
        is_iceberg = self.format == "Iceberg"
        return [file for file in files if not (is_iceberg and file.real_path.startswith(metadata))]


class Lakehouses(dict[str, Lakehouse | None]):
    """From a real folder to the table that it lies in."""

    def __missing__(self, folder: str) -> Lakehouse | None:
        table = _table_at(folder)
        if table is None and (parent := os.path.dirname(folder)) != folder:
            table = self[parent]
        return self.setdefault(folder, table)


def _table_at(folder: str) -> Lakehouse | None:
    log, hoodie, metadata = (os.path.join(folder, n) for n in ("_delta_log", ".hoodie", "metadata"))
    if os.path.isdir(log):
        return Lakehouse("Delta", folder)
    if os.path.isdir(hoodie):
        return Lakehouse("Hudi", folder)
    if os.path.isdir(metadata) and glob.glob("*.metadata.json*", root_dir=metadata):
        return Lakehouse("Iceberg", folder)
    return None


class Delta(DataFile):
    """The live rows of a Delta table: all of them, or those in some of its files."""

    format = "Delta"

    def __init__(self, root: str, files: list[Found] | None = None) -> None:
        import deltalake

        self._root, self._files = root, files
        self._table = deltalake.DeltaTable(root)
        self.schema = pa.schema(self._table.schema().to_arrow())
        self.partition_names = set(self._table.metadata().partition_columns)

    def live_paths(self) -> set[str]:
        actions = pa.table(self._table.get_add_actions())
        return set(map(self._real_path, map(unquote, actions["path"].to_pylist())))

    def rows(self) -> int:
        return sum(map(len, self.batches([])))

    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        columns, chosen = names or self.schema.names[:1], {f.real_path for f in self._files or ()}
        if self._files is None or not any(map(os.path.exists, self.live_paths() - chosen)):
            # Unlike a Dataset, this applies deletion vectors and follows renamed columns.
            yield from pa.RecordBatchReader.from_stream(self._table.scan(columns=columns))
            return
        import pyarrow.dataset as ds
        from pyarrow import fs

        whole = self._table.to_pyarrow_dataset(
            filesystem=fs.SubTreeFileSystem(self._root, fs.LocalFileSystem()),
            parquet_read_options=ds.ParquetReadOptions(coerce_int96_timestamp_unit="us"),
        )
        parts = [part for part in whole.get_fragments() if self._real_path(part.path) in chosen]
        dataset = ds.FileSystemDataset(parts, whole.schema, whole.format, whole.filesystem)
        yield from dataset.scanner(columns=columns).to_reader()

    def _real_path(self, relative: str) -> str:
        return os.path.realpath(os.path.join(self._root, relative))


@contextlib.contextmanager
def open_delta(root: str, files: list[Found] | None = None) -> Iterator[Delta]:
    from deltalake.exceptions import DeltaError

    try:
        yield Delta(root, files)
    except (OSError, DeltaError, pa.ArrowException) as error:
        raise OSError(f"cannot read {root} as a Delta table: {error}") from error
