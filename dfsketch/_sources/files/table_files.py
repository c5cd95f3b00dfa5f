"""The files and Delta tables that some paths or URLs stand for, each with its partition."""

import functools
import os
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._base.errors import warn
from dfsketch._sources.files.delta import DeltaLog, DeltaRows
from dfsketch._sources.files.discovery import Found, find_files, would_find
from dfsketch._sources.files.formats import ArrowFile, open_file
from dfsketch._sources.files.hive import Partitioning, partition_texts
from dfsketch._sources.files.lakehouse import Lakehouse, Lakehouses
from dfsketch._sources.files.open_files import LocalFile
from dfsketch._sources.parquet.parquet_file import ParquetFile
from dfsketch._sources.remote.listing import find_objects
from dfsketch._sources.remote.remote_files import RemoteFile, RemoteObject
from dfsketch._sources.remote.stores import new_request_pool
from dfsketch._sources.remote.urls import Url, as_path, is_url

Reader = ParquetFile | ArrowFile | DeltaRows


class TableFile(NamedTuple):
    """A data file, or a Delta table, which reads like one."""

    location: str  # The path, folder or glob that it was found by.
    path: str
    real_path: str
    partition: dict[str, pa.Scalar]
    delta: DeltaRows | None = None
    remote: RemoteObject | None = None

    def open(self, is_large_source: bool) -> Reader:
        if self.remote:  # Only our own reading of a footer tells which bytes to fetch.
            return open_file(self.path, functools.partial(RemoteFile, self.remote), True)
        opener = functools.partial(LocalFile, self.path)
        return self.delta or open_file(self.path, opener, is_large_source)


class FileFinder:
    """Serves all the paths of one call."""

    def __init__(
        self,
        partitioning: Partitioning,
        wanted: Sequence[Hashable],
        storage_options: Mapping[str, Any],
    ) -> None:
        self._partitioning, self._wanted, self._options = partitioning, wanted, storage_options
        self._lakehouses, self._log_of = Lakehouses(), functools.cache(DeltaLog.at)

    @functools.cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return new_request_pool()

    def find(self, locations: Sequence[str | os.PathLike[str]]) -> list[TableFile]:
        texts = [as_path(os.path.expanduser(location)) for location in locations]
        # A list of signed URLs needs a request for each.
        each = self._pool.map if len(texts) > 1 and all(map(is_url, texts)) else map
        files = [file for found in each(self._files_at, texts) for file in found]
        _warn_of_repeats(files if len(locations) > 1 else [])
        partitions = self._partitioning.values([file.path for file in files], self._wanted)
        for file, partition in zip(files, partitions, strict=True):
            file.partition.update(partition)
        return files

    def _files_at(self, location: str) -> list[TableFile]:
        if is_url(location):
            return self._objects_at(location)
        if os.path.isdir(location):
            table = self._lakehouses[folder := os.path.realpath(location)]
            if table and table.is_readable and table.is_root_or_partition(folder):
                return [self._live_rows(location, table, set())]
        by_table: dict[Lakehouse | None, list[Found]] = {}
        for file in find_files(location):
            by_table.setdefault(self._lakehouses[os.path.dirname(file.real_path)], []).append(file)
        files = []
        for table, found in by_table.items():
            if table and not table.is_readable:
                found = table.plain_files(found)
            elif table:
                paths = {file.real_path for file in found}
                if not os.path.isfile(location) and self._are_inside(table, paths):
                    files.append(self._live_rows(location, table, paths))
                    continue
                _warn_of_dead_rows(self._log_of(table.root), paths)
            files += [TableFile(location, file.path, file.real_path, {}) for file in found]
        return files

    def _objects_at(self, location: str) -> list[TableFile]:
        shown = Url.parse(location).shown
        return [
            TableFile(shown, one.shown, one.store.url_of(one.name).for_request, {}, remote=one)
            for one in find_objects(location, self._options, self._pool)
        ]

    def _are_inside(self, table: Lakehouse, paths: set[str]) -> bool:
        """False for files that merely lie below a table, such as an export."""
        folders = set(map(os.path.dirname, paths))
        is_listed = not paths.isdisjoint(self._log_of(table.root).files)
        return is_listed or any(map(table.is_root_or_partition, folders))

    def _live_rows(self, location: str, table: Lakehouse, found: set[str]) -> TableFile:
        """Those of the log's files that were found, or that the location would have found."""
        log, folder = self._log_of(table.root), os.path.join(table.root, "")
        if os.path.realpath(location) == table.root:
            folder = os.path.join(location, "")  # A link's name may be a partition.
            return TableFile(folder, folder, table.root, {}, DeltaRows(log))
        live = sorted(
            path
            for path, file in log.files.items()
            if path in found or would_find(location, _usual_path(table, path, file.partition))
        )
        rows = DeltaRows(log, None if len(live) == len(log.files) else live)
        return TableFile(folder, folder, min(live, default=location), {}, rows)


def _warn_of_dead_rows(log: DeltaLog, paths: set[str]) -> None:
    if paths - log.files.keys():
        problem = "has dropped, or never had,"
    elif any(log.files[path].has_deleted_rows for path in paths):
        problem = "has deleted rows from"
    else:
        return
    warn(
        f"files that the Delta table {log.root} {problem} were read whole; "
        "for its live rows, pass its folder"
    )


def _usual_path(table: Lakehouse, path: str, partition: dict[str, pa.Scalar]) -> str:
    """A log may keep a partition's file anywhere. This is its path in that partition's folder."""
    if path.startswith(table.root) and partition.keys() <= partition_texts(path).keys():
        return path
    folders = (f"{name}={value}" for name, value in partition.items())
    return os.path.join(table.root, *folders, os.path.basename(path))


def _warn_of_repeats(files: list[TableFile]) -> None:
    seen = set()
    for file in files:
        entry = (file.real_path, *partition_texts(file.path).items())
        if entry in seen:
            warn(f"{file.path} is among the paths more than once, and was read each time")
            return
        seen.add(entry)
