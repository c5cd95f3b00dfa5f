"""Hashed rows, read a slice at a time so that they stay in cache."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array, writable
from dfsketch._base.arrow import (
    TEXT_TYPES,
    Column,
    as_column,
    chunks_of,
    either,
    nulls_of,
    values_of,
)
from dfsketch._base.checks import checked_codes, require_length
from dfsketch._base.picking import as_int32, take, without
from dfsketch._base.threads import even_slices
from dfsketch._hashing.hasher import Hashed, concat_hashed
from dfsketch._states.family import UNWEIGHTED, Family, Runs
from dfsketch._values.tagged import Tagged
from dfsketch._values.value_writer import write_values

SLICE_ROWS = 1 << 17


class Groups(NamedTuple):
    """Each row's group, from 0 up to `size`, in any integer dtype. -1 leaves the row out."""

    codes: Array
    size: int
    may_skip: bool = True

    @classmethod
    def single(cls, rows: int) -> Groups:
        return cls(np.zeros(rows, np.int8), 1)

    def read(self, part: slice) -> Array:
        return as_int32(self.codes[part])


class Rows(NamedTuple):
    length: int
    read: Callable[[slice], Hashed]
    weights: Array
    values: Column | None = None  # What `read` hashes.
    edges: Array = np.empty(0, np.int64)  # Where its chunks end.

    @classmethod
    def of(cls, family: Family, column: Column, dropna: bool, weights: Array | None) -> Rows:
        hash_column, length = family.reader(dropna), len(column)
        is_coded = pa.types.is_dictionary(column.type) and length > SLICE_ROWS
        if is_coded and dropna and family.item_dtype is np.uint32:
            hash_column = _by_labels(hash_column)

        def read(part: slice) -> Hashed:
            size = part.stop - part.start
            return hash_column(column if size == length else column.slice(part.start, size))

        edges = np.cumsum([len(chunk) for chunk in column.chunks]) if length > SLICE_ROWS else ()
        return cls(length, read, _checked(weights, length), column, np.asarray(edges, np.int64))

    @classmethod
    def of_items(cls, items: Column, weights: Array | None) -> Rows:
        """Rows that a family's reader has hashed already."""

        def read(part: slice) -> Hashed:
            chunks = chunks_of(items.slice(part.start, part.stop - part.start))
            parts = [Hashed(values_of(chunk), nulls_of(chunk)) for chunk in chunks]
            hashes, missing = concat_hashed(parts)
            return Hashed(writable(hashes), missing)

        return cls(len(items), read, _checked(weights, len(items)))

    def slices(self, size: int, within: slice | None = None) -> list[slice]:
        """Slices of at most `size` rows that, to spare a copy, do not straddle large chunks."""
        start, stop = (within.start, within.stop) if within else (0, self.length)
        edges = [start]
        for edge in self.edges[(self.edges > start) & (self.edges < stop)].tolist():
            edges += [edge] if edge - edges[-1] >= size // 4 else []
        return [
            slice(first + part.start, first + part.stop)
            for first, last in pairwise([*edges, stop])
            for part in even_slices(last - first, size)
        ]

    def runs(self, bounds: Array) -> Runs:
        """The rows between consecutive bounds, without those that have no value."""
        part = slice(int(bounds[0]), int(bounds[-1]))
        (items, missing), weights, offsets = self.read(part), self.weights[part], bounds - bounds[0]
        if missing is not None:
            items, weights = without(items, missing), without(weights, missing)
            if len(offsets) == 2:
                offsets[1] = len(items)
            else:
                offsets -= np.searchsorted(missing.nonzero()[0], offsets)

        def values_at(positions: Array) -> Tagged:
            rows = positions if missing is None else (~missing).nonzero()[0][positions]
            return write_values(self.values, part.start + rows)

        return Runs(items, weights, offsets, values_at)


def _by_labels(read: Callable[[Column], Hashed]) -> Callable[[Column], Hashed]:
    """Read a dictionary's labels once, and pick each row's 32-bit item from theirs."""
    known: dict[tuple[int, ...], tuple[pa.Array, Hashed]] = {}

    def read_chunk(chunk: pa.Array) -> Hashed:
        labels = chunk.dictionary
        if not len(labels) or labels.null_count or not _is_flat(labels.type):
            return read(as_column(chunk))
        checked_codes(chunk)
        place = (labels.offset, len(labels), *(own.address for own in labels.buffers() if own))
        if place not in known:
            known[place] = labels, read(as_column(labels))  # Holding them keeps the addresses.
        (items, skipped), codes = known[place][1], values_of(chunk.indices)
        missing = None if skipped is None else skipped.take(codes, mode="clip")
        return Hashed(take(items, codes), either(missing, nulls_of(chunk)))

    return lambda column: concat_hashed(list(map(read_chunk, chunks_of(column))))


def _is_flat(kind: pa.DataType) -> bool:
    return kind.id in TEXT_TYPES or pa.types.is_primitive(kind) or pa.types.is_decimal(kind)


def _checked(weights: Array | None, rows: int) -> Array:
    if weights is None:
        return UNWEIGHTED
    require_length(rows, "weights", weights)
    return weights
