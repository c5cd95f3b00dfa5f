"""Input that is probably a mistake, told from a sample. Each check gives a warning's text."""

import base64
import re
import uuid
from collections.abc import Collection
from decimal import Decimal

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.dictionaries import codes_of
from dfsketch._base.errors import CorruptSketchError, warn
from dfsketch._base.missing import missing_of
from dfsketch._base.spans import Spans
from dfsketch._format import cells
from dfsketch._inputs.object_samples import sampled_classes
from dfsketch._states.family import Family

_SAMPLED_ROWS, _SAMPLED_CELLS = 256, 4
_STRINGS = arrow.TEXT_TYPES | arrow.BINARY_TYPES
# Floats hold every integer up to here.
EXACT_INTEGERS = {pa.float32().id: 2**24, pa.float64().id: 2**53}
_FEW_FLOATS, _CROWDED_FLOATS = 8, 1 << 16

# How the bytes of each format start. Without a format, ours and DataSketches' are read.
_STARTS = {
    None: re.compile(rb"\xdfS|[\x01-\x0a][\x01\x03\x04][\x03\x07]"),
    "bigquery": re.compile(rb"\x08\x70"),
    "postgres": re.compile(rb"[\x11-\x14].[\x00-\x0e\x3f-\x4e\x7f]", re.DOTALL),
}
_SHORTEST_SURE_BYTES = 8  # The postcode 110401 is also an empty PostgreSQL sketch in hex.


def warn_of_values(column: arrow.Column, family: Family) -> None:
    chunks = 0 if pa.types.is_integer(column.type) else column.num_chunks  # The commonest case.
    for position in sorted({0, chunks // 2, chunks - 1}) if chunks else ():
        if doubt := doubt_about_values(column.chunk(position), family, len(column)):
            return warn(doubt)


def warn_of_objects(values: object, family: Family) -> None:
    if family.image_format and (doubt := doubt_about_classes(sampled_classes(values), family)):
        warn(doubt)


def doubt_about_values(values: pa.Array, family: Family, rows: int) -> str | None:
    """`rows` is the length of the column that these values are from."""
    kind = values.type
    if not family.reads_values:
        return None
    if kind.id in _STRINGS and (reader := reader_of_sketches(values)):
        return (
            "these values are sketches, and each now counts as one value; "
            f"to count what they hold, call {reader}.sketch.merge()"
        )
    is_measurement = getattr(family, "floats", None) == "double"
    if kind.id in EXACT_INTEGERS and not is_measurement and _are_rounded_ids(values, rows):
        return (
            "these floats look like large IDs, which floats round so that several count as one; "
            "keep them integers, as with dtype='Int64' from before any of them goes missing"
        )
    doubts = (doubt_about_values(part, family, rows) for part in _inner_arrays(values))
    return next(filter(None, doubts), None)


def doubt_about_classes(classes: Collection[type], family: Family) -> str | None:
    """Some objects reach a family as the integers or bytes that they equal here, but not there."""
    present = set(classes) - {type(None)}
    foreign: dict[str, type | tuple[type, ...]] = {"decimals": Decimal}
    if present != {bool}:  # Those alone stay booleans.
        foreign["booleans"] = bool, np.bool_
    if family.image_format == "bigquery":
        foreign["UUIDs"] = uuid.UUID
    for name, kinds in foreign.items():
        if family.image_format and any(issubclass(kind, kinds) for kind in present):
            return (
                f"a {family.name} does not hash these {name} as the other system does, "
                "so a value in both may count twice; "
                "cast them to integers or to strings, here and there"
            )
    return None


def reader_of_sketches(values: pa.Array) -> str | None:
    """If the values are sketches, what to call before a method of `.sketch`."""
    if isinstance(values, pa.DictionaryArray):
        values = values.dictionary
    if values.type.id not in _STRINGS:
        return None
    is_text, first = values.type.id in arrow.TEXT_TYPES, _cell_at(values, 0)
    if first and not any(start.match(_stored(first, is_text)) for start in _STARTS.values()):
        return None
    sample = list(filter(None, (_cell_at(values, row) for row in _present_rows(values)[:16])))
    stored = [_stored(cell, is_text) for cell in sample[:_SAMPLED_CELLS]]
    if not stored or (max(map(len, stored)) < _SHORTEST_SURE_BYTES and sample[0][:1] != b"\\"):
        return None
    for format, start in _STARTS.items():
        if all(map(start.match, stored)) and _can_read(stored, format):
            if format is not None:
                return f'.sketch.from_bytes(format="{format}") and then '
            return ".sketch.from_text() and then " if is_text else "the column's "
    return None


def _cell_at(values: pa.Array, row: int) -> bytes:
    buffer = values[int(row)].as_buffer() if row < len(values) and values[row].is_valid else None
    return b"" if buffer is None else bytes(buffer.to_pybytes())


def _stored(cell: bytes, is_text: bool) -> bytes:
    """The bytes that a cell stands for; empty if its text is neither hex nor Base64."""
    try:
        if is_text and cell.startswith((b"\\", b"1")):
            return bytes.fromhex(cell.lstrip(b"\\x").decode())
        return base64.b64decode(b"".join(cell.split()), validate=True) if is_text else cell
    except ValueError:
        return b""


def _can_read(stored: list[bytes], format: str | None) -> bool:
    try:
        cells.decode(Spans.of_bytes(*stored), format=format)
    except CorruptSketchError:
        return False
    return True


def _present_rows(values: pa.Array) -> Array:
    """The first rows that have a value."""
    for rows in (values[:_SAMPLED_ROWS], values):
        missing = missing_of(rows)
        if len(present := np.arange(len(rows)) if missing is None else np.flatnonzero(~missing)):
            break
    return present[:_SAMPLED_ROWS]


def _are_rounded_ids(values: pa.Array, rows: int) -> bool:
    """Such IDs are whole, mostly too large to be exact, and not all round numbers."""
    floats, step = arrow.values_of(values), (len(values) // _SAMPLED_ROWS) | 1
    sample, limit = floats[::step], EXACT_INTEGERS[values.type.id]
    if not values.null_count and len(sample) and np.abs(sample).max() < limit:  # False for a NaN.
        return False
    if values.null_count:
        sample = sample[arrow.bits_at(values, 0, np.arange(0, len(values), step))]
    sample = sample[sample == sample]
    sample = sample if len(sample) else floats[_present_rows(values)]
    large = sample[(np.abs(sample) >= limit) & np.isfinite(sample)]
    if 2 * len(large) < max(len(sample), 1) or (sample != np.floor(sample)).any():
        return False
    digits, peak = np.finfo(floats.dtype).precision - 1, float(np.abs(large).max())
    if all(floats.dtype.type(f"{number:.{digits}g}") == number for number in set(large.tolist())):
        return False
    if floats.dtype == np.float64 and peak <= 2.0**64:
        return True
    # Other such floats are most often measurements, unless they lie as close as their type allows.
    reach = min(rows, _CROWDED_FLOATS) * peak * float(np.finfo(floats.dtype).eps)
    return len(large) >= _FEW_FLOATS and float(large.max()) - float(large.min()) <= reach


def _inner_arrays(values: pa.Array) -> list[pa.Array]:
    if isinstance(values, pa.DictionaryArray):
        labels = values.dictionary
        if labels.type.id not in EXACT_INTEGERS or len(labels) == 0:
            return [labels]
        codes = codes_of(values)[:: len(values) // _SAMPLED_ROWS + 1]  # Hashing checks them.
        return [arrow.take(labels, codes.astype(np.int64).clip(0, len(labels) - 1))]
    if isinstance(values, pa.StructArray | pa.UnionArray):
        return [values.field(position) for position in range(values.type.num_fields)]
    return [values.values] if values.type.num_fields else []
