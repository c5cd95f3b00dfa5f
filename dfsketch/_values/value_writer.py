"""Chosen rows of an Arrow column as tagged values."""

from typing import NoReturn

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of, rows_by_label
from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._hashing.extensions import as_described
from dfsketch._hashing.hasher import dtype_name
from dfsketch._hashing.kinds import NANOSECONDS, Canonical, Kind
from dfsketch._hashing.numbers import without_sign_words
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._values.tagged import FIELD, MAX_DIGITS, MAX_PAYLOAD, SIGN_BIT, TIME, Tag, Tagged


def write_values(column: Column, rows: Array) -> Tagged:
    """The rows' values. A dtype that cannot be kept is refused even if there is no row."""
    chunks = arrow.chunks_of(column)
    if len(chunks) == 1 or len(rows) == 0:
        values = _write(chunks[0], rows)
    else:
        starts = offsets_of(np.array([len(chunk) for chunk in chunks]))
        by_chunk = rows_by_label(np.searchsorted(starts, rows, side="right") - 1)
        parts = [(chosen, _write(chunks[at], rows[chosen] - starts[at])) for at, chosen in by_chunk]
        values = Tagged.assemble(len(rows), parts)
    if (longest := values.payloads.lengths.max(initial=0)) > MAX_PAYLOAD:
        raise ValueError(
            f"a value of {longest:,} bytes is too long to keep, since the limit is "
            f"{MAX_PAYLOAD:,}; cut the values short, or count their .sketch.hash()"
        )
    return values


def _write(array: pa.Array, rows: Array) -> Tagged:
    if isinstance(array, pa.NullArray):
        return Tagged.assemble(len(rows), [])
    if isinstance(array, pa.RunEndEncodedArray):
        return _write(array.values, arrow.runs_at(array, rows))
    if isinstance(array, pa.UnionArray):
        members = arrow.members_at(array, rows)
        return Tagged.assemble(
            len(rows), [(chosen, _write(*member)) for chosen, *member in members]
        )
    if isinstance(array, pa.ExtensionArray) and not isinstance(array.type, Canonical):
        return _write(_unwrapped(array), rows)
    if array.null_count == 0:
        return _write_present(array, rows)
    present = arrow.bits_at(array, 0, rows).nonzero()[0]
    return Tagged.assemble(len(rows), [(present, _write_present(array, rows[present]))])


def _write_present(array: pa.Array, rows: Array) -> Tagged:
    kind = array.type
    if kind.id in arrow.TEXT_TYPES:
        return Tagged.of(Tag.TEXT, arrow.spans_at(array, rows))
    if kind.id in arrow.BINARY_TYPES:
        return Tagged.of(Tag.BYTES, arrow.spans_at(array, rows))
    if pa.types.is_dictionary(kind):
        return _write(array.dictionary, arrow.values_of(array.indices)[rows].astype(np.int64))
    if pa.types.is_boolean(kind):
        return Tagged.of(Tag.BOOLEAN, _spans(arrow.bits_at(array, 1, rows)))
    if pa.types.is_integer(kind):
        return _write_integers(arrow.values_of(array)[rows])
    if pa.types.is_floating(kind):
        return _write_floats(arrow.values_of(array)[rows])
    if pa.types.is_decimal(kind):
        return _write_decimals(array, rows)
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        return _write_times(kind, arrow.integers_of(array)[rows].astype(np.int64))
    if pa.types.is_struct(kind):
        fields = (as_described(array.field(at), field) for at, field in enumerate(kind))
        return _write_rows([_write(field, rows) for field in fields], len(rows))
    if isinstance(kind, Canonical) and kind.kind not in (Kind.PERIOD, Kind.INTERVAL):
        return _write_canonical(kind.kind, array.storage.take(arrow.from_numpy(rows)))
    _refuse(kind)


def _unwrapped(array: pa.Array) -> pa.Array:
    name = array.type.extension_name
    if name not in ("arrow.uuid", "arrow.json", "arrow.bool8"):
        _refuse(array.type)
    return array.storage.cast(pa.bool_()) if name == "arrow.bool8" else array.storage


def _refuse(kind: pa.DataType) -> NoReturn:
    raise TypeError(
        f"cannot keep values of dtype {dtype_name(kind)}; only text, bytes, "
        "numbers, dates, times and rows of one length can be kept, so cast them to text first"
    )


def _spans(items: Array) -> Spans:
    return Spans.of_rows(items[:, None])


def _sortable(integers: Array) -> Array:
    sortable: Array = (integers.astype(np.uint64) ^ SIGN_BIT).astype(">u8")
    return sortable


def _write_integers(integers: Array) -> Tagged:
    values = Tagged.of(Tag.INTEGER, _spans(_sortable(integers)))
    if integers.dtype != np.uint64 or not (is_long := integers >= SIGN_BIT).any():
        return values
    words = np.column_stack([integers, 0 * integers])[is_long]
    long = Tagged.of(Tag.LONG_INTEGER, Spans.of_rows(words))
    return Tagged.assemble(len(values), [(~is_long, values[~is_long]), (is_long, long)])


def _write_floats(floats: Array) -> Tagged:
    present = (~np.isnan(floats)).nonzero()[0]
    bits = (floats[present].astype(np.float64) + 0.0).view(np.uint64)  # No -0.0.
    sortable = np.where(bits >= SIGN_BIT, ~bits, bits | SIGN_BIT).astype(">u8")
    return Tagged.assemble(len(floats), [(present, Tagged.of(Tag.FLOAT, _spans(sortable)))])


def _write_decimals(array: pa.Array, rows: Array) -> Tagged:
    _require_digits(0 <= array.type.scale <= MAX_DIGITS)
    width = max(array.type.byte_width // 8, 1)
    words = np.full((len(rows), 1 + width), array.type.scale)
    unscaled = arrow.values_of(array, f"i{array.type.byte_width // width}", width)
    words[:, 1:] = unscaled.reshape(-1, width)[rows]
    payloads = Spans.of_rows(words).first(8 + without_sign_words(words[:, 1:]).lengths)
    return Tagged.of(Tag.DECIMAL, payloads)


def _require_digits(fits: bool) -> None:
    if not fits:
        raise ValueError(f"cannot keep a number beyond {MAX_DIGITS} digits, or of negative scale")


def _write_times(kind: pa.DataType, ticks: Array) -> Tagged:
    meaning, unit = time_kind_and_unit(kind)
    if pa.types.is_date(kind):
        days, rest = np.divmod(ticks, NANOSECONDS["D"] // NANOSECONDS[unit])
        if not rest.any():  # Nothing stops a date64 from having a time of day.
            return Tagged.of(Tag.DATE, _spans(_sortable(days)))
    if unit == "ns":
        return _write_clock(meaning, *np.divmod(ticks, 1000), getattr(kind, "tz", None))
    factor = NANOSECONDS[unit] // 1000
    if (ticks * factor // factor != ticks).any():
        raise _too_far()
    return _write_clock(meaning, ticks * factor, 0 * ticks, getattr(kind, "tz", None))


def _write_clock(kind: Kind, microseconds: Array, nanoseconds: Array, zone: str | None) -> Tagged:
    times = np.empty(len(microseconds), TIME)
    times["microseconds"], times["nanoseconds"] = _sortable(microseconds), nanoseconds
    payloads = _spans(times)
    if zone:
        payloads = Spans.join(payloads, Spans.of_bytes(zone.encode())[np.zeros(len(times), int)])
    return Tagged.of(Tag[kind.name], payloads)


def _too_far() -> ValueError:
    return ValueError("cannot keep a time that does not fit in 64 bits of microseconds")


def _write_rows(fields: list[Tagged], count: int) -> Tagged:
    columns = [Spans.empty(count)]
    for field in fields:
        heads = np.empty(count, FIELD)
        heads["tag"], heads["length"] = field.tags, field.payloads.lengths
        columns += [_spans(heads), field.payloads]
    return Tagged.of(Tag.ROW, Spans.join(*columns))


def _write_canonical(kind: Kind, canonical: pa.Array) -> Tagged:
    """These come from Python objects that Arrow has no type for."""
    if kind is Kind.TEXT:
        raise ValueError("cannot keep text with a lone surrogate; encode it to bytes first")
    start = 8 * (kind is Kind.DECIMAL)  # After the scale.
    stored = canonical.to_pylist()
    numbers = [int.from_bytes(cell[start:], "little", signed=True) for cell in stored]
    if kind in (Kind.INTEGER, Kind.DECIMAL):
        _require_digits(all(abs(number) < 10**MAX_DIGITS for number in numbers))
        _require_digits(
            all(int.from_bytes(cell[:start], "little") <= MAX_DIGITS for cell in stored)
        )
        return Tagged.of(Tag.DECIMAL if start else Tag.LONG_INTEGER, arrow.spans_of(canonical))
    try:
        parts = np.array([divmod(number, 1000) for number in numbers], np.int64).reshape(-1, 2)
    except OverflowError:
        raise _too_far() from None
    zone = "UTC" if kind is Kind.ZONED_INSTANT else None
    return _write_clock(kind, parts[:, 0], parts[:, 1], zone)
