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
from dfsketch._tables.parquet import ParquetFile
from dfsketch._tables.read_ahead import read_ahead
from dfsketch._tables.small_files import read_together

_SMALL_BYTES = 1 << 20
_BUNDLE_BYTES = 128 << 20
_BUNDLE_FILES = 256
# A source of fewer files and bytes is not worth compiling the decoder for.
_MANY_FILES, _MANY_BYTES = 32, 16 << 20


class Files:
    """Reads all the paths of one call."""

    def __init__(self, needs: Needs, partitioning: Partitioning) -> None:
        self._needs, self._partitioning = needs, partitioning
        self._finder = MemberFinder(partitioning, needs.names)
        self._formats: dict[str, str] = {}
        self._known_columns: set[Hashable] = set()

    def read(self, paths: Sequence[str | os.PathLike[str]]) -> Iterator[pa.RecordBatch]:
        yield from self.read_members(self._finder.find(paths))

    def read_members(self, members: list[Member]) -> Iterator[pa.RecordBatch]:
        sizes = [_size_of(member.path) for member in members]
        is_large = len(members) >= _MANY_FILES or sum(sizes) >= _MANY_BYTES
        yield from read_ahead(
            self._read_bundle(bundle, members, is_large)
            for bundle in self._tasks(members, sizes, is_large)
        )

    def _read_bundle(
        self, bundle: list[Member], members: list[Member], is_large: bool
    ) -> Iterator[pa.RecordBatch]:
        names: list[Any] = list(self._needs.names)
        may_join = is_large and len(bundle) > 1 and not self._needs.are_sketches
        for piece in read_together(bundle, names) if may_join else bundle:
            if isinstance(piece, Member):
                yield from self._read_member(piece, members)
            else:
                for location in {member.location for member in bundle}:
                    self._require_format(location, ParquetFile.format)
                yield from piece.to_batches()

    def _require_format(self, location: str, format: str) -> None:
        if (usual := self._formats.setdefault(location, format)) != format:
            raise OSError(f"the other files of {location} are {usual}; use a glob")

    def _tasks(
        self, members: list[Member], sizes: list[int], is_large: bool
    ) -> Iterator[list[Member]]:
        """Bundles of small files, and the parts of large ones."""
        bundle: list[Member] = []
        bundle_bytes = 0
        for member, size in zip(members, sizes, strict=True):
            if bundle and (
                size > _SMALL_BYTES or bundle_bytes > _BUNDLE_BYTES or len(bundle) == _BUNDLE_FILES
            ):
                yield bundle
                bundle, bundle_bytes = [], 0
            if size > _SMALL_BYTES and (parts := self._split(member, is_large)):
                yield from ([member._replace(open=part)] for part in parts)
            else:
                bundle.append(member)
                bundle_bytes += size
        yield bundle

    def _split(self, member: Member, is_large: bool) -> list[Opener]:
        with member.open() as file:
            stored = [name for name in self._needs.names if name in file.schema.names]
            names = self._needs._replace(names=stored).choose_arrow(file.schema, member.path)
            return file.split([name for name in names if name not in member.partition], is_large)

    def _read_member(self, member: Member, members: list[Member]) -> Iterator[pa.RecordBatch]:
        with member.open() as file:
            self._require_format(member.location, file.format)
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
