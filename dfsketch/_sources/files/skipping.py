"""The files and row groups that may hold a row which passes the filter."""

import contextlib
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import value_type
from dfsketch._filters.comparisons import Comparison
from dfsketch._filters.filter_tree import Filter, Parts
from dfsketch._sources.files.hive import partition_as
from dfsketch._sources.files.table_files import Reader, TableFile
from dfsketch._sources.parquet.parquet_file import ParquetFile, RowGroup, read_column

Partition = Mapping[str, pa.Scalar]


def files_to_read(
    where: Filter,
    files: list[TableFile],
    typed_names: Collection[str],
    reader_of: Callable[[TableFile], Reader],
) -> list[TableFile]:
    """At least one stays, to tell the columns and their types. That one is opened here.

    A column that a file stores comes before its folder's, unless that was given a type. So the
    opened file must show that the two agree, or else the folders decide nothing for that column.
    """
    names = {str(name) for name in where.columns if any(name in file.partition for file in files)}
    if not names:
        return files
    partitions, kept = [file.partition for file in files], np.zeros(len(files), np.bool_)
    is_judged = False
    with contextlib.suppress(TypeError):  # The stored column's type may suit the filter better.
        kept, is_judged = partitions_that_may_pass(where, partitions), True
    sample = files[kept.argmax()]
    reader = reader_of(sample)
    for name in names.intersection(reader.names).difference(typed_names):
        values, is_judged = _stored_values(name, files, sample, reader), False
        partitions = [
            {key: one for key, one in {**partition, name: value}.items() if one is not None}
            for partition, value in zip(partitions, values, strict=True)
        ]
    if not is_judged:
        kept = partitions_that_may_pass(where, partitions)
    return [files[position] for position in np.flatnonzero(kept)] or [sample]


def _stored_values(
    name: str, files: list[TableFile], sample: TableFile, reader: Reader
) -> list[pa.Scalar | None]:
    """Each file's folder in the type of the stored column, or None where that is not known."""
    if isinstance(reader, ParquetFile) and reader.rows and name in sample.partition:
        kind = reader.schema.field(name).type
        with contextlib.suppress(TypeError, ValueError):
            (expected,) = partition_as([sample.path], name, value_type(kind))
            groups = [RowGroup(reader, at) for at, rows in enumerate(reader.group_rows) if rows]
            agrees = Comparison.of(name, "in", [expected])
            ends = groups[:: max(len(groups) - 1, 1)]
            if all(
                agrees.passes({name: part}, len(part)).all() for part in read_column(ends, name)
            ):
                return partition_as([file.path for file in files], name, value_type(kind))
    return [None] * len(files)


def partitions_that_may_pass(where: Filter, partitions: Sequence[Partition]) -> Array:
    """Not every partition need have the same names."""
    by_types: dict[tuple[tuple[str, pa.DataType], ...], list[int]] = {}
    names = [name for name in where.columns if isinstance(name, str)]
    for position, partition in enumerate(partitions):
        types = tuple((name, partition[name].type) for name in names if name in partition)
        by_types.setdefault(types, []).append(position)
    flags = np.ones(len(partitions), np.bool_)
    for types, positions in by_types.items():
        constants: dict[Hashable, pa.Array] = {
            name: pa.array([partitions[position][name] for position in positions], kind)
            for name, kind in types
        }
        flags[positions] = where.may_pass(Parts(len(positions), constants, {}))
    return flags


def groups_that_may_pass(where: Filter, file: ParquetFile, added: Mapping[str, object]) -> Array:
    """`added` has the columns that do not come from the file."""
    count, names = len(file.group_rows), list(map(str, where.columns))
    constants: dict[Hashable, pa.Array] = {
        name: pa.repeat(value, count)
        for name in names
        if isinstance(value := added.get(name), pa.Scalar)
    }
    found = ((name, file.statistics(name)) for name in names if name not in added)
    return where.may_pass(Parts(count, constants, {name: one for name, one in found if one}))
