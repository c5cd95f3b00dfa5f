"""Sketch columns as bytes or text, and back. One call to the codec serves a whole column."""

import base64
import binascii
import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrow import Column
from dfsketch._base.errors import CorruptSketchError
from dfsketch._base.missing import is_all_missing
from dfsketch._base.spans import Spans
from dfsketch._format import cells
from dfsketch._format.foreign import write_foreign
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._states.decoded_column import Sketches

_BASE64 = r"^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$"
_HEX = r"^(\\{1,2}x([0-9A-Fa-f]{2})*)?$"
_BARE_HEX = r"^([0-9A-Fa-f]{2})*$"
_BACKSLASH = ord("\\")


def to_bytes(format: str | None, column: Column) -> pa.Array:
    sketches = read_sketches(column)
    if format is None:
        return cells.encode(sketches)
    return arrow.from_packed(*write_foreign(format, sketches).pack(), sketches.missing)


def from_bytes(format: str | None, column: Column) -> pa.Array:
    return cells.encode(read_as(format, column))


def read_as(format: str | None, column: Column, first_row: int | None = 0) -> Sketches:
    """Other systems also export their bytes as text: in Base64, or in hex."""
    if format is None or not _is_text(column.type):
        return read_sketches(column, first_row, format)
    text = _as_text(column)
    # PostgreSQL's bytes start with 1 in hex, and never in Base64.
    marks = [_BACKSLASH, ord("1")] if format == "postgres" else [_BACKSLASH]
    is_hex = np.isin(arrow.spans_of(text).byte(0), marks).any()
    images = _from_hex(text) if is_hex else _from_base64(text)
    return cells.decode(images, first_row=first_row, format=format)


def to_text(column: Column) -> pa.Array:
    sketches = read_sketches(column)
    stored = arrow.spans_of(cells.encode(sketches))
    padding = -stored.lengths % 3
    data, offsets = Spans.join(stored, Spans.allocate(padding)).pack()
    letters = np.frombuffer(bytearray(base64.b64encode(data.data)), np.uint8)
    offsets = offsets // 3 * 4
    for count in (1, 2):
        letters[offsets[1:][padding >= count] - count] = ord("=")
    return arrow.from_packed(letters, offsets, sketches.missing).view(pa.large_string())


def from_text(column: Column) -> pa.Array:
    if not (_is_text(column.type) or is_all_missing(column)):
        raise TypeError(f"from_text() reads text from to_text(), not values of dtype {column.type}")
    stored = _from_base64(_as_text(column))
    return cells.encode(cells.decode(stored, stored.lengths == 0))


def _from_base64(text: pa.Array) -> Spans:
    text = pc.replace_substring_regex(text, r"\s+", "")
    if (row := _first_mismatch(text, _BASE64)) >= 0:
        raise CorruptSketchError(
            f"row {row}: {cells.explain_non_sketch(text[row].as_py().encode())}"
        )
    letters, offsets = arrow.spans_of(text).pack()
    is_padding = letters == ord("=")
    letters[is_padding] = ord("A")
    padded = Spans.of_packed(
        np.frombuffer(base64.b64decode(letters.data), np.uint8), offsets // 4 * 3
    )
    padding = np.diff(np.searchsorted(is_padding.nonzero()[0], offsets))
    return padded.first(padded.lengths - padding)


def _from_hex(text: pa.Array) -> Spans:
    digits = arrow.spans_of(text)
    # PostgreSQL's COPY doubles the backslash.
    digits = digits.skip((digits.byte(0) == _BACKSLASH) & (digits.byte(1) == _BACKSLASH))
    is_marked = (digits.byte(0) == _BACKSLASH) & (digits.byte(1) == ord("x"))
    is_alike = is_marked == is_marked.any()  # One column has the prefix in all cells or in none.
    if (is_alike & (digits.lengths % 2 == 0) | (digits.lengths == 0)).all():
        letters, offsets = digits.skip(2 * is_marked).pack()
        with contextlib.suppress(binascii.Error):
            data = np.frombuffer(binascii.unhexlify(letters.data), np.uint8)
            return Spans.of_packed(data, offsets // 2)
    pattern, prefix = (_HEX, "\\x and ") if is_marked.any() else (_BARE_HEX, "")
    raise CorruptSketchError(
        f"row {_first_mismatch(text, pattern)}: not {prefix}pairs of hex digits"
    )


def _first_mismatch(text: pa.Array, pattern: str) -> int:
    return int(pc.index(pc.match_substring_regex(text, pattern), False).as_py())


def _is_text(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.UnionType):  # Objects: text among NaNs, perhaps.
        return {field.type for field in kind} == {pa.null(), pa.large_string()}
    return arrow.value_type(kind).id in arrow.TEXT_TYPES


def _as_text(column: Column) -> pa.Array:
    """Missing cells become empty."""
    if isinstance(column.type, pa.UnionType):
        column = pa.chunked_array([column.to_pylist()], pa.large_string())
    elif is_all_missing(column):
        column = arrow.as_column(pa.nulls(len(column), pa.large_string()))
    return column.cast(pa.large_string()).combine_chunks().fill_null("")
