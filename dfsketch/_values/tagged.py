"""A kept value is a tag and a payload. Neither depends on a dtype's width, unit or storage.

docs/format.md has the layouts.
"""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.spans import Spans

MAX_PAYLOAD = 2**16 - 1
MAX_DIGITS = 76
SIGN_BIT = np.uint64(1 << 63)
TIME = np.dtype([("microseconds", ">u8"), ("nanoseconds", ">u2")])
FIELD = np.dtype([("tag", "u1"), ("length", "<u2")])  # In front of each field of a row.
LONG_INTEGERS = pa.decimal256(MAX_DIGITS, 0)  # Arrow has no wider integer than 64 bits.


class Tag(enum.IntEnum):
    """These numbers are part of the stored format. The payloads of the first few sort as bytes."""

    TEXT = 0
    BYTES = 1
    BOOLEAN = 2
    INTEGER = 3
    FLOAT = 4
    DATE = 5
    NAIVE_INSTANT = 6
    ZONED_INSTANT = 7
    DURATION = 8
    TIME_OF_DAY = 9
    LONG_INTEGER = 10
    DECIMAL = 11
    ROW = 12
    MISSING = 13


@dataclass(slots=True)
class Tagged:
    tags: Array
    payloads: Spans

    @classmethod
    def of(cls, tag: Tag, payloads: Spans) -> Tagged:
        return cls(np.full(len(payloads), tag, np.uint8), payloads)

    @classmethod
    def assemble(cls, count: int, parts: Sequence[tuple[Array, Tagged]]) -> Tagged:
        """Place each part at its rows; the other rows are missing."""
        tags = np.full(count, Tag.MISSING, np.uint8)
        for rows, part in parts:
            tags[rows] = part.tags
        return cls(tags, Spans.assemble(count, [(rows, part.payloads) for rows, part in parts]))

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, rows: Array | slice) -> Tagged:
        return Tagged(self.tags[rows], self.payloads[rows])

    @property
    def sorts_as_bytes(self) -> bool:
        """Whether ordering by tag and then by payload is ordering by value."""
        present = self.tags[self.tags != Tag.MISSING]
        return len(present) == 0 or bool(present.min() == present.max() < Tag.LONG_INTEGER)
