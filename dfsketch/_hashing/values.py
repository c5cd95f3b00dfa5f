"""The library's own hash: XXH3-64 of each value's canonical bytes. See docs/hashing.md."""

import functools
import json

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, Word
from dfsketch._base.spans import Spans
from dfsketch._hashing import numbers
from dfsketch._hashing.extensions import as_described
from dfsketch._hashing.hasher import Hashed, Hasher
from dfsketch._hashing.kinds import NANOSECONDS, Canonical, Kind, check_nesting, kind_key
from dfsketch._hashing.xxh3 import hash_spans, hash_strings

_LISTS = (pa.ListArray, pa.LargeListArray)
_LIST_VIEWS = (pa.ListViewArray, pa.LargeListViewArray)
_STORED_AS_THEMSELVES = ("arrow.uuid", "arrow.json", "arrow.fixed_shape_tensor")


class ValueHasher(Hasher):
    def __init__(self, seed: int, *, dropna: bool = True) -> None:
        super().__init__()
        self._seed = seed
        self._dropna = dropna

    def hash_column(self, column: arrow.Column) -> Hashed:
        hashed = super().hash_column(column)
        return hashed if self._dropna else Hashed(self._fill_missing(hashed), None)

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        if isinstance(array, pa.FloatingPointArray):
            hashes, nans = numbers.hash_floats(arrow.values_of(array), self._seed)
            return Hashed(hashes, arrow.either(arrow.nulls_of(array), nans))
        if isinstance(array, pa.ExtensionArray):
            return self._hash_extension(array, depth)
        return Hashed(self._hash_present(array, depth), arrow.nulls_of(array))

    def _hash_present(self, array: pa.Array, depth: int) -> Array:
        kind = array.type
        if kind.id in arrow.NUMBER_DTYPES:
            return numbers.hash_integers(arrow.values_of(array), self._key(Kind.INTEGER))
        if kind.id in arrow.TEXT_TYPES:
            return hash_strings(array, self._key(Kind.TEXT))
        if kind.id in arrow.BINARY_TYPES:
            return hash_strings(array, self._key(Kind.BYTES))
        if pa.types.is_boolean(kind):
            return numbers.hash_integers(arrow.booleans_of(array), self._key(Kind.INTEGER))
        if pa.types.is_decimal(kind):
            width = max(kind.byte_width // 8, 1)
            words = arrow.values_of(array, f"i{kind.byte_width // width}", width)
            return numbers.hash_decimals(words.reshape(-1, width), kind.scale, self._seed)
        if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
            time_kind, unit = time_kind_and_unit(kind)
            ticks = arrow.integers_of(array)
            return numbers.hash_integers(ticks, self._key(time_kind), NANOSECONDS[unit])
        if pa.types.is_struct(kind):
            return self._combine(Kind.NESTED, len(array), self._hash_fields(array, depth))
        if isinstance(array, (*_LISTS, *_LIST_VIEWS, pa.FixedSizeListArray)):
            return self._hash_lists(array, depth)
        raise TypeError(f"cannot hash values of dtype {kind}")

    def _hash_extension(self, array: pa.Array, depth: int) -> Hashed:
        kind, storage = array.type, array.storage
        if kind.extension_name in _STORED_AS_THEMSELVES:
            return self.hash_array(storage, depth)
        if kind.extension_name == "arrow.bool8":
            return self.hash_array(storage.cast(pa.bool_()), depth)
        if kind.extension_name == "pandas.period":
            items = [self._hash_present(storage, depth), self._hash_setting(kind, "freq")]
            hashes = self._combine(Kind.PERIOD, len(array), items)
        elif kind.extension_name == "pandas.interval":
            items = [*self._hash_fields(storage, depth), self._hash_setting(kind, "closed")]
            hashes = self._combine(Kind.INTERVAL, len(array), items)
        elif not isinstance(kind, Canonical):
            raise TypeError(f"cannot hash values of dtype {kind}")
        elif pa.types.is_struct(storage.type):
            hashes = self._combine(kind.kind, len(array), self._hash_fields(storage, depth))
        else:
            hashes = hash_strings(storage, self._key(kind.kind))
        return Hashed(hashes, arrow.nulls_of(storage))

    def _hash_setting(self, kind: pa.DataType, name: str) -> Array:
        text = json.loads(kind.__arrow_ext_serialize__())[name]
        return hash_spans(Spans.of_bytes(text.encode()), self._key(Kind.TEXT))

    def _hash_items(self, items: pa.Array, depth: int) -> Array:
        check_nesting(depth + 1)
        return self._fill_missing(self.hash_array(items, depth + 1))

    def _hash_fields(self, array: pa.Array, depth: int) -> list[Array]:
        fields = (as_described(array.field(i), field) for i, field in enumerate(array.type))
        return [self._hash_items(field, depth) for field in fields]

    def _combine(self, kind: Kind, count: int, items: list[Array]) -> Array:
        rows = np.empty((count, len(items)), np.uint64)
        for position, item in enumerate(items):
            rows[:, position] = item
        return hash_spans(Spans.of_rows(rows), self._key(kind))

    def _hash_lists(self, array: pa.Array, depth: int) -> Array:
        starts, sizes = _list_extents(array)
        first, last = (int(starts.min()), int((starts + sizes).max())) if len(array) else (0, 0)
        values = as_described(array.values.slice(first, last - first), array.type.field(0))
        items = self._hash_items(values, depth)
        spans = Spans(items.ctypes.data + 8 * (starts - first), 8 * sizes, (items,))
        return hash_spans(spans, self._key(Kind.NESTED))

    def _fill_missing(self, hashed: Hashed) -> Array:
        return hashed.hashes if hashed.missing is None else hashed.filled(missing_hash(self._seed))

    def _key(self, kind: Kind) -> Array:
        return kind_key(kind, self._seed)


def time_kind_and_unit(kind: pa.DataType) -> tuple[Kind, str]:
    if pa.types.is_date(kind):
        return Kind.NAIVE_INSTANT, "D" if pa.types.is_date32(kind) else "ms"
    if pa.types.is_timestamp(kind):
        return Kind.ZONED_INSTANT if kind.tz else Kind.NAIVE_INSTANT, kind.unit
    return Kind.DURATION if pa.types.is_duration(kind) else Kind.TIME_OF_DAY, kind.unit


def _list_extents(array: pa.Array) -> tuple[Array, Array]:
    """Where each list starts in `array.values`, and its size."""
    if len(array) == 0:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    if isinstance(array, pa.FixedSizeListArray):
        size = array.type.list_size
        return (array.offset + np.arange(len(array))) * size, np.full(len(array), size)
    offsets = arrow.values_of(array.offsets).astype(np.int64)
    if isinstance(array, _LIST_VIEWS):
        return offsets, arrow.values_of(array.sizes).astype(np.int64)
    return offsets[:-1], np.diff(offsets)


@functools.lru_cache(maxsize=64)
def missing_hash(seed: int) -> Word:
    return hash_spans(Spans.empty(1), kind_key(Kind.MISSING, seed))[0]
