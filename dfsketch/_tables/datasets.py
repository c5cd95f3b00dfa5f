"""pyarrow Datasets as batches."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.dataset as ds

from dfsketch._base.arrow import empty_batch, with_empty_batch
from dfsketch._base.errors import warn
from dfsketch._tables import int96, pandas_index
from dfsketch._tables.batches import Needs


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
