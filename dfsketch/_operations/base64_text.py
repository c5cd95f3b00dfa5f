"""Sketch columns as Base64 text and back. One call to the codec serves a whole column."""

import base64

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrow import Column
from dfsketch._base.errors import CorruptSketchError
from dfsketch._base.spans import Spans
from dfsketch._format import cells
from dfsketch._inputs.sketch_columns import is_all_missing, read_sketches

_BASE64 = r"^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$"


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
    text = pc.replace_substring_regex(_as_text(column), r"\s+", "").fill_null("")
    if (row := pc.index(pc.match_substring_regex(text, _BASE64), False).as_py()) >= 0:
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
    return cells.encode(cells.decode(padded.first(padded.lengths - padding), padded.lengths == 0))


def _as_text(column: Column) -> pa.Array:
    if is_all_missing(column):
        return pa.nulls(len(column), pa.large_string())
    if arrow.value_type(column.type).id not in arrow.TEXT_TYPES:
        raise TypeError(f"from_text() reads text from to_text(), not values of dtype {column.type}")
    return column.cast(pa.large_string()).combine_chunks()
