"""Tagged values as an Arrow array, and that as Python objects. The bytes are not trusted."""

import contextlib
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, rows_by_label
from dfsketch._base.arrow import from_numpy
from dfsketch._base.errors import CorruptSketchError
from dfsketch._base.spans import Spans
from dfsketch._hashing.kinds import check_nesting
from dfsketch._values.common_types import unify_types
from dfsketch._values.tagged import FIELD, LONG_INTEGERS, MAX_DIGITS, SIGN_BIT, TIME, Tag, Tagged

# Arrays of one type each, with their rows.
_Parts: TypeAlias = Iterator[tuple[Array, pa.Array]]

_CLOCKS = {Tag.NAIVE_INSTANT: pa.timestamp, Tag.DURATION: pa.duration, Tag.TIME_OF_DAY: pa.time64}
_MAX_UNION_MEMBERS = 127


def read_values(values: Tagged) -> pa.Array:
    """An array of one type if one holds all values exactly, and otherwise a union."""
    try:
        array = _read(values, 0)
        array.validate(full=True)
    except ValueError as error:
        raise CorruptSketchError(f"a sketch holds an invalid value: {error}") from None
    return array


def to_python(array: pa.Array) -> list[object]:
    """Rows become tuples. Times that `datetime` cannot hold become NumPy's."""
    if isinstance(array, pa.UnionArray):
        members = [to_python(array.field(at)) for at in range(array.type.num_fields)]
        places = zip(array.type_codes.to_pylist(), array.offsets.to_pylist(), strict=True)
        return [members[member][row] for member, row in places]
    if isinstance(array, pa.StructArray):
        fields = (to_python(array.field(at)) for at in range(array.type.num_fields))
        rows = zip(array.is_valid().to_pylist(), *fields, strict=True)
        return [row[1:] if row[0] else None for row in rows]
    if array.type == LONG_INTEGERS:
        return [None if number is None else int(number) for number in array.to_pylist()]
    return list(map(_scalar_to_python, array))


def _scalar_to_python(scalar: pa.Scalar) -> object:
    if scalar.type == pa.time64("ns") and scalar.is_valid and scalar.value % 1000:
        return np.timedelta64(scalar.value, "ns")  # Arrow would drop the nanoseconds.
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):
        make = np.datetime64 if pa.types.is_timestamp(scalar.type) else np.timedelta64
        if pa.types.is_date(scalar.type):
            return np.datetime64(scalar.value, "D")
        return make(scalar.value, scalar.type.unit)


def _read(values: Tagged, depth: int) -> pa.Array:
    check_nesting(depth)
    parts = [
        (rows[chosen], array)
        for tag, rows in rows_by_label(values.tags)
        for chosen, array in _read_alike(Tag(tag), values.payloads[rows], depth)
    ]
    if len(parts) < 2:
        return parts[0][1] if parts else pa.nulls(0)
    rows, arrays = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(rows))
    if (united := _united(list(arrays))) is not None:
        return united.take(from_numpy(order))
    if len(parts) > _MAX_UNION_MEMBERS:
        raise ValueError("there are too many types")
    members = np.repeat(np.arange(len(parts), dtype=np.int8), list(map(len, rows)))
    positions = np.concatenate([np.arange(len(part), dtype=np.int32) for part in rows])
    return pa.UnionArray.from_dense(
        *map(from_numpy, (members[order], positions[order])), list(arrays)
    )


def _united(arrays: list[pa.Array]) -> pa.Array | None:
    # Long integers would come back as decimals, and Arrow cannot tell a union's nulls.
    if any(mark in str(part.type) for part in arrays for mark in (str(LONG_INTEGERS), "union")):
        return None
    try:
        return unify_types("", arrays).combine_chunks()
    except TypeError:
        return None


def _read_alike(tag: Tag, payloads: Spans, depth: int) -> _Parts:
    if tag is Tag.ROW:
        yield from _read_rows(payloads, depth)
    elif tag is Tag.DECIMAL:
        yield from _read_decimals(payloads)
    elif tag is Tag.ZONED_INSTANT:
        yield from _read_zoned_instants(payloads)
    elif tag in _CLOCKS:
        for rows, ticks, unit in _read_ticks(payloads):
            yield rows, from_numpy(ticks, None, _CLOCKS[tag](unit))
    else:
        yield np.arange(len(payloads)), _read_plain(tag, payloads)


def _read_plain(tag: Tag, payloads: Spans) -> pa.Array:
    if tag is Tag.MISSING:
        return pa.nulls(len(payloads))
    if tag in (Tag.TEXT, Tag.BYTES):
        strings = arrow.from_packed(*payloads.pack())
        return strings.cast(pa.large_string()) if tag is Tag.TEXT else strings
    if tag is Tag.BOOLEAN:
        return from_numpy(_items(payloads, np.dtype(np.uint8)) > 0)
    if tag is Tag.LONG_INTEGER:
        words = _widened(payloads)
        is_wide = words[:, 1:].any()
        return from_numpy(words, None, LONG_INTEGERS) if is_wide else from_numpy(words[:, 0])
    bits = _items(payloads, np.dtype(">u8")).astype(np.uint64)
    if tag is Tag.FLOAT:
        return from_numpy(np.where(bits >= SIGN_BIT, bits ^ SIGN_BIT, ~bits).view(np.float64))
    integers = from_numpy((bits ^ SIGN_BIT).view(np.int64))
    return integers.cast(pa.int32()).view(pa.date32()) if tag is Tag.DATE else integers


def _items(payloads: Spans, dtype: np.dtype[np.generic]) -> Array:
    if (payloads.lengths != dtype.itemsize).any():
        raise ValueError("its length is wrong")
    return payloads.pack()[0].view(dtype)


def _widened(payloads: Spans) -> Array:
    """Integers of one to four words, as four words each."""
    counts, spare = np.divmod(payloads.lengths, 8)
    if spare.any() or counts.min() < 1 or counts.max() > 4:
        raise ValueError("its length is wrong")
    words = payloads.to_matrix(np.int64, 4)
    signs = words[np.arange(len(words)), counts - 1] >> 63
    return np.where(np.arange(4) < counts[:, None], words, signs[:, None]).view(np.uint64)


def _read_decimals(payloads: Spans) -> _Parts:
    scales, words = _items(payloads.first(8), np.dtype(np.int64)), _widened(payloads.skip(8))
    if scales.min() < 0 or scales.max() > MAX_DIGITS:
        raise ValueError("its scale is out of range")
    for scale, rows in rows_by_label(scales):
        decimals = from_numpy(words[rows], None, pa.decimal256(MAX_DIGITS, scale))
        with contextlib.suppress(pa.ArrowInvalid):
            decimals = decimals.cast(pa.decimal128(38, scale)) if scale <= 38 else decimals
        yield rows, decimals


def _read_ticks(payloads: Spans) -> Iterator[tuple[Array, Array, str]]:
    """The rows, the ticks and the unit: of whole microseconds, and of the other times."""
    times = _items(payloads, TIME)
    microseconds = (times["microseconds"] ^ SIGN_BIT).view(np.int64)
    for is_fine, rows in rows_by_label(np.minimum(times["nanoseconds"], 1)):
        ticks = microseconds[rows]
        if is_fine:
            ticks = 1000 * ticks + times["nanoseconds"][rows]
            if (ticks // 1000 != microseconds[rows]).any():
                raise ValueError("it does not fit in 64 bits of nanoseconds")
        yield rows, ticks, "ns" if is_fine else "us"


def _read_zoned_instants(payloads: Spans) -> _Parts:
    zones = arrow.from_packed(*payloads.skip(TIME.itemsize).pack()).dictionary_encode().dictionary
    zone = zones[0].as_py().decode() if len(zones) == 1 else "UTC"
    try:
        from_numpy(np.zeros(1, np.int64), None, pa.timestamp("us", zone or "?")).to_pylist()
    except (KeyError, ValueError, OSError):  # This machine does not know the zone.
        zone = "UTC"
    for rows, ticks, unit in _read_ticks(payloads.first(TIME.itemsize)):
        yield rows, from_numpy(ticks, None, pa.timestamp(unit, zone))


def _read_rows(payloads: Spans, depth: int) -> _Parts:
    rows, fields = np.arange(len(payloads)), list[Tagged]()
    while len(rows):
        if (has_ended := payloads.lengths == 0).any():
            children = [_read(field[has_ended], depth + 1) for field in fields]
            kind = pa.struct([(f"field_{at}", child.type) for at, child in enumerate(children)])
            count = int(has_ended.sum())
            yield rows[has_ended], pa.Array.from_buffers(kind, count, [None], children=children)
            rows, payloads = rows[~has_ended], payloads[~has_ended]
            fields = [field[~has_ended] for field in fields]
        heads = _items(payloads.first(FIELD.itemsize), FIELD)
        lengths, payloads = heads["length"].astype(np.int64), payloads.skip(FIELD.itemsize)
        if (lengths > payloads.lengths).any():
            raise ValueError("a field is cut off")
        fields.append(Tagged(heads["tag"], payloads.first(lengths)))
        payloads = payloads.skip(lengths)
