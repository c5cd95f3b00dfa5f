"""Paths, folders and globs as one table.

Files are read one by one with their own schemas. That bounds memory, lets columns come, go
and change their dtype between files, and lets an error name its file.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._base.arrow import empty_batch
from dfsketch._base.errors import warn
from dfsketch._tables import pandas_index
from dfsketch._tables.batches import Needs
from dfsketch._tables.discovery import Found, find_files
from dfsketch._tables.formats import DataFile, open_file
from dfsketch._tables.hive import Partitioning, cast_partition, partition_texts
from dfsketch._tables.lakehouse import Lakehouse, Lakehouses, open_delta


class _Member(NamedTuple):
    """A file, or a Delta table."""

    location: str
    path: str
    real_path: str
    open: Callable[[], AbstractContextManager[DataFile]]
    partition: dict[str, pa.Scalar] = {}  # noqa: RUF012


class Files:
    """Reads all the paths of one run."""

    def __init__(self, needs: Needs, partitioning: Partitioning) -> None:
        self._needs, self._partitioning = needs, partitioning
        self._lakehouses = Lakehouses()
        self._live_paths: dict[str, set[str]] = {}
        self._formats: dict[str, str] = {}
        self._known_columns: set[Any] = set()

    def read(self, paths: Sequence[str | os.PathLike[str]]) -> Iterator[pa.RecordBatch]:
        members = [
            member
            for location in map(os.path.expanduser, paths)
            for table, files in self._find(location).items()
            for member in self._members(location, table, files)
        ]
        _warn_of_repeats(members)
        partitions = self._partitioning.values([own.path for own in members], self._needs.names)
        members = [m._replace(partition=own) for m, own in zip(members, partitions, strict=True)]
        for member in members:
            yield from self._read_member(member, members)

    def _find(self, location: str) -> dict[Lakehouse | None, list[Found] | None]:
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
    ) -> list[_Member]:
        if table and not table.is_readable:
            files = table.plain_files(files or [])
        elif table and self._reads_log(location, table, files):
            folder = os.path.join(location if files is None else table.root, "")
            real_path = files[0].real_path if files else table.root
            return [_Member(folder, folder, real_path, partial(open_delta, table.root, files))]
        return [
            _Member(location, file.path, file.real_path, partial(open_file, file.path))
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

    def _read_member(self, member: _Member, members: list[_Member]) -> Iterator[pa.RecordBatch]:
        with member.open() as file:
            if (usual := self._formats.setdefault(member.location, file.format)) != file.format:
                raise OSError(f"the other files of {member.location} are {usual}; use a glob")
            names = self._names_in(file, member)
            absent = [name for name in self._needs.names if name not in names]
            self._known_columns.update(names)
            for name in absent:
                self._require_elsewhere(name, names, member, members)
            types = self._partitioning.types
            self._partitioning.note(set(file.partition_names))
            constants = dict.fromkeys(absent, pa.NA) | {
                name: value
                for name, value in member.partition.items()
                if name in types or name not in file.schema.names
            }
            for batch in _read_file(file, member.path, self._needs, constants):
                for name in file.partition_names & types.keys() & set(batch.schema.names):
                    values = cast_partition(name, batch[name], types[name])
                    batch = batch.set_column(batch.schema.get_field_index(name), name, values)
                yield batch

    def _names_in(self, file: DataFile, member: _Member) -> list[Any]:
        index = pandas_index.range_index(file.schema, self._needs.names)
        return [*file.schema.names, *member.partition, *index]

    def _require_elsewhere(
        self, name: Any, names: list[Any], member: _Member, members: list[_Member]
    ) -> None:
        """A column that only some files have is missing in the rest; one in none is an error."""
        for other in reversed(members):  # The newest files come last, as a rule.
            if name in self._known_columns:
                break
            with other.open() as file:
                self._known_columns.update(self._names_in(file, other))
        if name not in self._known_columns:
            Needs([name]).choose(names, (), member.path)
        for twin in names:
            if twin.lower() == name.lower():
                warn(f"column {name!r} is missing in files that have {twin!r}; rename one of them")


def _warn_of_repeats(members: list[_Member]) -> None:
    seen = set()
    for member in members:
        entry = (member.real_path, *partition_texts(member.path).items())
        if entry in seen:
            warn(f"{member.path} is among the paths more than once, and was read each time")
            return
        seen.add(entry)


def _read_file(
    file: DataFile, path: str, needs: Needs, constants: dict[str, pa.Scalar]
) -> Iterator[pa.RecordBatch]:
    index = pandas_index.range_index(file.schema, [n for n in needs.names if n not in constants])
    for name, values in index.items():
        pandas_index.require_whole(name, values, file.rows(), path)
    stored = [field for field in file.schema if field.name not in constants]
    added = [pa.field(name, value.type) for name, value in constants.items()]
    whole = pa.schema([*stored, *added, *(pa.field(name, pa.int64()) for name in index)])
    names = needs.choose_arrow(whole, path)
    first_row, read = 0, [name for name in names if name not in constants | index]
    for batch in file.batches(read):
        rows, batch = slice(first_row, first_row + len(batch)), batch.select(read)
        for name, value in constants.items():
            batch = batch.append_column(name, pa.repeat(value, len(batch)))
        for name, values in index.items():
            batch = batch.append_column(name, pandas_index.as_array(values[rows]))
        first_row = rows.stop
        yield batch.select(names)
    if first_row == 0:  # It still tells the keys' dtypes.
        yield empty_batch(pa.schema([whole.field(name) for name in names]))
