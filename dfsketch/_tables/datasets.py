"""pyarrow Datasets as batches."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from dfsketch._base.arrow import empty_batch, with_empty_batch
from dfsketch._base.errors import warn
from dfsketch._tables import int96, pandas_index
from dfsketch._tables.batches import Needs
from dfsketch._tables.files import Files
from dfsketch._tables.formats import open_file
from dfsketch._tables.hive import Partitioning
from dfsketch._tables.members import Member


def read_dataset(dataset: ds.Dataset, needs: Needs) -> Iterator[pa.RecordBatch]:
    is_parquet = isinstance(getattr(dataset, "format", None), ds.ParquetFileFormat)
    if (
        is_parquet
        and len(dataset.files) == 1
        and pandas_index.range_index(dataset.schema, needs.names)
    ):
        stored = [name for name in needs.names if name in dataset.schema.names]
        table = dataset.to_table(needs._replace(names=stored).choose_arrow(dataset.schema))
        table = table.replace_schema_metadata(dataset.schema.metadata)
        yield from pandas_index.with_index(table, needs.names).to_batches()
        return
    columns = needs.choose_arrow(dataset.schema)
    if is_parquet and (members := _as_members(dataset, columns)):
        needs = needs._replace(names=columns, all_binary=False)
        yield from Files(needs, Partitioning(None)).read_members(members)
        return
    if is_parquet and _has_int96(dataset, columns):
        try:
            fragments = list(dataset.get_fragments())
        except ValueError:
            warn(
                "a filtered Dataset wraps INT96 times outside the years 1677 to 2262; "
                "open it with ds.ParquetFileFormat(coerce_int96_timestamp_unit='us')"
            )
        else:
            yield from _read_twice(dataset, fragments, columns)
            return
    yield from _scan(dataset, columns)


def _as_members(dataset: ds.FileSystemDataset, columns: list[str]) -> list[Member]:
    """Its files, if reading them by their paths gives the same rows. That is quicker."""
    options = dataset.format.default_fragment_scan_options
    if not (
        isinstance(dataset.filesystem, LocalFileSystem)
        and dataset.format.equals(ds.ParquetFileFormat())
        and getattr(options, "decryption_properties", None) is None
        and getattr(options, "parquet_decryption_config", None) is None
    ):
        return []
    fields, members = list(map(dataset.schema.field, columns)), []
    opener = partial(open_file, is_coded={})
    try:
        for fragment in dataset.get_fragments():
            if (partition := _partition_of(fragment, fields)) is None:
                return []
            path = fragment.path
            members.append(Member("the Dataset", path, path, partial(opener, path), partition))
    except (ValueError, OSError, pa.ArrowException):  # It has a filter, or its scan will tell.
        return []
    return members


def _partition_of(
    fragment: ds.ParquetFileFragment, fields: list[pa.Field]
) -> dict[str, pa.Scalar] | None:
    """None unless it is a whole file, and each field is either a folder or stored as it is."""
    if fragment.num_row_groups != fragment.metadata.num_row_groups:
        return None
    stored, keys = fragment.physical_schema, ds.get_partition_keys(fragment.partition_expression)
    partition = {}
    for field in fields:
        position = stored.get_field_index(field.name)
        if field.name in keys and position < 0 and not pa.types.is_dictionary(field.type):
            partition[field.name] = pa.scalar(keys[field.name], field.type)
        elif field.name in keys or position < 0 or not field.equals(stored.field(position), True):
            return None
    return partition


def _scan(dataset: ds.Dataset, columns: list[str]) -> Iterator[pa.RecordBatch]:
    scanner = dataset.scanner(columns=columns, batch_readahead=8, fragment_readahead=2)
    return with_empty_batch(scanner.to_reader())


def _has_int96(dataset: ds.Dataset, columns: list[str]) -> bool:
    if not any("timestamp[ns" in str(dataset.schema.field(name).type) for name in columns):
        return False
    fragments = (dataset.format.make_fragment(path, dataset.filesystem) for path in dataset.files)
    return any(int96.int96_columns(own.metadata, dataset.schema, columns) for own in fragments)


def _read_twice(
    dataset: ds.Dataset, fragments: list[ds.Fragment], columns: list[str]
) -> Iterator[pa.RecordBatch]:
    """Each file in nanoseconds and, where it has INT96, in microseconds too."""
    yield empty_batch(dataset.schema).select(columns)
    in_microseconds = ds.ParquetFileFormat(coerce_int96_timestamp_unit="us")
    for fragment in fragments:
        fine = fragment.to_batches(dataset.schema, columns)
        if names := int96.int96_columns(fragment.metadata, dataset.schema, columns):
            groups = [group.id for group in fragment.row_groups]
            twin = in_microseconds.make_fragment(
                fragment.path, fragment.filesystem, row_groups=groups
            )
            fine = map(int96.unwrapped, fine, twin.to_batches(columns=names))
        yield from fine
