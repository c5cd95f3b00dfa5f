"""Paths, folders and globs as one table.

Files are read one by one with their own schemas. That bounds memory, lets columns come, go
and change their dtype between files, and lets an error name its file.
"""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import empty_batch, from_numpy
from dfsketch._base.errors import warn
from dfsketch._tables import pandas_index
from dfsketch._tables.batches import Needs
from dfsketch._tables.data_file import DataFile, Opener
from dfsketch._tables.discovery import Found, find_files
from dfsketch._tables.formats import open_file
from dfsketch._tables.hive import Partitioning, cast_partition, partition_texts
from dfsketch._tables.lakehouse import Lakehouse, Lakehouses, open_delta
from dfsketch._tables.polars_reader import read_files
from dfsketch._tables.read_ahead import read_ahead

_SMALL_BYTES = 1 << 20
_RUN_BYTES = 64 << 20
_RUN_FILES = 128
_MANY_FILES = 8


class _Member(NamedTuple):
    """A file, or a Delta table."""

    location: str
    path: str
    real_path: str
    open: Opener
    partition: dict[str, pa.Scalar] = {}  # noqa: RUF012


class Files:
    """Reads all the paths of one run."""

    def __init__(self, needs: Needs, partitioning: Partitioning) -> None:
        self._needs, self._partitioning = needs, partitioning
        self._lakehouses = Lakehouses()
        self._live_paths: dict[str, set[str]] = {}
        self._formats: dict[str, str] = {}
        self._known_columns: set[Any] = set()
        self._is_coded: dict[str, bool] = {}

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
        yield from read_ahead(self._read_run(run, members) for run in self._tasks(members))

    def _read_run(self, run: list[_Member], members: list[_Member]) -> Iterator[pa.RecordBatch]:
        if len(run) >= _MANY_FILES and (table := self._read_together(run)):
            yield from table.to_batches()
        else:
            for member in run:
                yield from self._read_member(member, members)

    def _read_together(self, run: list[_Member]) -> pa.Table | None:
        """Opening files one by one in Python costs more than decoding small ones."""
        names = self._needs.names
        if self._needs.are_sketches or any(member.partition for member in run):
            return None
        with run[0].open() as file:
            if file.format != "Parquet" or any(file.schema.names.count(n) != 1 for n in names):
                return None
            fields = list(map(file.schema.field, names))
        are_files = not any(member.path.endswith(os.sep) for member in run)
        return read_files([member.path for member in run], fields) if are_files else None

    def _tasks(self, members: list[_Member]) -> Iterator[list[_Member]]:
        """Runs of small files, and the parts of large ones."""
        run: list[_Member] = []
        run_bytes = 0
        for member in members:
            size = _size_of(member.path)
            if run and (size > _SMALL_BYTES or run_bytes > _RUN_BYTES or len(run) == _RUN_FILES):
                yield run
                run, run_bytes = [], 0
            if size > _SMALL_BYTES and (parts := self._split(member)):
                yield from ([member._replace(open=part)] for part in parts)
            else:
                run.append(member)
                run_bytes += size
        yield run

    def _split(self, member: _Member) -> list[Opener]:
        with member.open() as file:
            stored = [name for name in self._needs.names if name in file.schema.names]
            names = self._needs._replace(names=stored).choose_arrow(file.schema, member.path)
            return file.split([name for name in names if name not in member.partition])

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
        opener = partial(open_file, is_coded=self._is_coded)
        return [
            _Member(location, file.path, file.real_path, partial(opener, file.path))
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


def _size_of(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:  # Opening it will tell why.
        return 0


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
    schema, added = file.schema, dict.fromkeys(index, pa.int64())
    if added := added | {name: value.type for name, value in constants.items()}:
        schema = pa.schema([*(own for own in schema if own.name not in added), *added.items()])
    names = needs.choose_arrow(schema, path)
    first_row, stored = file.first_row, [name for name in names if name not in added]
    for batch in file.batches(stored):
        rows, batch = slice(first_row, first_row + len(batch)), batch.select(stored)
        for name, value in constants.items():
            batch = batch.append_column(name, _repeated(value, len(batch)))
        for name, values in index.items():
            batch = batch.append_column(name, pandas_index.as_array(values[rows]))
        first_row = rows.stop
        yield batch.select(names) if added else batch
    if first_row == 0:  # It still tells the keys' dtypes.
        yield empty_batch(pa.schema([schema.field(name) for name in names]))


def _repeated(value: pa.Scalar, rows: int) -> pa.Array:
    if value.type != pa.string() or not value.is_valid:
        return pa.repeat(value, rows)
    return pa.DictionaryArray.from_arrays(from_numpy(np.zeros(rows, np.int32)), pa.repeat(value, 1))
