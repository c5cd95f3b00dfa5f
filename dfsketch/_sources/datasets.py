"""pyarrow Datasets: as their files where those give the same rows, or else by their own scan."""

import dataclasses
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from dfsketch._base.arrow import empty_batch, value_type, with_empty_batch
from dfsketch._base.dictionaries import require_valid_codes
from dfsketch._base.errors import logger, warn
from dfsketch._engine.morsels import Morsel
from dfsketch._sources.files import pandas_metadata
from dfsketch._sources.files.file_tables import FileTables
from dfsketch._sources.files.open_files import naming_file
from dfsketch._sources.needs import Needs
from dfsketch._sources.parquet import int96


def read_dataset(
    dataset: ds.Dataset, needs: Needs, files: FileTables
) -> Iterator[Morsel | pa.RecordBatch]:
    with _naming_files(dataset):
        names = dataset.schema.names
    partitions = _partitions_of_files(dataset)
    logger.debug("Dataset: read by %s", "its files" if partitions else "its own scan")
    if partitions:
        yield from files.read_dataset(partitions)
        return
    files.partitioning.has_scanned_dataset = True
    is_parquet = isinstance(getattr(dataset, "format", None), ds.ParquetFileFormat)
    if (
        is_parquet
        and len(dataset.files) == 1
        and pandas_metadata.range_index(dataset.schema, needs.names)
    ):
        stored = [name for name in needs.names if name in names]
        columns = dataclasses.replace(needs, names=stored).choose_arrow(dataset.schema)
        table = dataset.to_table(columns).replace_schema_metadata(dataset.schema.metadata)
        yield from pandas_metadata.with_index(table, needs.names).to_batches()
        return
    columns = needs.choose_arrow(dataset.schema)
    if not is_parquet:
        yield from _scan(dataset, columns)
        return
    if _has_int96(dataset, columns):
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
    yield from _scan_parquet(dataset, columns)


def _partitions_of_files(dataset: ds.Dataset) -> dict[str, dict[str, pa.Scalar]]:
    """Each file's partition, if the Dataset is no more than some local files. Otherwise empty."""
    if not (isinstance(dataset, ds.FileSystemDataset) and _has_default_format(dataset)):
        return {}
    if not isinstance(dataset.filesystem, LocalFileSystem):
        return {}
    try:
        fragments = list(dataset.get_fragments())
    except ValueError:  # It has a filter.
        return {}
    schema, partitions = dataset.schema, {}
    for fragment in fragments:
        with naming_file(fragment.path, dataset.format.default_extname.title()):
            if (
                hasattr(fragment, "subset")
                and fragment.num_row_groups != fragment.metadata.num_row_groups
            ):
                return {}
        keys = ds.get_partition_keys(fragment.partition_expression)
        partitions[fragment.path] = {
            name: pa.scalar(value, value_type(schema.field(name).type))
            for name, value in keys.items()
            if name in schema.names
        }
    folders = {name for partition in partitions.values() for name in partition}
    # A Dataset takes its schema from its first file. Any other was chosen, and asks for casts.
    first = fragments[0].physical_schema if fragments else schema
    chosen, inferred = (
        [field for field in fields if field.name not in folders] for fields in (schema, first)
    )
    is_inferred = pa.schema(chosen).equals(pa.schema(inferred), check_metadata=True)
    return partitions if is_inferred and len(partitions) == len(fragments) else {}


def _has_default_format(dataset: ds.FileSystemDataset) -> bool:
    if isinstance(dataset.format, ds.IpcFileFormat):
        return True
    options = dataset.format.default_fragment_scan_options
    return (
        isinstance(dataset.format, ds.ParquetFileFormat)
        and dataset.format.equals(ds.ParquetFileFormat())
        and getattr(options, "decryption_properties", None) is None
        and getattr(options, "parquet_decryption_config", None) is None
    )


def _scan(
    dataset: ds.Dataset, columns: list[str], options: object = None
) -> Iterator[pa.RecordBatch]:
    scanner = dataset.scanner(
        columns=columns, batch_readahead=8, fragment_readahead=2, fragment_scan_options=options
    )
    return with_empty_batch(scanner.to_reader())


def _scan_parquet(dataset: ds.FileSystemDataset, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """The scan, with the checks that our own reading makes. Arrow does not name the bad file."""
    options = None
    if _has_default_format(dataset):
        options = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
    with _naming_files(dataset):
        rows = 0
        for batch in _scan(dataset, columns, options):
            for column in batch.columns:
                if isinstance(column, pa.DictionaryArray):
                    require_valid_codes(column)
            rows += len(batch)
            yield batch
        if not _has_all_rows(dataset, columns, rows):
            raise OSError("the pages do not hold as many rows as the footers say")


def _has_all_rows(dataset: ds.FileSystemDataset, columns: list[str], rows: int) -> bool:
    try:
        groups = [group for fragment in dataset.get_fragments() for group in fragment.row_groups]
        return bool(rows == sum(group.num_rows for group in groups))
    except ValueError:  # It has a filter.
        if rows == dataset.count_rows():
            return True
    # Arrow also counts the row groups that a fragment leaves out, so only whole files can tell.
    files = (dataset.format.make_fragment(path, dataset.filesystem) for path in dataset.files)
    return all(
        sum(map(len, file.to_batches(dataset.schema, columns))) == file.count_rows()
        for file in files
    )


def _naming_files(dataset: ds.Dataset) -> naming_file:
    files = getattr(dataset, "files", ["batches in memory"])
    return naming_file(", ".join(files[:3]) + ", ..." * (len(files) > 3), "a Dataset")


def _has_int96(dataset: ds.Dataset, columns: list[str]) -> bool:
    if not any("timestamp[ns" in str(dataset.schema.field(name).type) for name in columns):
        return False
    fragments = (dataset.format.make_fragment(path, dataset.filesystem) for path in dataset.files)
    return any(int96.int96_columns(file.metadata, dataset.schema, columns) for file in fragments)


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
            fine = map(_unwrapped, fine, twin.to_batches(columns=names))
        yield from fine


def _unwrapped(fine: pa.RecordBatch, coarse: pa.RecordBatch) -> pa.RecordBatch:
    for name in coarse.schema.names:
        values = int96.unwrapped(name, fine[name], coarse[name])
        fine = fine.set_column(fine.schema.get_field_index(name), name, values)
    return fine
