"""What every way of hashing shares: chunks, and the Arrow layouts that only point at values."""

from abc import ABC, abstractmethod
from threading import Lock
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import (
    Column,
    chunks_of,
    either,
    from_numpy,
    members_at,
    nulls_of,
    runs_at,
    values_of,
)
from dfsketch._base.checks import checked_codes


class Hashed(NamedTuple):
    """A hash for each row, and the rows that have none (None if all have one)."""

    hashes: Array
    missing: Array | None


class Hasher(ABC):
    """Hashes the slices of one column, on any thread."""

    def __init__(self) -> None:
        self._dictionaries: dict[tuple[int, ...], tuple[pa.Array, Hashed]] = {}
        self._lock = Lock()

    @abstractmethod
    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        """Hash an array that holds its values directly, `depth` levels into a nested value."""

    def hash_column(self, column: Column) -> Hashed:
        parts = [self.hash_array(chunk) for chunk in chunks_of(column)]
        return concat_hashed(parts)

    def hash_array(self, array: pa.Array, depth: int = 0) -> Hashed:
        if isinstance(array, pa.NullArray):
            return _all_missing(len(array))
        if isinstance(array, pa.DictionaryArray):
            return self._hash_dictionary(array, depth)
        if isinstance(array, pa.UnionArray):
            return self._hash_union(array, depth)
        if isinstance(array, pa.RunEndEncodedArray):
            return self._hash_rows(array.values, runs_at(array, np.arange(len(array))), depth)
        return self.hash_plain(array, depth)

    def _hash_dictionary(self, array: pa.Array, depth: int) -> Hashed:
        labels, nulls = array.dictionary, nulls_of(array.indices)
        if len(labels) == 0:
            return _all_missing(len(array))
        checked_codes(array)
        codes = values_of(array.indices)
        if len(labels) > 16 * len(array) and len(array) < 4096:
            # One small group of a large categorical should not pay for every label.
            hashes, missing = self._hash_rows(labels, codes.clip(0, len(labels) - 1), depth)
        else:
            hashes, missing = _pick(self._hash_labels(labels, depth), codes)
        return Hashed(hashes, either(missing, nulls))

    def _hash_labels(self, labels: pa.Array, depth: int) -> Hashed:
        stored = getattr(labels.type, "storage_type", labels.type)
        if stored.num_fields or pa.types.is_dictionary(stored):  # Their buffers are not all.
            return self.hash_array(labels, depth)
        buffers = (buffer.address if buffer else 0 for buffer in labels.buffers())
        place = (labels.offset, len(labels), *buffers)
        with self._lock:
            known = self._dictionaries.get(place)
            if known is None or known[0].type != labels.type:
                # Holding the labels keeps their addresses from being reused.
                known = self._dictionaries[place] = labels, self.hash_array(labels, depth)
            return known[1]

    def _hash_union(self, array: pa.Array, depth: int) -> Hashed:
        hashes, missing = np.empty(len(array), np.uint64), np.zeros(len(array), np.bool_)
        for chosen, member, rows in members_at(array, np.arange(len(array))):
            part = self._hash_rows(member, rows, depth)
            hashes[chosen] = part.hashes
            if part.missing is not None:
                missing[chosen] = part.missing
        return Hashed(hashes, missing)

    def _hash_rows(self, array: pa.Array, rows: Array, depth: int) -> Hashed:
        if len(rows) == 0:
            return _all_missing(0)
        first, last = int(rows.min()), int(rows.max())
        if last - first > 4 * len(rows) and not _has_views(array.type):
            return self.hash_array(array.take(from_numpy(rows)), depth)
        return _pick(self.hash_array(array.slice(first, last - first + 1), depth), rows - first)


def dtype_name(kind: pa.DataType) -> str:
    return str(getattr(kind, "extension_name", kind)).removeprefix("dfsketch.")


def concat_hashed(parts: list[Hashed]) -> Hashed:
    if len(parts) == 1:
        return parts[0]
    hashes = np.concatenate([part.hashes for part in parts])
    if all(part.missing is None for part in parts):
        return Hashed(hashes, None)
    masks = [np.zeros(len(part), "?") if mask is None else mask for part, mask in parts]
    return Hashed(hashes, np.concatenate(masks))


def _has_views(kind: pa.DataType) -> bool:
    """Arrow cannot `take` from string views."""
    return "_view" in str(kind)


def _all_missing(count: int) -> Hashed:
    return Hashed(np.zeros(count, np.uint64), np.ones(count, np.bool_))


def _pick(hashed: Hashed, rows: Array) -> Hashed:
    # Clipping covers the arbitrary codes of null rows.
    missing = None if hashed.missing is None else hashed.missing.take(rows, mode="clip")
    return Hashed(hashed.hashes.take(rows, mode="clip"), missing)
