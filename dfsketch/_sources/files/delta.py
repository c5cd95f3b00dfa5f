"""The live rows of a Delta table. Its log alone says which files count, and which of their rows.

https://github.com/delta-io/delta/blob/master/PROTOCOL.md
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote, urlsplit

import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import TEXT_TYPES
from dfsketch._sources.files.open_files import naming_file
from dfsketch._sources.remote.urls import Url, as_path, without_secrets

if TYPE_CHECKING:
    import deltalake

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"


class LiveFile(NamedTuple):
    partition: dict[str, pa.Scalar]
    has_deleted_rows: bool


class DeltaLog:
    """One version of a table."""

    def __init__(self, table: deltalake.DeltaTable, root: str | None = None) -> None:
        self.table, self.root = table, root or Url.parse(as_path(table.table_uri)).shown
        with naming_table(self.root):
            self.schema = pa.schema(table.schema().to_arrow())
            self.partition_names = set(table.metadata().partition_columns)

    @classmethod
    def at(cls, root: str) -> DeltaLog:
        import deltalake

        with naming_table(root):
            table = deltalake.DeltaTable(root)
        return cls(table, root)

    @functools.cached_property
    def files(self) -> dict[str, LiveFile]:
        """By their real paths."""
        with naming_table(self.root):
            actions = pa.table(self.table.get_add_actions())
        paths, nothing = actions["path"].to_pylist(), [pa.NA] * len(actions)
        partitions = actions["partition"] if self.partition_names and paths else [{}] * len(paths)
        vectors = (
            actions["deletion_vector"] if "deletion_vector" in actions.column_names else nothing
        )
        return {
            self._real_path(path): LiveFile(dict(partition), vector.is_valid)
            for path, partition, vector in zip(paths, partitions, vectors, strict=True)
        }

    @functools.cached_property
    def kept_rows(self) -> dict[str, pa.BooleanArray]:
        """For each file with deleted rows, which of its first rows stay. All later ones do."""
        with naming_table(self.root):
            vectors = pa.table(self.table.deletion_vectors())
        paths = map(self._real_path, vectors["filepath"].to_pylist())
        return dict(zip(paths, (row.values for row in vectors["selection_vector"]), strict=True))

    def _real_path(self, location: str) -> str:
        """The log has escaped paths, which are relative to the root, or else absolute URIs."""
        path = urlsplit(location).path if location.startswith("file:") else location
        return os.path.realpath(os.path.join(self.root, unquote(path)))


@contextlib.contextmanager
def naming_table(root: str) -> Iterator[None]:
    from deltalake.exceptions import DeltaError

    try:
        yield
    except (OSError, DeltaError, pa.ArrowException) as error:
        reason = without_secrets(str(error), [])
        cause = error if reason == str(error) else None
        raise OSError(f"cannot read {root} as a Delta table: {reason}") from cause


class DeltaRows:
    """The live rows of a table, or of some of its files, in the types of its schema."""

    format = "Delta"

    def __init__(
        self, log: DeltaLog, paths: list[str] | None = None, predicate: str | None = None
    ) -> None:
        self._log, self._paths, self._predicate, self.schema = log, paths, predicate, log.schema
        self.names: list[str] = log.schema.names
        self.partition_names = log.partition_names

    @property
    def rows(self) -> int:
        return sum(map(len, self.batches([])))

    def partitions(self) -> list[dict[str, pa.Scalar]]:
        """Those of its files."""
        files = self._log.files
        return [files[path].partition for path in (files if self._paths is None else self._paths)]

    def of_files(self, is_kept: Array) -> DeltaRows:
        """At least the rows of some of the files that `partitions` lists."""
        if self._paths is not None:
            return DeltaRows(self._log, list(compress(self._paths, is_kept)))
        return self.of_partitions(list(compress(self.partitions(), is_kept)))

    def of_partitions(self, kept: list[dict[str, pa.Scalar]]) -> DeltaRows:
        """At least the rows of these partitions of the whole table."""
        if not kept:
            return DeltaRows(self._log, [])
        conditions = [_sql_condition(name, [one[name] for one in kept]) for name in sorted(kept[0])]
        return DeltaRows(self._log, None, " AND ".join(filter(None, conditions)) or None)

    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        names = names or self.schema.names[:1]
        if self._paths is None:
            with naming_table(self._log.root):
                stream = self._log.table.scan(names, self._predicate)
                yield from pa.RecordBatchReader.from_stream(stream)
            return
        for path in self._paths:  # The package's scan cannot choose files.
            with naming_file(path, "a file of a Delta table"):
                yield from self._read_file(path, list(map(self.schema.field, names)))

    def _read_file(self, path: str, fields: list[pa.Field]) -> Iterator[pa.RecordBatch]:
        import pyarrow.dataset as ds
        from pyarrow.fs import LocalFileSystem

        file = self._log.files[path]
        kept = self._log.kept_rows[path] if file.has_deleted_rows else pa.nulls(0, pa.bool_())
        stored = {
            field.name: _physical(field) for field in fields if field.name not in file.partition
        }
        parquet = ds.ParquetFileFormat(
            coerce_int96_timestamp_unit="us", page_checksum_verification=True
        )
        for batch in parquet.make_fragment(path, LocalFileSystem()).to_batches(
            pa.schema(stored.values())
        ):
            columns = [
                batch[stored[field.name].name].view(field.type)
                if field.name in stored
                else pa.repeat(file.partition[field.name].cast(field.type), len(batch))
                for field in fields
            ]
            rows = pa.RecordBatch.from_arrays(columns, [field.name for field in fields])
            flags, kept = kept[: len(rows)], kept[len(rows) :]
            if len(flags):
                yield rows[: len(flags)].filter(flags)
            yield rows[len(flags) :]


def may_be_empty_text(partition: pa.Scalar) -> bool:
    """The log shows an empty text as a null, and the scan does not."""
    return partition.type.id in TEXT_TYPES and not partition.is_valid


def _sql_condition(name: str, values: list[pa.Scalar]) -> str | None:
    """That a partition has one of these values. None for a type without a plain literal."""
    kind, present = values[0].type, {value.as_py() for value in values} - {None}
    present |= {""} if any(map(may_be_empty_text, values)) else set()
    if pa.types.is_integer(kind):
        literals = list(map(str, present))
    elif kind.id in TEXT_TYPES or pa.types.is_date(kind):
        literals = ["'{}'".format(str(value).replace("'", "''")) for value in present]
    else:
        return None
    column = '"{}"'.format(name.replace('"', '""'))
    conditions = [f"{column} IN ({', '.join(sorted(literals))})"] if present else []
    has_nulls = "" in present or not all(value.is_valid for value in values)
    return "({})".format(" OR ".join(conditions + [f"{column} IS NULL"] * has_nulls))


def _physical(field: pa.Field) -> pa.Field:
    """The field under the names that the files use, which a renamed column keeps."""
    name, kind = (field.metadata or {}).get(_PHYSICAL_NAME, field.name), field.type
    if pa.types.is_struct(kind):
        kind = pa.struct(map(_physical, kind))
    elif pa.types.is_map(kind):
        kind = pa.map_(_physical(kind.key_field).with_nullable(False), _physical(kind.item_field))
    elif pa.types.is_list(kind):
        kind = pa.list_(_physical(kind.value_field))
    return pa.field(name, kind)
