"""Delta, Iceberg and Hudi tables, whose folders keep the files of rows that were replaced."""

import glob
import os
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from dfsketch._base.arrow import with_empty_batch
from dfsketch._base.errors import warn
from dfsketch._tables.batches import Needs
from dfsketch._tables.discovery import Found
from dfsketch._tables.hive import Partitioning, cast_partition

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


class Delta:
    """The live rows of a Delta table."""

    def __init__(self, root: str) -> None:
        import deltalake

        self._root = root
        try:
            self._table: Any = deltalake.DeltaTable(root)
        except deltalake.exceptions.DeltaError as error:
            raise OSError(f"cannot read {root} as a Delta table: {error}") from error

    def live_paths(self) -> set[str]:
        actions = pa.table(self._table.get_add_actions())
        return set(map(self._real_path, map(unquote, actions["path"].to_pylist())))

    def read(
        self, files: list[Found] | None, needs: Needs, partitioning: Partitioning
    ) -> Iterator[pa.RecordBatch]:
        """The live rows in some of the table's files, or with None in all."""
        columns = needs.choose_arrow(pa.schema(self._table.schema().to_arrow()), self._root)
        partitions = set(self._table.metadata().partition_columns)
        partitioning.note(partitions)
        for batch in with_empty_batch(self._reader(files, columns)):
            for name in partitions & partitioning.types.keys() & set(columns):
                values = cast_partition(name, batch[name], partitioning.types[name])
                batch = batch.set_column(columns.index(name), name, values)
            yield batch

    def _reader(self, files: list[Found] | None, columns: list[str]) -> pa.RecordBatchReader:
        chosen = {file.real_path for file in files or ()}
        if files is None or not any(map(os.path.exists, self.live_paths() - chosen)):
            # Unlike a Dataset, this applies deletion vectors and follows renamed columns.
            return pa.RecordBatchReader.from_stream(self._table.scan(columns=columns))
        import pyarrow.dataset as ds
        from pyarrow import fs

        whole = self._table.to_pyarrow_dataset(
            filesystem=fs.SubTreeFileSystem(self._root, fs.LocalFileSystem()),
            parquet_read_options=ds.ParquetReadOptions(coerce_int96_timestamp_unit="us"),
        )
        parts = [part for part in whole.get_fragments() if self._real_path(part.path) in chosen]
        dataset = ds.FileSystemDataset(parts, whole.schema, whole.format, whole.filesystem)
        return dataset.scanner(columns=columns).to_reader()

    def _real_path(self, relative: str) -> str:
        return os.path.realpath(os.path.join(self._root, relative))
