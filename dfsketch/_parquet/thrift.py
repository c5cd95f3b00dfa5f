"""Thrift's compact protocol: chosen fields of many structs at once."""

from collections.abc import Sequence

import numpy as np

from dfsketch._base.arrays import I64, Array
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.varints import read_varint
from dfsketch._parquet.declining import expect

Path = tuple[int, ...]  # Field numbers, from the outermost struct inwards.

ABSENT = -1
_TRUE, _FALSE, _BYTE, _SHORT, _INT, _LONG, _DOUBLE, _BINARY, _LIST, _SET, _, _STRUCT = range(1, 13)
_FIELD_BITS, _MAX_DEPTH = 5, 12
_DAMAGED, _FULL = -1, -2
# What the stack keeps of an open struct or list.
_PATH, _LAST_FIELD, _ITEMS_LEFT, _ITEM_TYPE = range(4)
_IN_STRUCT = -1


class Records:
    """The structs at one path. A field's value is a number, or else the position of its end.

    Each field lists the paths at which it may be found.
    """

    def __init__(self, path: Path, **fields: Sequence[Path]) -> None:
        self._path, self._names = _packed(path), ["source", "end", *fields]
        places = [
            (_packed(p), column) for column, own in enumerate(fields.values(), 2) for p in own
        ]
        self._places = np.array(places)

    def read(self, sources: Spans, payload: str | None = None) -> dict[str, Array]:
        """With `payload`, a source is many structs, and that field sizes the bytes after each."""
        column = self._names.index(payload) if payload else 0
        stack, capacity, count = np.empty((_MAX_DEPTH, 4), np.int64), 8 * len(sources) + 64, _FULL
        while count == _FULL:
            capacity *= 4
            table = np.full((capacity, len(self._names)), ABSENT)
            arguments = self._path, self._places, column, stack, table
            count = _read(sources.addresses, sources.lengths, *arguments)
        expect(count != _DAMAGED)
        return dict(zip(self._names, table[:count].T.copy(), strict=True))


def _packed(path: Path) -> int:
    return sum(field << _FIELD_BITS * depth for depth, field in enumerate(reversed(path)))


@helper
def _unzigzag(number: int) -> int:
    return number >> 1 ^ -(number & 1)


@helper
def _next_value(data: Array, position: int, frame: Array) -> tuple[int, int, int]:
    """The type of the container's next value, or 0 at its end; that value's path; its position."""
    if frame[_ITEMS_LEFT] != _IN_STRUCT:
        frame[_ITEMS_LEFT] -= 1
        return frame[_ITEM_TYPE] if frame[_ITEMS_LEFT] >= 0 else 0, frame[_PATH], position
    header, position = I64(data[position]), position + 1
    frame[_LAST_FIELD] += header >> 4
    if header == 0:
        return 0, frame[_PATH], position
    if header < 16:
        number, position = read_varint(data, position)
        frame[_LAST_FIELD] = _unzigzag(number)
    field = frame[_LAST_FIELD] if 0 < frame[_LAST_FIELD] < 1 << _FIELD_BITS else 0
    return header & 15, frame[_PATH] << _FIELD_BITS | field, position


@helper
def _open(data: Array, position: int, kind: int, path: int, frame: Array) -> int:
    frame[_PATH], frame[_LAST_FIELD], frame[_ITEMS_LEFT] = path, 0, _IN_STRUCT
    if kind != _STRUCT:
        count, item_type, position = I64(data[position] >> 4), data[position] & 15, position + 1
        if count == 15:
            count, position = read_varint(data, position)
        # A boolean in a list takes a byte.
        frame[_ITEMS_LEFT], frame[_ITEM_TYPE] = max(count, 0), max(item_type, _BYTE)
    return position


@helper
def _read_scalar(data: Array, position: int, kind: int) -> tuple[int, int]:
    if kind in (_TRUE, _FALSE):
        return I64(kind == _TRUE), position
    if kind in (_BYTE, _DOUBLE):
        return 0, position + (1 if kind == _BYTE else 8)
    number, position = read_varint(data, position)
    if _SHORT <= kind <= _LONG:
        return _unzigzag(number), position
    end = position + number if kind == _BINARY and 0 <= number <= len(data) else len(data) + 1
    return end, end


@kernel
def _read(
    addresses: Array,
    lengths: Array,
    record: int,
    places: Array,
    payload: int,
    stack: Array,
    table: Array,
) -> int:
    count = 0
    for source in range(len(lengths)):
        data, position, depth = bytes_at(addresses[source], lengths[source]), 0, -1
        while position < len(data):
            kind, path, is_record = _STRUCT, 0, False
            if depth >= 0:
                is_record = stack[depth, _ITEMS_LEFT] == _IN_STRUCT
                kind, path, position = _next_value(data, position, stack[depth])
            if kind in (_STRUCT, _LIST, _SET):
                depth += 1
                if depth == _MAX_DEPTH or position >= len(data):
                    return _DAMAGED
                position = _open(data, position, kind, path, stack[depth])
                continue
            value = position
            if kind:
                value, position = _read_scalar(data, position, kind)
            for place in range(len(places)):
                if places[place, 0] == path:
                    table[count, places[place, 1]] = value
            depth -= kind == 0
            if kind == 0 and is_record and path == record:
                table[count, 0], table[count, 1] = source, position
                if payload:
                    if not 0 <= table[count, payload] <= len(data):
                        return _DAMAGED
                    position += table[count, payload]
                count += 1
                if count == len(table):
                    return _FULL
        if depth >= 0 or position > len(data):
            return _DAMAGED
    return count
