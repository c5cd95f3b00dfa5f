"""Where the column chunks of Parquet files lie, and what their values are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import TEXT_TYPES, value_type
from dfsketch._base.spans import Spans
from dfsketch._parquet.declining import Declined, expect
from dfsketch._parquet.thrift import ABSENT, Records

_MAGIC = b"PAR1"
_TAIL_BYTES = 1 << 13
_FILE = Records((), schema_end=[(2,)], rows=[(3,)], groups_end=[(4,)])
_CHUNK = Records(
    (4, 1),
    elsewhere=[(4, 1, 1), (4, 1, 8)],  # In another file, or encrypted.
    codec=[(4, 1, 3, 4)],
    rows=[(4, 1, 3, 5)],
    size=[(4, 1, 3, 6)],
    length=[(4, 1, 3, 7)],
    data_start=[(4, 1, 3, 9)],
    dictionary_start=[(4, 1, 3, 11)],
)
_DECIMAL = pa.decimal128(1)
_NARROW = [getattr(pa, f"{sign}int{bits}")() for sign in ("", "u") for bits in (8, 16, 32)]
_ARROW_TYPES = {
    "INT32": {kind.id for kind in (*_NARROW, pa.date32(), _DECIMAL)},
    "INT64": {kind.id for kind in (pa.int64(), pa.uint64(), pa.timestamp("s"), _DECIMAL)},
    "FLOAT": {pa.float32().id},
    "DOUBLE": {pa.float64().id},
    "BYTE_ARRAY": {*TEXT_TYPES, pa.binary().id, pa.large_binary().id, pa.binary_view().id},
    "FIXED_LEN_BYTE_ARRAY": {_DECIMAL.id},
}


class Leaf(NamedTuple):
    """A column that the decoder can read."""

    position: int
    kind: pa.DataType
    physical_type: str
    fixed_length: int
    is_optional: bool


class Chunks(NamedTuple):
    """One column in each row group of some files."""

    files: Array
    starts: Array
    lengths: Array
    sizes: Array  # Once decompressed.
    rows: Array
    codecs: Array

    def take(self, groups: slice | Array) -> Chunks:
        return Chunks(*(field[groups] for field in self))


class Outline(NamedTuple):
    leaves: dict[str, Leaf]  # Those wanted columns that are flat and of a common type.
    names: list[str]
    leaf_count: int

    @classmethod
    def of(cls, file: pq.ParquetFile, wanted: list[str]) -> Outline:
        schema, leaves = file.schema_arrow, {}
        for position, column in enumerate(file.schema):
            name = column.path
            is_flat = name == column.name and not column.max_repetition_level
            if name in wanted and is_flat and schema.names.count(name) == 1:
                field, physical = schema.field(name), column.physical_type
                kind, is_optional = value_type(field.type), bool(column.max_definition_level)
                is_plain = b"ARROW:extension:name" not in (field.metadata or {})
                is_plain &= not getattr(field.type, "ordered", False) and column.length <= 16
                if is_plain and kind.id in _ARROW_TYPES.get(physical, ()):
                    leaves[name] = Leaf(position, kind, physical, column.length, is_optional)
        return cls(leaves, schema.names, len(file.schema))


class Footers:
    def __init__(self, paths: Sequence[str]) -> None:
        self._footers = list(map(_read_footer, paths))
        self._spans = Spans.of_bytes(*self._footers)
        self._files = _FILE.read(self._spans)
        expect(np.array_equal(self._files["source"], np.arange(len(paths))))
        self.rows = self._files["rows"]

    def outline(self, wanted: list[str]) -> Outline:
        """What all the files have alike. Of those that differ only in rows, pyarrow opens one."""
        ends = self._files["schema_end"].tolist(), self._files["groups_end"].tolist()
        models = {
            (footer[:first], footer[last:]): footer
            for footer, first, last in zip(self._footers, *ends, strict=True)
        }
        outlines = [Outline.of(_without_rows(footer), wanted) for footer in models.values()]
        expect(outlines.count(outlines[0]) == len(outlines))
        return outlines[0]

    def chunks(self, outline: Outline) -> dict[str, Chunks]:
        table, found = _CHUNK.read(self._spans), {}
        expect(np.bincount(table["source"]) % outline.leaf_count == 0)
        for name, leaf in outline.leaves.items():
            own = {
                key: values[leaf.position :: outline.leaf_count] for key, values in table.items()
            }
            starts, data_starts = own["dictionary_start"], own["data_start"]
            starts = np.where((starts > 0) & (starts < data_starts), starts, data_starts)
            found[name] = chunks = Chunks(
                own["source"], starts, own["length"], own["size"], own["rows"], own["codec"]
            )
            expect(own["elsewhere"] == ABSENT, np.array(chunks) >= 0)
            expect(np.bincount(chunks.files, chunks.rows, len(self.rows)) == self.rows)
        expect(len({chunks.rows.tobytes() for chunks in found.values()}) == 1)
        return found


def _without_rows(footer: bytes) -> pq.ParquetFile:
    content = b"".join([_MAGIC, footer, len(footer).to_bytes(4, "little"), _MAGIC])
    return pq.ParquetFile(pa.BufferReader(content))


def _read_footer(path: str) -> bytes:
    with pa.OSFile(path) as file:
        size = file.size()
        tail: bytes = file.read_at(min(size, _TAIL_BYTES), max(size - _TAIL_BYTES, 0))
        length = int.from_bytes(tail[-8:-4], "little") + 8
        if not tail.endswith(_MAGIC) or length > size:
            raise Declined
        if length > len(tail):
            tail = file.read_at(length, size - length)
        return tail[-length:-8]
