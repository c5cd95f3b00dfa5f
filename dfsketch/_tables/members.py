"""The files and Delta tables that some paths stand for, each with its partition."""

import os
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._base.errors import warn
from dfsketch._tables.data_file import Opener
from dfsketch._tables.discovery import Found, find_files
from dfsketch._tables.formats import open_file
from dfsketch._tables.hive import Partitioning, partition_texts
from dfsketch._tables.lakehouse import Lakehouse, Lakehouses, open_delta


class Member(NamedTuple):
    """A file, or a Delta table."""

    location: str
    path: str
    real_path: str
    open: Opener
    partition: dict[str, pa.Scalar] = {}  # noqa: RUF012


class MemberFinder:
    """Serves all the paths of one call."""

    def __init__(self, partitioning: Partitioning, wanted: Sequence[Hashable]) -> None:
        self._partitioning, self._wanted = partitioning, wanted
        self._lakehouses = Lakehouses()
        self._live_paths: dict[str, set[str]] = {}
        self._is_coded: dict[str, bool] = {}

    def find(self, paths: Sequence[str | os.PathLike[str]]) -> list[Member]:
        members = [
            member
            for location in map(os.path.expanduser, paths)
            for table, files in self._by_table(location).items()
            for member in self._members(location, table, files)
        ]
        _warn_of_repeats(members)
        partitions = self._partitioning.values([own.path for own in members], self._wanted)
        return [m._replace(partition=own) for m, own in zip(members, partitions, strict=True)]

    def _by_table(self, location: str) -> dict[Lakehouse | None, list[Found] | None]:
        """The files by the table that they lie in. None stands for all that its log lists."""
        if os.path.isdir(location):
            table = self._lakehouses[os.path.realpath(location)]
            if table and table.is_readable and os.path.samefile(table.root, location):
                return {table: None}
        by_table: dict[Lakehouse | None, Any] = {}
        for file in find_files(location):
            by_table.setdefault(self._lakehouses[os.path.dirname(file.real_path)], []).append(file)
        return by_table

    def _members(
        self, location: str, table: Lakehouse | None, files: list[Found] | None
    ) -> list[Member]:
        if table and not table.is_readable:
            files = table.plain_files(files or [])
        elif table and self._reads_log(location, table, files):
            folder = os.path.join(location if files is None else table.root, "")
            real_path = files[0].real_path if files else table.root
            return [Member(folder, folder, real_path, partial(open_delta, table.root, files))]
        opener = partial(open_file, is_coded=self._is_coded)
        return [
            Member(location, file.path, file.real_path, partial(opener, file.path))
            for file in files or ()
        ]

    def _reads_log(self, location: str, table: Lakehouse, files: list[Found] | None) -> bool:
        """A file that is named by itself, or that merely lies below a table, is read as it is."""
        if files is None:
            return True
        if table.root not in self._live_paths:
            with open_delta(table.root) as delta:
                self._live_paths[table.root] = delta.live_paths()
        are_live = [file.real_path in self._live_paths[table.root] for file in files]
        if not os.path.isfile(location) and any([*are_live, *map(table.is_in_own_folder, files)]):
            return True
        if not all(are_live):
            warn(
                f"files that the Delta table {table.root} has dropped, or never had, were read; "
                "for its live rows, pass its folder"
            )
        return False


def _warn_of_repeats(members: list[Member]) -> None:
    seen = set()
    for member in members:
        entry = (member.real_path, *partition_texts(member.path).items())
        if entry in seen:
            warn(f"{member.path} is among the paths more than once, and was read each time")
            return
        seen.add(entry)
