"""Byte strings by address, so that they can be picked and reordered without copying."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from dfsketch._base.arrays import Array, address_of, offsets_of
from dfsketch._base.intrinsics import bytes_at, copy_bytes
from dfsketch._base.jit import kernel


class Spans:
    """Many byte strings. `owners` keeps alive the memory that the addresses point into."""

    __slots__ = ("addresses", "lengths", "owners")

    def __init__(self, addresses: Array, lengths: Array, owners: tuple[object, ...]) -> None:
        self.addresses = addresses
        self.lengths = lengths
        self.owners = owners

    @classmethod
    def empty(cls, count: int, *owners: object) -> Spans:
        return cls(np.zeros(count, np.int64), np.zeros(count, np.int64), owners)

    @classmethod
    def of_bytes(cls, *strings: bytes) -> Spans:
        addresses = np.array([pa.py_buffer(string).address for string in strings], np.int64)
        return cls(addresses, np.array(list(map(len, strings)), np.int64), (strings,))

    @classmethod
    def of_rows(cls, matrix: Array) -> Spans:
        """The rows of a matrix whose last axis is contiguous."""
        addresses = np.arange(len(matrix)) * matrix.strides[0] + address_of(matrix)
        return cls(addresses, np.full(len(matrix), matrix.shape[1] * matrix.itemsize), (matrix,))

    @classmethod
    def of_packed(cls, data: Array, offsets: Array) -> Spans:
        return cls(offsets[:-1] + address_of(data), np.diff(offsets), (data,))

    @classmethod
    def allocate(cls, lengths: Array) -> Spans:
        """Zeroed spans for a kernel to fill."""
        offsets = offsets_of(lengths)
        return cls.of_packed(np.zeros(offsets[-1], np.uint8), offsets)

    @classmethod
    def concat(cls, parts: Sequence[Spans]) -> Spans:
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls.empty(0)
        return cls(
            np.concatenate([part.addresses for part in parts]),
            np.concatenate([part.lengths for part in parts]),
            _owners_of(parts),
        )

    @classmethod
    def assemble(cls, count: int, parts: Sequence[tuple[Array | slice, Spans]]) -> Spans:
        """Place each part at its rows; the other rows are empty."""
        whole = cls.empty(count, *_owners_of([part for _, part in parts]))
        for rows, part in parts:
            whole.addresses[rows] = part.addresses
            whole.lengths[rows] = part.lengths
        return whole

    @classmethod
    def join(cls, *columns: Spans) -> Spans:
        """Concatenate the columns' spans row by row, into new memory."""
        joined = cls.allocate(np.sum([column.lengths for column in columns], axis=0))
        targets = joined.addresses.copy()
        for column in columns:
            column.copy_to(targets)
            targets += column.lengths
        return joined

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, rows: Array | slice) -> Spans:
        return Spans(self.addresses[rows], self.lengths[rows], self.owners)

    def __reduce__(self) -> tuple[object, ...]:
        return Spans.of_packed, self.pack()

    def first(self, count: int | Array) -> Spans:
        """The first `count` bytes of each span, or all that it has."""
        return Spans(self.addresses, np.minimum(self.lengths, count), self.owners)

    def skip(self, count: int | Array) -> Spans:
        """The spans without their first `count` bytes."""
        return Spans(self.addresses + count, np.maximum(self.lengths - count, 0), self.owners)

    def keep(self, kept: Array) -> Spans:
        """The spans, emptied where `kept` is false."""
        return Spans(self.addresses, self.lengths * kept, self.owners)

    def byte(self, position: int) -> Array:
        """One byte of each span; -1 where the span is too short."""
        found = np.empty(len(self), np.int16)
        _read_byte(self.addresses, self.lengths, position, found)
        return found

    def pack(self) -> tuple[Array, Array]:
        """A contiguous copy, and the offsets of the spans in it."""
        offsets = offsets_of(self.lengths)
        data = np.empty(offsets[-1], np.uint8)
        self.copy_to(offsets[:-1] + address_of(data))
        return data, offsets

    def to_matrix(self, dtype: DTypeLike, width: int) -> Array:
        """A row for each span, padded with zeros. No span may be longer than a row."""
        matrix = np.zeros((len(self), width), dtype)
        self.copy_to(Spans.of_rows(matrix).addresses)
        return matrix

    def copy_to(self, targets: Array) -> None:
        _copy(self.addresses, self.lengths, targets)

    def copy(self) -> Spans:
        return Spans.of_packed(*self.pack())

    def to_bytes(self) -> bytes:
        return self.pack()[0].tobytes()


def _owners_of(parts: Sequence[Spans]) -> tuple[object, ...]:
    return tuple({id(owner): owner for part in parts for owner in part.owners}.values())


@kernel
def _read_byte(addresses: Array, lengths: Array, position: int, found: Array) -> None:
    for row in range(len(found)):
        found[row] = -1
        if position < lengths[row]:
            found[row] = bytes_at(addresses[row], lengths[row])[position]


@kernel
def _copy(addresses: Array, lengths: Array, targets: Array) -> None:
    for row in range(len(lengths)):
        copy_bytes(targets[row], addresses[row], lengths[row])
