"""Paths, folders and globs as one table.

Files are read one by one with their own schemas. That bounds memory, lets columns come, go
and change their dtype between files, and lets an error name its file.
"""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._base.arrow import empty_batch
from dfsketch._base.errors import warn
from dfsketch._tables import pandas_index
from dfsketch._tables.batches import Needs
from dfsketch._tables.discovery import Found, find_files
from dfsketch._tables.formats import DataFile, open_file
from dfsketch._tables.hive import Partitioning
from dfsketch._tables.lakehouse import Delta, Lakehouse, Lakehouses


class _Member(NamedTuple):
    location: str
    path: str
    partition: dict[str, pa.Scalar]


class Files:
    """Reads all the paths of one run."""

    def __init__(self, needs: Needs, partitioning: Partitioning) -> None:
        self._needs, self._partitioning = needs, partitioning
        self._lakehouses = Lakehouses()
        self._live_paths: dict[str, set[str]] = {}
        self._formats: dict[str, str] = {}
        self._known_columns: set[Any] = set()

    def read(self, paths: Sequence[str | os.PathLike[str]]) -> Iterator[pa.RecordBatch]:
        plain: list[tuple[str, Found]] = []
        deltas: list[Iterator[pa.RecordBatch]] = []
        for location in map(os.path.expanduser, paths):
            for table, files in self._find(location).items():
                if table and table.is_readable and not os.path.isfile(location):
                    deltas.append(Delta(table.root).read(files, self._needs, self._partitioning))
                else:
                    plain += [(location, file) for file in self._data_files(table, files or [])]
        _warn_of_repeats(plain)
        partitions = self._partitioning.values([file.path for _, file in plain], self._needs.names)
        members = [
            _Member(location, file.path, partition)
            for (location, file), partition in zip(plain, partitions, strict=True)
        ]
        for delta in deltas:
            yield from delta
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

    def _data_files(self, table: Lakehouse | None, files: list[Found]) -> list[Found]:
        if table is None:
            return files
        if not table.is_readable:
            return table.plain_files(files)
        if table.root not in self._live_paths:
            self._live_paths[table.root] = Delta(table.root).live_paths()
        if any(file.real_path not in self._live_paths[table.root] for file in files):
            warn(f"files that the Delta table {table.root} has dropped were read; pass its folder")
        return files

    def _read_member(self, member: _Member, members: list[_Member]) -> Iterator[pa.RecordBatch]:
        with open_file(member.path) as file:
            if (usual := self._formats.setdefault(member.location, file.format)) != file.format:
                raise OSError(f"the other files of {member.location} are {usual}; use a glob")
            names = self._names_in(file, member)
            absent = [name for name in self._needs.names if name not in names]
            self._known_columns.update(names)
            for name in absent:
                self._require_elsewhere(name, names, member, members)
            yield from _read_file(file, member, self._needs, absent)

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
            with open_file(other.path) as file:
                self._known_columns.update(self._names_in(file, other))
        if name not in self._known_columns:
            Needs([name]).choose(names, (), member.path)
        for twin in names:
            if twin.lower() == name.lower():
                warn(f"column {name!r} is missing in files that have {twin!r}; rename one of them")


def _warn_of_repeats(plain: list[tuple[str, Found]]) -> None:
    first_seen: dict[str, int] = {}
    for position, (_, file) in enumerate(plain):
        if first_seen.setdefault(os.path.abspath(file.path), position) != position:
            warn(f"{file.path} is among the paths more than once, and was read each time")
            return


def _read_file(
    file: DataFile, member: _Member, needs: Needs, absent: list[Any]
) -> Iterator[pa.RecordBatch]:
    schema = file.schema
    constants = {
        name: value for name, value in member.partition.items() if name not in schema.names
    }
    constants |= dict.fromkeys(absent, pa.NA)
    index = pandas_index.range_index(schema, [n for n in needs.names if n not in constants])
    for name, values in index.items():
        pandas_index.require_whole(name, values, file.rows(), member.path)
    added = [pa.field(name, value.type) for name, value in constants.items()]
    whole = pa.schema([*schema, *added, *(pa.field(name, pa.int64()) for name in index)])
    names = needs.choose_arrow(whole, member.path)
    first_row = 0
    for batch in file.batches([name for name in names if name in schema.names]):
        rows = slice(first_row, first_row + len(batch))
        for name, value in constants.items():
            batch = batch.append_column(name, pa.repeat(value, len(batch)))
        for name, values in index.items():
            batch = batch.append_column(name, pandas_index.as_array(values[rows]))
        first_row = rows.stop
        yield batch.select(names)
    if first_row == 0:  # It still tells the keys' dtypes.
        yield empty_batch(pa.schema([whole.field(name) for name in names]))
