"""A file's footer: its schema, and where its column chunks lie.

The field numbers are those of
https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._base.arrow import TEXT_TYPES, value_type
from dfsketch._sources.files.open_files import OpenFile
from dfsketch._sources.parquet.declining import expect
from dfsketch._sources.parquet.thrift import (
    ABSENT,
    BINARY,
    I32,
    KIND,
    LIST,
    LONG,
    STRUCT,
    Field,
    Layout,
    bytes_at,
)

MAGIC = b"PAR1"

# The file, each row group and each column chunk have a row in one table, with these columns.
_ROWS, _CODEC, _SIZE, _LENGTH, _DATA_START, _DICTIONARY_START, _ELSEWHERE, _TYPE = range(2, 10)
_NULLS, _MIN, _MAX, _OLD_MIN, _OLD_MAX = range(10, 15)
_SCHEMA_END, _GROUPS_END, _ORDERS_END = _DATA_START, _DICTIONARY_START, _ELSEWHERE
_STATISTICS = {
    1: Field(BINARY, _OLD_MAX),  # max
    2: Field(BINARY, _OLD_MIN),  # min
    3: Field(LONG, _NULLS),  # null_count
    5: Field(BINARY, _MAX),  # max_value
    6: Field(BINARY, _MIN),  # min_value
}
_COLUMN_METADATA = {
    1: Field(I32, _TYPE),  # type
    4: Field(I32, _CODEC),  # codec
    5: Field(LONG, _ROWS),  # num_values
    6: Field(LONG, _SIZE),  # total_uncompressed_size
    7: Field(LONG, _LENGTH),  # total_compressed_size
    9: Field(LONG, _DATA_START),  # data_page_offset
    11: Field(LONG, _DICTIONARY_START),  # dictionary_page_offset
    12: Field(STRUCT, fields=_STATISTICS),  # statistics
}
_COLUMN_CHUNK = {
    1: Field(BINARY, _ELSEWHERE),  # file_path
    3: Field(STRUCT, fields=_COLUMN_METADATA),  # meta_data
    8: Field(STRUCT, _ELSEWHERE),  # crypto_metadata
}
_ROW_GROUP = {
    1: Field(LIST, fields=_COLUMN_CHUNK, has_rows=True),  # columns
    3: Field(LONG, _ROWS),  # num_rows
}
_FILE_METADATA = Layout(
    {
        2: Field(LIST, _SCHEMA_END),  # schema
        3: Field(LONG, _ROWS),  # num_rows
        4: Field(LIST, _GROUPS_END, _ROW_GROUP, has_rows=True),  # row_groups
        7: Field(LIST, _ORDERS_END),  # column_orders
    }
)
_ROW_GROUP_KIND = 2
_NO_ROWS_AND_NO_GROUPS = b"\x16\x00\x19\x0c"  # Fields 3 and 4 of a footer.
_SMALLEST_CHUNK_BYTES = 20  # Of metadata.

_DECIMAL = pa.decimal128(1)
_NARROW = [getattr(pa, f"{sign}int{bits}")() for sign in ("", "u") for bits in (8, 16, 32)]
_WIDE = [pa.int64(), pa.uint64(), pa.timestamp("s"), pa.duration("s"), pa.time64("us")]
# For each physical type: its number, its bytes (0 if they vary), and the Arrow types that we read.
_PHYSICAL_TYPES = {
    "BOOLEAN": (0, 1, {pa.bool_().id}),
    "INT32": (1, 4, {kind.id for kind in (*_NARROW, pa.date32(), pa.time32("ms"), _DECIMAL)}),
    "INT64": (2, 8, {kind.id for kind in (*_WIDE, _DECIMAL)}),
    "FLOAT": (4, 4, {pa.float32().id}),
    "DOUBLE": (5, 8, {pa.float64().id}),
    "BYTE_ARRAY": (6, 0, {*TEXT_TYPES, pa.binary().id, pa.large_binary().id, pa.binary_view().id}),
    "FIXED_LEN_BYTE_ARRAY": (7, 0, {_DECIMAL.id, pa.binary(1).id}),
}
BOOLEAN, FIXED_LEN_BYTE_ARRAY = 0, 7


class Leaf(NamedTuple):
    """A flat column of a type that our decoder reads."""

    kind: pa.DataType
    physical_type: int
    width: int  # Of a value in bytes, or 0 for strings.
    is_optional: bool


class Chunk(NamedTuple):
    """One column of one row group."""

    file: OpenFile
    start: int
    length: int
    rows: int
    codec: int


class ChunkStatistics(NamedTuple):
    """The ends are the least and the greatest value, or are empty if the writer left one out."""

    rows: int
    nulls: int  # Negative if unknown.
    ends: tuple[bytes, ...]
    old_ends: tuple[bytes, ...]


class Columns:
    """A schema, which all files share whose footers differ only in their rows."""

    def __init__(self, file: pq.ParquetFile) -> None:
        self.schema: pa.Schema = file.schema_arrow
        self._leaves = list(file.schema)
        self.names: list[str] = self.schema.names
        self.nested = {field.name for field in self.schema if value_type(field.type).num_fields}
        self.leaf_count = len(self._leaves)
        self.positions = functools.cache(self._positions)
        self.leaf = functools.cache(self._leaf)

    def _positions(self, name: str) -> list[int]:
        """Of the column's leaves, of which a nested one may have several."""
        paths = (f"{column.path}." for column in self._leaves)
        return [position for position, path in enumerate(paths) if path.startswith(f"{name}.")]

    def _leaf(self, name: str) -> tuple[int, Leaf] | None:
        """The column's position and type, if our decoder reads it."""
        field = self.schema.field(name)
        kind, is_extension = (
            value_type(field.type),
            b"ARROW:extension:name" in (field.metadata or ()),
        )
        if is_extension or getattr(field.type, "ordered", False):
            return None
        for position in self.positions(name):
            column = self._leaves[position]
            number, width, kinds = _PHYSICAL_TYPES.get(column.physical_type, (0, 0, ()))
            if number == FIXED_LEN_BYTE_ARRAY:
                width, kinds = column.length, kinds if 0 < column.length <= 16 else ()
            if (
                column.name == name == column.path
                and not column.max_repetition_level
                and kind.id in kinds
            ):
                return position, Leaf(kind, number, width, bool(column.max_definition_level))
        return None


class Footer:
    """A footer as our own decoder reads it: in 12 µs for a small file, where pyarrow takes 90."""

    def __init__(self, file: OpenFile, content: bytes) -> None:
        guess = min(len(content) // _SMALLEST_CHUNK_BYTES + 1, 1 << 16)
        table = _FILE_METADATA.read(np.frombuffer(bytearray(content), np.uint8), guess)
        expect(len(table))
        whole = table[0].tolist()
        expect(0 < whole[_SCHEMA_END] < whole[_GROUPS_END])
        self.columns = _columns_of(content[: whole[_SCHEMA_END]], content[whole[_GROUPS_END] :])
        expect((len(table) - 1) % (1 + self.columns.leaf_count) == 0)
        self._file, self._groups = (
            file,
            table[1:].reshape(-1, 1 + self.columns.leaf_count, table.shape[1]),
        )
        self._content, self.has_column_orders = content, whole[_ORDERS_END] != ABSENT
        groups = self._groups[:, 0, : _ROWS + 1].tolist()
        self.group_rows: list[int] = [group[_ROWS] for group in groups]
        expect(all(group[KIND] == _ROW_GROUP_KIND and group[_ROWS] >= 0 for group in groups))
        expect(sum(self.group_rows) == whole[_ROWS])

    def size_of(self, group: int, positions: list[int]) -> int:
        """The bytes of some chunks, once decompressed."""
        return sum(max(self._groups.item(group, 1 + position, _SIZE), 0) for position in positions)

    def byte_range(self, group: int, position: int) -> range:
        """Empty unless the chunk lies in this file."""
        return self._range_of(self._groups[group, 1 + position].tolist())

    def _range_of(self, fields: list[int]) -> range:
        start, length = fields[_DATA_START], fields[_LENGTH]
        if 0 < fields[_DICTIONARY_START] < start:
            start = fields[_DICTIONARY_START]
        is_here = fields[_ELSEWHERE] == ABSENT and 0 < start < start + length <= self._file.size
        return range(start, start + length) if is_here else range(0)

    def chunk(self, group: int, position: int, leaf: Leaf) -> Chunk | None:
        """None unless it lies in this file, and agrees with the schema and with its row group."""
        fields = self._groups[group, 1 + position].tolist()
        place, rows = self._range_of(fields), fields[_ROWS]
        if place and rows == self.group_rows[group] and fields[_TYPE] == leaf.physical_type:
            return Chunk(self._file, place.start, len(place), rows, fields[_CODEC])
        return None

    def statistics(self, position: int) -> list[ChunkStatistics]:
        """Those of one column, for each row group."""

        def ends(low: int, high: int) -> tuple[bytes, ...]:
            if ABSENT in (low, high):
                return ()
            return bytes_at(self._content, low), bytes_at(self._content, high)

        chunks = self._groups[:, 1 + position, _NULLS:].tolist()
        return [
            ChunkStatistics(rows, nulls, ends(low, high), ends(old_low, old_high))
            for rows, (nulls, low, high, old_low, old_high) in zip(
                self.group_rows, chunks, strict=True
            )
        ]


def read_footer(file: OpenFile) -> bytes | None:
    """The footer's bytes. None if the file does not end as an unencrypted Parquet file does."""
    tail = file.tail
    length = int.from_bytes(tail[-8:-4], "little") + 8
    if not tail.endswith(MAGIC) or length > file.size:
        return None
    return (tail if length <= len(tail) else file.read(file.size - length, length))[-length:-8]


def without_pages(footer: bytes) -> pq.ParquetFile:
    """pyarrow's view of a footer."""
    content = b"".join([MAGIC, footer, len(footer).to_bytes(4, "little"), MAGIC])
    return pq.ParquetFile(pa.BufferReader(content))


@functools.lru_cache(maxsize=8)
def _columns_of(before_rows: bytes, after_groups: bytes) -> Columns:
    return Columns(without_pages(before_rows + _NO_ROWS_AND_NO_GROUPS + after_groups))
