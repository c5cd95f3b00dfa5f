"""Tell what kind of source a user has passed, and list its morsels."""

from __future__ import annotations

import itertools
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from dfsketch._base.arrow import with_empty_batch
from dfsketch._base.errors import warn
from dfsketch._engine.morsels import KEYLESS_BATCH_ROWS, Morsel
from dfsketch._inputs.columns import is_instance
from dfsketch._inputs.duckdb_relations import read_relation
from dfsketch._sources.files.file_tables import FileTables
from dfsketch._sources.files.pandas_metadata import with_index
from dfsketch._sources.frames import Frame, library_of
from dfsketch._sources.iceberg import is_iceberg, read_iceberg
from dfsketch._sources.needs import Needs
from dfsketch._sources.scan import Scan

if TYPE_CHECKING:
    import duckdb
    import polars as pl

# A stream's batches are gathered up to this, so that each of its morsels is a full one.
_GATHERED_ROWS, _GATHERED_BYTES = 2 * KEYLESS_BATCH_ROWS, 32 << 20
_CONVERTED_ROWS = 1 << 24  # Bounds the copy that converting objects makes, and the wait for Ctrl-C.
_DUCKDB_SKETCH_ROWS = 1024  # Keeps a batch of sketches of 1 MiB under DuckDB's 2 GiB.


def list_morsels(source: object, scan: Scan) -> Iterator[Morsel | None]:
    """A None follows each item of an iterator, which may reuse a file or a buffer for the next."""
    is_single = _is_path(source) or library_of(source) is not None
    for part in _gathered(_parts(source, scan.needs, FileTables(scan))):
        if is_single:  # No other path can follow, so a slip fails at once.
            scan.partitioning.require_used()
        if part is None:
            yield None
        elif isinstance(part, Morsel):
            part.first_row = scan.advance(part.rows, "pyarrow", {})
            part.rows_in_sight += part.first_row
            yield part
        elif isinstance(part, list):
            nbytes = sum(batch.get_total_buffer_size() for batch in part)
            yield from scan.morsels_of(Frame(pa.Table.from_batches(part)), nbytes)
        else:
            rows = part.iloc if library_of(part) == "pandas" else part
            for start in range(0, len(part) or 1, _CONVERTED_ROWS):
                frame = Frame(rows[start : start + _CONVERTED_ROWS])
                yield from scan.morsels_of(frame, is_borrowed=not is_single)
    scan.partitioning.require_used()


def _gathered(parts: Iterator[Any]) -> Iterator[Any]:
    """The parts, with consecutive record batches of one schema in lists."""
    batches: list[pa.RecordBatch] = []
    rows = nbytes = 0
    for part in parts:
        is_batch = isinstance(part, pa.RecordBatch)
        if batches and part is None:
            continue  # Record batches are in memory already, and never change.
        is_full = rows >= _GATHERED_ROWS or nbytes >= _GATHERED_BYTES
        if batches and (is_full or not is_batch or not _are_alike(part, batches[0])):
            yield batches
            batches, rows, nbytes = [], 0, 0
        if is_batch:
            batches.append(part)
            rows, nbytes = rows + len(part), nbytes + part.get_total_buffer_size()
        else:
            yield part
    if batches:
        yield batches


def _are_alike(batch: pa.RecordBatch, other: pa.RecordBatch) -> bool:
    """A field's metadata may hold its true type."""
    first, second = batch.schema, other.schema
    return bool(
        first.equals(second, check_metadata=True)
        or first.remove_metadata().equals(second.remove_metadata(), check_metadata=True)
    )


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _parts(source: Any, needs: Needs, files: FileTables) -> Iterator[Any]:
    """Frames, record batches, the morsels of Parquet files, and None for a pause."""
    if isinstance(source, pa.Table):
        yield with_index(source, needs.names)
    elif library_of(source):
        yield source
    elif is_instance(source, "pandas", "Series"):
        yield source.to_frame()
    elif _is_path(source):
        yield from files.read([source])
    elif is_instance(source, "polars", "LazyFrame"):
        yield from _read_lazy_frame(source, needs)
    elif is_instance(source, "pyarrow.dataset", "Dataset"):
        from dfsketch._sources.datasets import read_dataset

        yield from read_dataset(source, needs, files)
    elif is_instance(source, "deltalake", "DeltaTable"):
        yield from files.read_delta(source)
    elif is_iceberg(source):
        yield from read_iceberg(source, needs)
    elif is_instance(source, "duckdb", "DuckDBPyRelation"):
        yield from _read_duckdb(source, needs)
    elif hasattr(source, "__arrow_c_stream__"):
        yield from _read_stream(source, needs)
    elif isinstance(source, Collection) and not isinstance(source, Mapping | bytes):
        for are_paths, items in itertools.groupby(source, _is_path):
            if are_paths:
                yield from files.read(list(items))
            else:
                yield from (part for item in items for part in _parts(item, needs, files))
    elif isinstance(source, Iterable) and not isinstance(source, Collection):
        for item in source:  # It may make each file only when it is asked.
            yield from _parts(item, needs, files)
            yield None
    else:
        raise TypeError(
            f"cannot read rows from a {type(source).__name__}; pass a frame, an Arrow stream, "
            "a path or a URL, a Delta or Iceberg table, or an iterable of those"
        )


def _read_stream(source: Any, needs: Needs) -> Iterator[pa.RecordBatch]:
    is_reader = isinstance(source, pa.RecordBatchReader)
    reader = source if is_reader else pa.RecordBatchReader.from_stream(source)
    columns = needs.choose_arrow(reader.schema)
    for batch in with_empty_batch(reader):
        yield batch.select(columns)


def _read_duckdb(relation: duckdb.DuckDBPyRelation, needs: Needs) -> Iterator[pa.RecordBatch]:
    """Of the columns that a join gave one name, the first counts, as in DuckDB."""
    names = relation.columns
    blobs = (name for name, kind in zip(names, relation.types, strict=True) if kind.id == "blob")
    chosen = needs.choose(list(dict.fromkeys(names)), blobs)
    positions = [position for position, name in enumerate(names) if name in chosen]
    options = {"rows": _DUCKDB_SKETCH_ROWS} if needs.are_sketches else {}
    unequal: set[str] = set()
    for batch in read_relation(relation, positions, **options):
        read = batch.schema.names
        firsts = batch.select([read.index(name) for name in chosen])
        for name, column in zip(read, batch.columns, strict=True):
            if read.count(name) > 1 and name not in unequal and not _equal(column, firsts[name]):
                unequal.add(name)
                warn(f"two different columns are named {name!r}, and the first was read; use AS")
        yield firsts


def _equal(column: pa.Array, other: pa.Array) -> bool:
    """A join may match keys of two widths."""
    try:
        return bool(column.cast(other.type).equals(other))
    except pa.ArrowException:
        return False


def _read_lazy_frame(frame: pl.LazyFrame, needs: Needs) -> Iterator[object]:
    import polars as pl

    schema = frame.collect_schema()
    columns = needs.choose(list(schema), (name for name in schema if schema[name] == pl.Binary))
    frame = frame.select(map(pl.nth, map(list(schema).index, columns)))  # `^v$` is no pattern.
    if not hasattr(frame, "collect_batches"):  # Before Polars 1.34.
        yield frame.collect(engine="streaming")
        return
    yield pl.DataFrame(schema={name: schema[name] for name in columns})
    has_bytes = any(schema[name] == pl.Binary for name in columns)
    yield from frame.collect_batches(chunk_size=None if has_bytes else _GATHERED_ROWS)
