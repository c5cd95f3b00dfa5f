"""Paths, URLs, folders and globs as one table.

Each file has its own schema. That lets columns come, go and change their dtype between files, and
lets an error name its file.
"""

import os
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import empty_batch
from dfsketch._base.errors import logger, warn
from dfsketch._engine.morsels import Morsel
from dfsketch._sources.files import pandas_metadata
from dfsketch._sources.files.delta import DeltaLog, DeltaRows, may_be_empty_text
from dfsketch._sources.files.file_morsels import Added, MorselMaker, added_column
from dfsketch._sources.files.formats import ArrowFile
from dfsketch._sources.files.hive import cast_partition, partition_texts
from dfsketch._sources.files.skipping import files_to_read, partitions_that_may_pass
from dfsketch._sources.files.table_files import FileFinder, Reader, TableFile
from dfsketch._sources.needs import Use, binary_columns, require_column
from dfsketch._sources.parquet.parquet_file import MANY_FILES, ParquetFile, is_worth_our_decoder
from dfsketch._sources.remote.stores import REQUESTS_AT_ONCE
from dfsketch._sources.scan import Scan


class FileTables:
    """Reads all the paths of one call: Parquet as morsels, and other formats as record batches."""

    def __init__(self, scan: Scan) -> None:
        self._scan, self._needs, self.partitioning = scan, scan.needs, scan.partitioning
        wanted = [*scan.needs.names, *scan.needs.optional]
        self._finder = FileFinder(scan.partitioning, wanted, scan.storage_options)
        self._formats: dict[str, str] = {}
        self._known_columns: set[Hashable] = set()

    def read(self, paths: Sequence[str | os.PathLike[str]]) -> Iterator[Morsel | pa.RecordBatch]:
        return self._read_files(self._finder.find(paths))

    def read_dataset(
        self, partitions: dict[str, dict[str, pa.Scalar]]
    ) -> Iterator[Morsel | pa.RecordBatch]:
        """A Dataset's files, with its values for their partitions unless a type is given here."""
        files = self._finder.find(list(partitions))
        for file in files:
            texts = partition_texts(file.path)
            for name, value in partitions.get(file.path, {}).items():
                if name not in self.partitioning.types or name not in texts:
                    file.partition[name] = value
                    if name in self._needs.names and pa.types.is_integer(value.type):
                        self.partitioning.note_integer(name, texts.get(name, ""))
        return self._read_files(files)

    def read_delta(self, table: Any) -> Iterator[Morsel | pa.RecordBatch]:
        log = DeltaLog(table)
        return self._read_files([TableFile(log.root, log.root, log.root, {}, DeltaRows(log))])

    def _read_files(self, files: list[TableFile]) -> Iterator[Morsel | pa.RecordBatch]:
        kept, fetched = files, dict[str, Reader]()

        def open_sample(file: TableFile) -> Reader:
            reader = file.open(is_large_source=False)
            return fetched.setdefault(file.real_path, reader) if file.remote else reader

        for name in set(self._needs.used_for(Use.FILTER)) - self.partitioning.types.keys():
            values = [file.partition[name] for file in files if name in file.partition]
            for one in self._needs.filters:
                one.note_folders(name, values)
        if (where := self._needs.where) is not None:
            kept = files_to_read(where, files, self.partitioning.types, open_sample)
            logger.debug("filter: %d of %d files remain", len(kept), len(files))
            self._scan.has_skipped |= len(kept) < len(files)
        nbytes = sum(_size_of(file.path) for file in kept[:MANY_FILES])
        is_large, maker = is_worth_our_decoder(len(kept), nbytes), MorselMaker(self._scan)
        readers = _opened(kept, is_large, fetched)
        for position, (file, reader) in enumerate(zip(kept, readers, strict=True)):
            if (usual := self._formats.setdefault(file.location, reader.format)) != reader.format:
                raise OSError(
                    f"cannot read {file.path} as {reader.format}: "
                    f"the other files of {file.location} are {usual}; use a glob"
                )
            stored, added = self._columns_of(reader, file, files, is_large)
            if isinstance(reader, ParquetFile):
                yield from maker.add(reader, stored, added, files_left=len(kept) - position)
            else:
                yield from maker.flush()
                yield from self._read_batches(reader, stored, added)
        yield from maker.flush()

    def _columns_of(
        self, reader: Reader, file: TableFile, files: list[TableFile], is_large: bool
    ) -> tuple[list[str], dict[str, Added]]:
        """The columns to read from the file, and those that come from elsewhere."""
        wanted: Sequence[Any] = self._needs.names
        names, stored = reader.names, []
        added: dict[str, Added] = {}
        for name in wanted:
            if name in file.partition and (name in self.partitioning.types or name not in names):
                added[name] = file.partition[name]
            elif name in names:
                require_column(name, names, file.path)
                stored.append(name)
            elif index := pandas_metadata.range_index(reader.schema, [name]):
                pandas_metadata.require_whole(name, index[name], reader.rows, file.path)
                added |= index
            else:
                self._require_elsewhere(name, [*names, *file.partition], file, files, is_large)
                added[name] = pa.NA
            self._known_columns.add(name)
        optional = self._needs.optional_among(names)
        added |= {
            name: file.partition[name]
            for name in self._needs.optional
            if name in file.partition and name not in optional
        }
        unnamed = [
            *optional,
            *(binary_columns(reader.schema) if self._needs.finds_sketches else ()),
        ]
        return list(dict.fromkeys(stored + unnamed)), added

    def _require_elsewhere(
        self,
        name: Hashable,
        names: list[str],
        file: TableFile,
        files: list[TableFile],
        is_large: bool,
    ) -> None:
        """A column that only some files have is missing in the rest; one in none is an error."""
        for other in () if name in self._known_columns else reversed(files):  # The newest first.
            reader = other.open(is_large)
            if name in (
                *reader.names,
                *other.partition,
                *pandas_metadata.range_index(reader.schema, [name]),
            ):
                break
        else:
            if name not in self._known_columns:
                require_column(name, names, file.path)
        for twin in names:
            if twin.lower() == str(name).lower():
                warn(f"column {name!r} is missing in files that have {twin!r}; rename one of them")

    def _read_batches(
        self, reader: ArrowFile | DeltaRows, stored: list[str], added: dict[str, Added]
    ) -> Iterator[pa.RecordBatch]:
        folders = reader.partition_names if isinstance(reader, DeltaRows) else set()
        self.partitioning.note(folders)
        types, first_row = self.partitioning.types, 0
        rows = self._without_skipped(reader) if isinstance(reader, DeltaRows) else reader

        def complete(batch: pa.RecordBatch) -> pa.RecordBatch:
            batch = batch.select(stored)
            for name in folders & types.keys() & set(stored):
                values = cast_partition(name, batch[name], types[name])
                batch = batch.set_column(stored.index(name), name, values)
            for name, value in added.items():
                batch = batch.append_column(name, added_column(value, first_row, len(batch)))
            return batch

        for batch in rows.batches(stored):
            yield complete(batch)
            first_row += len(batch)
        if first_row == 0:  # It still tells the keys' dtypes.
            yield complete(empty_batch(reader.schema))

    def _without_skipped(self, rows: DeltaRows) -> DeltaRows:
        where, names = self._needs.where, rows.partition_names - self.partitioning.types.keys()
        if where is None or names.isdisjoint(where.columns):
            return rows
        known = [
            {name: partition[name] for name in names if not may_be_empty_text(partition[name])}
            for partition in rows.partitions()
        ]
        kept = partitions_that_may_pass(where, known)
        self._scan.has_skipped |= not kept.all()
        return rows.of_files(kept)


def _opened(files: list[TableFile], is_large: bool, fetched: dict[str, Reader]) -> Iterator[Reader]:
    """The footers of remote files are fetched ahead, several at once, unless they were before."""

    def open_once(file: TableFile) -> Reader:
        return fetched.pop(file.real_path, None) or file.open(is_large)

    ahead: deque[Future[Reader] | None] = deque()
    for position, file in enumerate(files):
        for later in files[position + len(ahead) : position + REQUESTS_AT_ONCE]:
            ahead.append(later.remote and later.remote.store.pool.submit(open_once, later))
        yield opening.result() if (opening := ahead.popleft()) else open_once(file)


def _size_of(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:  # Opening it will tell why.
        return 0
