"""What every way of hashing shares: chunks, and the Arrow layouts that only point at values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array, Word
from dfsketch._base.arrow import (
    Column,
    chunks_of,
    either,
    from_numpy,
    members_at,
    nulls_of,
    runs_at,
)
from dfsketch._base.dictionaries import codes_of, place_in_memory, require_valid_codes, take

_NESTED_DICTIONARIES = 16  # The most that stay hashed, for the fields of one nested value.


class Hashed(NamedTuple):
    """A hash for each row, and the rows that have none (None if all have one)."""

    hashes: Array
    missing: Array | None

    def filled(self, item: Word) -> Array:
        """The hashes, changed in place so that the missing rows have this one."""
        if self.missing is not None:
            np.putmask(self.hashes, self.missing, item)
        return self.hashes


class Hasher(ABC):
    """Hashes the slices of one column, on any thread."""

    dtype: type = np.uint64

    def __init__(self) -> None:
        # Holding a dictionary keeps another from taking its place in memory.
        self._dictionaries: dict[object, tuple[pa.Array, Hashed]] = {}

    @abstractmethod
    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        """Hash an array that holds its values directly, `depth` levels into a nested value."""

    def hash_column(self, column: Column) -> Hashed:
        parts = [self.hash_array(chunk) for chunk in chunks_of(column)]
        return concat_hashed(parts)

    def hash_array(self, array: pa.Array, depth: int = 0) -> Hashed:
        if isinstance(array, pa.NullArray):
            return self._all_missing(len(array))
        if isinstance(array, pa.DictionaryArray):
            return self._hash_dictionary(array, depth)
        if isinstance(array, pa.UnionArray):
            return self._hash_union(array, depth)
        if isinstance(array, pa.RunEndEncodedArray):
            return self._hash_rows(array.values, runs_at(array, np.arange(len(array))), depth)
        return self.hash_plain(array, depth)

    def _hash_dictionary(self, array: pa.Array, depth: int) -> Hashed:
        labels, codes = array.dictionary, codes_of(array)
        if len(labels) == 0 or len(codes) == 0:
            return self._all_missing(len(array))
        if len(labels) > 16 * len(array) and len(array) < 4096:
            # One small group of a large categorical should not pay for every label.
            require_valid_codes(array)
            hashes, missing = self._hash_rows(labels, codes, depth)
        else:
            hashes, missing = _pick(self._hash_labels(labels, depth), codes)
        return Hashed(hashes, either(missing, nulls_of(array)))

    def _hash_labels(self, labels: pa.Array, depth: int) -> Hashed:
        """The slices of a column share a dictionary, which is hashed once."""
        if (place := place_in_memory(labels)) is None:
            return self.hash_array(labels, depth)
        known = self._dictionaries.get(place)
        if known is None:
            if depth == 0 or len(self._dictionaries) == _NESTED_DICTIONARIES:
                self._dictionaries.clear()
            known = self._dictionaries[place] = labels, self.hash_array(labels, depth)
        return known[1]

    def _all_missing(self, count: int) -> Hashed:
        return Hashed(np.zeros(count, self.dtype), np.ones(count, np.bool_))

    def _hash_union(self, array: pa.Array, depth: int) -> Hashed:
        hashes: Array = np.empty(len(array), self.dtype)
        missing = np.zeros(len(array), np.bool_)
        for chosen, member, rows in members_at(array, np.arange(len(array))):
            part = self._hash_rows(member, rows, depth)
            hashes[chosen] = part.hashes
            if part.missing is not None:
                missing[chosen] = part.missing
        return Hashed(hashes, missing)

    def _hash_rows(self, array: pa.Array, rows: Array, depth: int) -> Hashed:
        if len(rows) == 0:
            return self._all_missing(0)
        first, last = int(rows.min()), int(rows.max())
        if last - first > 4 * len(rows) and not _has_views(array.type):
            return self.hash_array(array.take(from_numpy(rows)), depth)
        return _pick(self.hash_array(array.slice(first, last - first + 1), depth), rows - first)


class Tokenizer(Hasher):
    """Cuts another hasher's results to 32 bits, a dictionary's before its rows pick from them."""

    dtype = np.uint32

    def __init__(self, hasher: Hasher, to_tokens: Callable[[Array], Array]) -> None:
        super().__init__()
        self._hasher, self._to_tokens = hasher, to_tokens

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        hashes, missing = self._hasher.hash_plain(array, depth)
        return Hashed(self._to_tokens(hashes), missing)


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


def _pick(hashed: Hashed, rows: Array) -> Hashed:
    hashes = take(hashed.hashes, rows)
    return Hashed(hashes, None if hashed.missing is None else hashed.missing.take(rows))
