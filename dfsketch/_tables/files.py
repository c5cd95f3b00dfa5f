"""Paths, folders and globs as one table.

Each file has its own schema. That lets columns come, go and change their dtype between files, and
lets an error name its file.
"""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import empty_batch, from_numpy
from dfsketch._base.errors import warn
from dfsketch._tables import pandas_index
from dfsketch._tables.batches import Needs
from dfsketch._tables.data_file import DataFile, Opener
from dfsketch._tables.hive import Partitioning, cast_partition
from dfsketch._tables.members import Member, MemberFinder
from dfsketch._tables.polars_reader import read_files
from dfsketch._tables.read_ahead import read_ahead

_SMALL_BYTES = 1 << 20
_BUNDLE_BYTES = 64 << 20
_BUNDLE_FILES = 128
_MANY_FILES = 8


class Files:
    """Reads all the paths of one call."""

    def __init__(self, needs: Needs, partitioning: Partitioning) -> None:
        self._needs, self._partitioning = needs, partitioning
        self._finder = MemberFinder(partitioning, needs.names)
        self._formats: dict[str, str] = {}
        self._known_columns: set[Hashable] = set()

    def read(self, paths: Sequence[str | os.PathLike[str]]) -> Iterator[pa.RecordBatch]:
        members = self._finder.find(paths)
        yield from read_ahead(self._read_bundle(bundle, members) for bundle in self._tasks(members))

    def _read_bundle(self, bundle: list[Member], members: list[Member]) -> Iterator[pa.RecordBatch]:
        if len(bundle) >= _MANY_FILES and (table := self._read_together(bundle)):
            yield from table.to_batches()
        else:
            for member in bundle:
                yield from self._read_member(member, members)

    def _read_together(self, bundle: list[Member]) -> pa.Table | None:
        """Opening files one by one in Python costs more than decoding small ones."""
        names: list[Any] = list(self._needs.names)
        if self._needs.are_sketches or any(member.partition for member in bundle):
            return None
        with bundle[0].open() as file:
            if file.format != "Parquet" or any(file.schema.names.count(n) != 1 for n in names):
                return None
        paths = [member.path for member in bundle]
        has_tables = any(path.endswith(os.sep) for path in paths)
        return None if has_tables else read_files(paths, file.schema, names)

    def _tasks(self, members: list[Member]) -> Iterator[list[Member]]:
        """Bundles of small files, and the parts of large ones."""
        bundle: list[Member] = []
        bundle_bytes = 0
        for member in members:
            size = _size_of(member.path)
            if bundle and (
                size > _SMALL_BYTES or bundle_bytes > _BUNDLE_BYTES or len(bundle) == _BUNDLE_FILES
            ):
                yield bundle
                bundle, bundle_bytes = [], 0
            if size > _SMALL_BYTES and (parts := self._split(member)):
                yield from ([member._replace(open=part)] for part in parts)
            else:
                bundle.append(member)
                bundle_bytes += size
        yield bundle

    def _split(self, member: Member) -> list[Opener]:
        with member.open() as file:
            stored = [name for name in self._needs.names if name in file.schema.names]
            names = self._needs._replace(names=stored).choose_arrow(file.schema, member.path)
            return file.split([name for name in names if name not in member.partition])

    def _read_member(self, member: Member, members: list[Member]) -> Iterator[pa.RecordBatch]:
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

    def _names_in(self, file: DataFile, member: Member) -> list[str]:
        index = pandas_index.range_index(file.schema, self._needs.names)
        return [*file.schema.names, *member.partition, *index]

    def _require_elsewhere(
        self, name: Hashable, names: list[str], member: Member, members: list[Member]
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
            if twin.lower() == str(name).lower():
                warn(f"column {name!r} is missing in files that have {twin!r}; rename one of them")


def _size_of(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:  # Opening it will tell why.
        return 0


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
