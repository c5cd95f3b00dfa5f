"""The files and Delta tables that some paths stand for, each with its partition."""

import functools
import os
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pyarrow as pa

from dfsketch._base.errors import warn
from dfsketch._sources.files.delta import DeltaLog, DeltaRows
from dfsketch._sources.files.discovery import Found, find_files, would_find
from dfsketch._sources.files.hive import Partitioning, partition_texts
from dfsketch._sources.files.lakehouse import Lakehouse, Lakehouses


class TableFile(NamedTuple):
    """A data file, or a Delta table, which reads like one."""

    location: str  # The path, folder or glob that it was found by.
    path: str
    real_path: str
    partition: dict[str, pa.Scalar]
    delta: DeltaRows | None = None


class FileFinder:
    """Serves all the paths of one call."""

    def __init__(self, partitioning: Partitioning, wanted: Sequence[Hashable]) -> None:
        self._partitioning, self._wanted = partitioning, wanted
        self._lakehouses, self._log_of = Lakehouses(), functools.cache(DeltaLog)

    def find(self, locations: Sequence[str | os.PathLike[str]]) -> list[TableFile]:
        files = [
            file for location in locations for file in self._files_at(os.path.expanduser(location))
        ]
        _warn_of_repeats(files if len(locations) > 1 else [])
        partitions = self._partitioning.values([file.path for file in files], self._wanted)
        for file, partition in zip(files, partitions, strict=True):
            file.partition.update(partition)
        return files

    def _files_at(self, location: str) -> list[TableFile]:
        by_table: dict[Lakehouse | None, list[Found]] = {}
        if os.path.isdir(location):
            table = self._lakehouses[os.path.realpath(location)]
            if table and table.is_readable and os.path.samefile(table.root, location):
                folder = os.path.join(location, "")
                return [
                    TableFile(folder, folder, table.root, {}, DeltaRows(self._log_of(table.root)))
                ]
        for file in find_files(location):
            by_table.setdefault(self._lakehouses[os.path.dirname(file.real_path)], []).append(file)
        files = []
        for table, found in by_table.items():
            if table and not table.is_readable:
                found = table.plain_files(found)
            elif table and (rows := self._live_rows(location, table, found)):
                folder, found = os.path.join(table.root, ""), found[:1]
                files.append(TableFile(folder, folder, found.pop().real_path, {}, rows))
            files += [TableFile(location, file.path, file.real_path, {}) for file in found]
        return files

    def _live_rows(self, location: str, table: Lakehouse, found: list[Found]) -> DeltaRows | None:
        """None for a file that is named by itself, and for files that merely lie below a table."""
        log, paths = self._log_of(table.root), {file.real_path for file in found}
        is_inside = paths & log.files.keys() or any(map(table.is_in_own_folder, found))
        if is_inside and not os.path.isfile(location):
            live = [
                path
                for path, file in log.files.items()
                if path in paths or would_find(location, _usual_path(table, path, file.partition))
            ]
            return DeltaRows(log, None if len(live) == len(log.files) else sorted(live))
        if paths - log.files.keys():
            problem = "has dropped, or never had,"
        elif any(log.files[path].has_deleted_rows for path in paths):
            problem = "has deleted rows from"
        else:
            return None
        warn(
            f"files that the Delta table {table.root} {problem} were read whole; "
            "for its live rows, pass its folder"
        )
        return None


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
