"""Chosen fields of Thrift structs, as the rows of a table.

https://github.com/apache/thrift/blob/master/doc/specs/thrift-compact-protocol.md
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import I64, U64, Array
from dfsketch._base.jit import helper, kernel
from dfsketch._base.varints import read_varint

BOOL, _FALSE, _BYTE, _I16, I32, LONG, _DOUBLE, BINARY, LIST, _SET, _MAP, STRUCT = range(1, 13)
ABSENT = -(2**63)
# Each row starts with the number of its struct in the layout, and the position of its end.
KIND, END = 0, 1
_MAX_FIELD, _MAX_DEPTH = 15, 16
_NOT_KEPT = -1
# What the layout knows of a field. Field 0 describes the struct itself.
_TYPE, _COLUMN, _INNER = range(3)
# What the stack knows of an open struct or list.
_STRUCT, _ROW, _LAST_FIELD, _ITEMS_LEFT, _ITEM_TYPE, _END_COLUMN = range(6)
_IS_STRUCT = -1


class Field(NamedTuple):
    """Its column gets a number itself, a place for `bytes_at`, or else the position of its end."""

    type: int
    column: int = _NOT_KEPT
    fields: dict[int, Field] | None = None  # Of a struct, or of a list's structs, by their ids.
    has_rows: bool = False  # If not, those fields go to the row of the struct around it.


class Layout:
    """The fields to read. The outermost struct has rows, and is number 1."""

    def __init__(self, fields: dict[int, Field]) -> None:
        self._structs: list[Array] = []
        self._add({}, False)  # Number 0 stands for every struct that is skipped.
        self._add(fields, True)
        self._table = np.array(self._structs)
        self._columns = int(self._table[:, :, _COLUMN].max()) + 1

    def _add(self, fields: dict[int, Field], has_rows: bool) -> int:
        number, entries = len(self._structs), np.tile([0, _NOT_KEPT, 0], (_MAX_FIELD + 1, 1))
        self._structs.append(entries)
        entries[0, _INNER] = has_rows
        for field_id, field in fields.items():
            inner = self._add(field.fields, field.has_rows) if field.fields else 0
            entries[field_id] = field.type, field.column, inner
        return number

    def read(self, data: Array, rows: int, payload_column: int = 0) -> Array:
        """The rows of each outermost struct up to the first that is cut off or damaged.

        `rows` is a guess at their number. Without a payload column there is one such struct. With
        one they follow each other, and that column tells how many other bytes come after each.
        """
        stack = np.empty((_MAX_DEPTH, _END_COLUMN + 1), np.int64)
        while True:
            table = np.empty((rows, self._columns), np.int64)
            if (count := _read(data, self._table, payload_column, stack, table)) >= 0:
                return table[:count]
            rows *= 4


def bytes_at(data: bytes, place: int) -> bytes:
    start, length = divmod(place, 1 << 32)
    return data[start : start + length]


@helper
def _unzigzag(number: int) -> int:
    return I64(U64(number) >> 1) ^ -(number & 1)  # type: ignore[no-any-return]


@helper
def _read_scalar(data: Array, position: int, kind: int) -> tuple[int, int]:
    """The value and the position after it, which is past the end if the value is damaged."""
    if kind <= _FALSE:
        return I64(kind == BOOL), position
    if kind in (_BYTE, _DOUBLE):
        return 0, position + (1 if kind == _BYTE else 8)
    number, position = read_varint(data, position)
    if kind == BINARY and 0 <= number <= len(data):
        return position << 32 | number, position + number
    is_valid = kind == LONG or (kind <= I32 and 0 <= number < 1 << 32)
    return _unzigzag(number), position if is_valid else len(data) + 1


@kernel
def _read(data: Array, layout: Array, payload_column: int, stack: Array, table: Array) -> int:
    """Return the number of rows, or -1 if the table is too short."""
    position = count = whole_rows = 0
    depth = -1
    while position < len(data):
        # Find out what comes next, and where it goes.
        kind, column, inner, row = STRUCT, _NOT_KEPT, 1, 0
        if depth >= 0:
            frame = stack[depth]
            inner, row = frame[_STRUCT], frame[_ROW]
            if frame[_ITEMS_LEFT] != _IS_STRUCT:
                kind = frame[_ITEM_TYPE] if frame[_ITEMS_LEFT] else 0
                frame[_ITEMS_LEFT] -= 1
            else:
                header, position = I64(data[position]), position + 1
                kind, field_id = header & 15, frame[_LAST_FIELD] + (header >> 4)
                if 0 < header < 16:
                    number, position = read_varint(data, position)
                    field_id = _unzigzag(number)
                frame[_LAST_FIELD], inner = field_id, 0
                if header and 0 < field_id <= _MAX_FIELD:
                    known = layout[frame[_STRUCT], field_id]
                    expected, column, inner = known[_TYPE], known[_COLUMN], known[_INNER]
                    if expected and expected != (BOOL if kind == _FALSE else kind):
                        break
                if header and not kind:
                    break
        if kind == 0:  # The struct or list ends.
            if stack[depth, _END_COLUMN] != _NOT_KEPT:
                table[row, stack[depth, _END_COLUMN]] = position
            depth -= 1
            if depth < 0:
                whole_rows = count
                if not (payload_column and table[row, payload_column] >= 0):
                    break
                position += table[row, payload_column]
        elif kind in (STRUCT, LIST, _SET):
            depth, items, item_type = depth + 1, _IS_STRUCT, 0
            if depth == _MAX_DEPTH or position >= len(data):
                break
            if kind != STRUCT:
                # A boolean in a list takes a byte.
                items, item_type = I64(data[position] >> 4), max(data[position] & 15, _BYTE)
                position += 1
                if items == 15:
                    items, position = read_varint(data, position)
                if items < 0:
                    break
            elif layout[inner, 0, _INNER]:
                if count == len(table):
                    return -1
                row, count, column = count, count + 1, END
                for place in range(table.shape[1]):
                    table[row, place] = ABSENT
                table[row, KIND] = inner
            frame = stack[depth]
            frame[_STRUCT], frame[_ROW], frame[_END_COLUMN] = inner, row, column
            frame[_LAST_FIELD], frame[_ITEMS_LEFT], frame[_ITEM_TYPE] = 0, items, item_type
        else:
            value, position = _read_scalar(data, position, kind)
            if column != _NOT_KEPT:
                table[row, column] = value
    return whole_rows
