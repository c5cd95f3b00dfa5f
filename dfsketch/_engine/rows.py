"""Hashed rows, read a slice at a time so that they stay in cache."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import U64, Array, frozen, scratch, writable
from dfsketch._base.arrow import Column, chunks_of, nulls_of, values_of
from dfsketch._base.checks import require_length
from dfsketch._base.jit import kernel
from dfsketch._hashing.hasher import Hashed, concat_hashed
from dfsketch._sketches.family import UNWEIGHTED, Family

SLICE_ROWS = 1 << 17


class Groups(NamedTuple):
    """Each row's group, from 0 up to `size`, in any integer dtype. -1 leaves the row out."""

    codes: Array
    size: int

    @classmethod
    def single(cls, rows: int) -> Groups:
        return cls(np.zeros(rows, np.int8), 1)

    def read(self, part: slice) -> Array:
        """The codes in the one form that kernels are compiled for."""
        codes = self.codes[part]
        if codes.dtype != np.int32 or not codes.flags.c_contiguous:
            codes = scratch(len(codes), np.int32)
            np.copyto(codes, self.codes[part], casting="unsafe")
        return frozen(codes)


class Rows(NamedTuple):
    length: int
    read: Callable[[slice], Hashed]
    weights: Array
    values: Column | None = None  # What `read` hashes.

    @classmethod
    def of(cls, family: Family, column: Column, dropna: bool, weights: Array | None) -> Rows:
        hash_column, length = family.reader(dropna), len(column)

        def read(part: slice) -> Hashed:
            size = part.stop - part.start
            return hash_column(column if size == length else column.slice(part.start, size))

        return cls(length, read, _checked(weights, length), column)

    @classmethod
    def of_items(cls, items: Column, weights: Array | None) -> Rows:
        """Rows that a family's reader has hashed already."""

        def read(part: slice) -> Hashed:
            chunks = chunks_of(items.slice(part.start, part.stop - part.start))
            parts = [Hashed(values_of(chunk), nulls_of(chunk)) for chunk in chunks]
            hashes, missing = concat_hashed(parts)
            return Hashed(writable(hashes), missing)

        return cls(len(items), read, _checked(weights, len(items)))

    def present(self, part: slice) -> tuple[Array, Array, Array | None]:
        """The items and weights of the rows that have a value, and the rows that have none."""
        items, missing = self.read(part)
        weights = self.weights[part]
        if missing is None:
            return items, weights, None
        return without(items, missing), without(weights, missing), missing


def _checked(weights: Array | None, rows: int) -> Array:
    if weights is None:
        return UNWEIGHTED
    require_length(rows, "weights", weights)
    return weights


def without(values: Array, missing: Array) -> Array:
    if len(values) == 0:
        return values
    kept = scratch(len(values), values.dtype)
    words = f"u{values.itemsize}"  # One compiled form for each width.
    return kept[: _compact(frozen(values.view(words)), missing, kept.view(words))]


def repeat_over(items: Array, missing: Array) -> Array:
    """The same set of items as `without` gives, but faster: a present one fills the gaps."""
    first = missing.argmin()
    if missing[first]:
        return items[:0]
    filled = scratch(len(items), items.dtype)
    _fill(items, missing, items[first], filled)
    return filled


@kernel
def _fill(items: Array, missing: Array, filler: int, filled: Array) -> None:
    for row in range(len(items)):
        item = items[row]
        filled[row] = filler if missing[row] else item


@kernel
def _compact(values: Array, missing: Array, kept: Array) -> int:
    """Unlike a boolean index, this has no branch to mispredict."""
    count = 0
    for row in range(len(values)):
        kept[U64(count)] = values[row]
        count += not missing[row]
    return count
