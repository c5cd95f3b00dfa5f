"""Tell columns of sketches from columns of values, and read the former."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.arrow import Column
from dfsketch._base.missing import is_all_missing
from dfsketch._base.spans import Spans
from dfsketch._format import cells
from dfsketch._format.foreign import advice_on
from dfsketch._states.decoded_column import Sketches


def read_sketches(column: Column, first_row: int | None = 0, format: str | None = None) -> Sketches:
    parts = [_cells_of(chunk) for chunk in arrow.chunks_of(column)]
    spans = Spans.concat([spans for spans, _ in parts])
    return cells.decode(
        spans, np.concatenate([missing for _, missing in parts]), first_row=first_row, format=format
    )


def holds_sketches(column: Column) -> bool:
    """Whether the first present cell is meant as a sketch. A damaged one must not go unseen."""
    return cells.resembles_sketch(_first_bytes(column))


def refuse_sketches(column: Column) -> None:
    if (cell := _first_bytes(column)) and cells.is_sketch(cell):
        raise TypeError(
            "these values are sketches already: call merge() to combine them, "
            "or estimate() for the count in each"
        )


def may_hold_bytes(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.DictionaryType):
        return may_hold_bytes(kind.value_type)
    return kind.id in arrow.BINARY_TYPES or isinstance(kind, pa.UnionType)


def _first_bytes(column: Column) -> bytes:
    """The first present cell; empty if there is none, or it is not bytes."""
    for chunk in arrow.chunks_of(column) if may_hold_bytes(column.type) else ():
        if isinstance(chunk, pa.UnionArray):  # Objects: bytes among NaNs, perhaps.
            if not _holds_only_bytes(chunk.type):
                break
            chunk = pa.array(chunk.to_pylist(), pa.large_binary())
        if chunk.null_count < len(chunk):
            nulls = arrow.nulls_of(chunk)
            cell = chunk[0 if nulls is None else int(nulls.argmin())].as_py()
            return cell if isinstance(cell, bytes) else b""
    return b""


def _holds_only_bytes(union: pa.DataType) -> bool:
    return all(field.type in (pa.null(), pa.large_binary()) for field in union)


def _cells_of(chunk: pa.Array) -> tuple[Spans, Array]:
    if isinstance(chunk, pa.DictionaryArray) and may_hold_bytes(chunk.type):
        chunk = chunk.dictionary.cast(pa.large_binary()).take(chunk.indices)
    if isinstance(chunk, pa.UnionArray) and _holds_only_bytes(chunk.type):
        chunk = pa.array(chunk.to_pylist(), pa.large_binary())
    if chunk.type.id in arrow.BINARY_TYPES:
        nulls = arrow.nulls_of(chunk)
        return arrow.spans_of(chunk), np.zeros(len(chunk), "?") if nulls is None else nulls
    if is_all_missing(chunk):
        return Spans.empty(len(chunk)), np.ones(len(chunk), "?")
    if chunk.type.id in arrow.TEXT_TYPES:
        if advice := advice_on(chunk.cast(pa.large_string()).drop_null()[0].as_py().encode()):
            raise TypeError(f"expected sketches, not text; {advice}")
        raise TypeError(
            "expected sketches, not text. To count raw values, call distinct() or "
            "distinct_sketch(). Printed cells such as '~1,753' have lost their sketch: "
            "write sketches with to_text() and read them with from_text()"
        )
    raise TypeError(
        f"expected sketches, not values of dtype {chunk.type}; "
        "to count raw values, call distinct() or distinct_sketch()"
    )
