"""Any source of rows as a stream of in-memory frames of a good size."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from dfsketch._inputs.columns import is_instance
from dfsketch._tables.batches import Needs, library_of

_STREAM_ROWS = 1 << 20
_STREAM_BYTES = 128 << 20
_IN_MEMORY_ROWS = 1 << 24  # Bounds the scratch space, and the wait after Ctrl-C.


def read_frames(source: Any, needs: Needs) -> Iterator[Any]:
    """pyarrow Tables, or pandas or Polars DataFrames."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for piece in _pieces(source, needs):
        is_batch = isinstance(piece, pa.RecordBatch)
        is_full = rows >= _STREAM_ROWS or size >= _STREAM_BYTES
        if held and (is_full or not is_batch or piece.schema != held[0].schema):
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


def _pieces(source: Any, needs: Needs) -> Iterator[Any]:
    if library_of(source):
        yield source
    elif is_instance(source, "pandas", "Series"):
        yield source.to_frame()
    elif isinstance(source, str | os.PathLike):
        from dfsketch._tables.parquet import read_parquet

        yield from read_parquet(source, needs)
    elif is_instance(source, "polars", "LazyFrame"):
        yield from _read_lazy_frame(source, needs)
    elif is_instance(source, "pyarrow.dataset", "Dataset"):
        columns = needs.choose_arrow(source.schema)
        scanner = source.scanner(columns=columns, batch_readahead=2, fragment_readahead=1)
        yield from _read_stream(scanner.to_reader(), needs)
    elif is_instance(source, "duckdb", "DuckDBPyRelation"):
        typed = zip(source.columns, source.types, strict=True)
        columns = needs.choose(source.columns, (name for name, kind in typed if kind == "BLOB"))
        quoted = ('"' + name.replace('"', '""') + '"' for name in columns)
        yield from _read_stream(source.project(", ".join(quoted) or "*"), needs)
    elif hasattr(source, "__arrow_c_stream__"):
        yield from _read_stream(source, needs)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        for item in source:
            yield from _pieces(item, needs)
    else:
        raise TypeError(
            f"cannot read rows from a {type(source).__name__}; pass a frame, an Arrow stream, "
            "a Parquet path, or an iterable of those"
        )


def _read_stream(source: Any, needs: Needs) -> Iterator[pa.RecordBatch]:
    is_reader = isinstance(source, pa.RecordBatchReader)
    reader = source if is_reader else pa.RecordBatchReader.from_stream(source)
    columns = needs.choose_arrow(reader.schema)
    yield pa.RecordBatch.from_pylist([], reader.schema).select(columns)  # For the keys' dtypes.
    for batch in reader:
        yield batch.select(columns)


def _read_lazy_frame(frame: Any, needs: Needs) -> Iterator[Any]:
    import polars as pl

    schema = frame.collect_schema()
    columns = needs.choose(list(schema), (name for name in schema if schema[name] == pl.Binary))
    frame = frame.select(columns)
    if not hasattr(frame, "collect_batches"):  # Before Polars 1.34.
        yield frame.collect(engine="streaming")
        return
    yield pl.DataFrame(schema={name: schema[name] for name in columns})
    has_bytes = any(schema[name] == pl.Binary for name in columns)
    yield from frame.collect_batches(chunk_size=None if has_bytes else _STREAM_ROWS)
