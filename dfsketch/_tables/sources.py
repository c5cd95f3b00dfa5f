"""Any source of rows as a stream of in-memory frames of a good size."""

from __future__ import annotations

import itertools
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from dfsketch._base.arrow import with_empty_batch
from dfsketch._base.errors import warn
from dfsketch._inputs.columns import is_instance
from dfsketch._inputs.duckdb_relations import read_relation
from dfsketch._tables.batches import Frame, Needs, library_of
from dfsketch._tables.files import Files
from dfsketch._tables.hive import Partitioning
from dfsketch._tables.pandas_index import with_index
from dfsketch._tables.read_ahead import are_alike

if TYPE_CHECKING:
    import duckdb
    import polars as pl

_STREAM_ROWS = 5 << 20
_LAZY_ROWS = 1 << 22
_STREAM_BYTES = 128 << 20
_IN_MEMORY_ROWS = 1 << 24  # Bounds the scratch space, and the wait after Ctrl-C.
_DUCKDB_SKETCH_ROWS = 1024  # Keeps a batch of sketches of 1 MiB under DuckDB's 2 GiB.


def read_frames(source: object, needs: Needs, partitioning: Partitioning) -> Iterator[Frame]:
    """pyarrow Tables, or pandas or Polars DataFrames."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for piece in _pieces(source, needs, Files(needs, partitioning)):
        is_batch = isinstance(piece, pa.RecordBatch)
        is_full = rows >= _STREAM_ROWS or size >= _STREAM_BYTES
        if held and (is_full or not is_batch or not are_alike(piece, held[0])):
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
        if is_batch:
            held.append(piece)
            rows, size = rows + len(piece), size + piece.get_total_buffer_size()
        else:
            sliced = piece.iloc if library_of(piece) == "pandas" else piece
            for start in range(0, len(piece) or 1, _IN_MEMORY_ROWS):
                yield sliced[start : start + _IN_MEMORY_ROWS]
    if held:
        yield pa.Table.from_batches(held)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _pieces(source: Any, needs: Needs, files: Files) -> Iterator[Frame]:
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
        from dfsketch._tables.datasets import read_dataset

        yield from read_dataset(source, needs)
    elif is_instance(source, "duckdb", "DuckDBPyRelation"):
        yield from _read_duckdb(source, needs)
    elif hasattr(source, "__arrow_c_stream__"):
        yield from _read_stream(source, needs)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        # An iterator may make each file only when it is asked, so its paths are not gathered.
        gathers = isinstance(source, Collection)
        for are_paths, items in itertools.groupby(source, lambda item: gathers and _is_path(item)):
            if are_paths:
                yield from files.read(list(items))
            else:
                for item in items:
                    yield from _pieces(item, needs, files)
    else:
        raise TypeError(
            f"cannot read rows from a {type(source).__name__}; pass a frame, an Arrow stream, "
            "a path, or an iterable of those"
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
        own = batch.schema.names
        firsts = batch.select([own.index(name) for name in chosen])
        for name, column in zip(own, batch.columns, strict=True):
            if own.count(name) > 1 and name not in unequal and not _equal(column, firsts[name]):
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
    yield from frame.collect_batches(chunk_size=None if has_bytes else _LAZY_ROWS)
