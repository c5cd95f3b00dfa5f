"""Group rows by the exact values of their key columns. A missing key is a group."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, Array, frozen
from dfsketch._base.arrow import Column
from dfsketch._base.buffers import scratch
from dfsketch._base.dictionaries import codes_of, flag_used, place_in_memory, take
from dfsketch._base.jit import kernel
from dfsketch._base.threads import PerThread
from dfsketch._engine.keys.string_numbers import StringNumbers
from dfsketch._engine.keys.word_numbers import WordNumbers, fits_direct_table
from dfsketch._engine.morsels import BATCH_ROWS, Groups, morsels_of
from dfsketch._hashing.extensions import fields_of


class KeyNumbers:
    """Numbers the combinations of some key columns, on any thread.

    Each column is numbered by itself. The numbers so far and those of the next column then pair
    up in one word, and the pairs are numbered in turn.
    """

    def __init__(self, kinds: Sequence[pa.DataType]) -> None:
        self._columns = list(map(_column_numbers, kinds))
        self._pairs = [WordNumbers(are_pairs=True) for _ in kinds[1:]]

    def __len__(self) -> int:
        return len(self._pairs[-1] if self._pairs else self._columns[0])

    def number(self, columns: Sequence[pa.Array]) -> Groups:
        numbers = self._columns[0].number(columns[0])
        for pairs, inner, column in zip(self._pairs, self._columns[1:], columns[1:], strict=True):
            words = scratch(len(numbers), np.int64)
            _pair_up(numbers, inner.number(column), words)
            numbers = pairs.number(words)
        return Groups(frozen(numbers), len(self))

    def keys(self) -> list[pa.Array]:
        """Each group's key, as one array for each column."""
        keys = [self._columns[0].labels()]
        for pairs, column in zip(self._pairs, self._columns[1:], strict=True):
            outer, inner = map(arrow.from_numpy, np.divmod(pairs.words(), 1 << 32))
            keys = [*(key.take(outer) for key in keys), column.labels().take(inner)]
        return keys

    def order(self) -> Array:
        """`key_order(self.keys())`, from each column's own order."""
        order = key_order([self._columns[0].labels()])
        for pairs, column in zip(self._pairs, self._columns[1:], strict=True):
            outer, inner = np.divmod(pairs.words(), 1 << 32)
            inner_ranks = _ranks_of(key_order([column.labels()]))
            order = _order_of_distinct(_ranks_of(order)[outer] * len(column) + inner_ranks[inner])
        return order


def group_rows(columns: list[Column]) -> tuple[Groups, list[pa.Array]]:
    """The groups of whole columns, in the order of their keys, and those keys."""
    numbers = KeyNumbers([column.type for column in columns])
    parts = [
        numbers.number(list(batch.columns.values())).codes
        for morsel in morsels_of(dict(enumerate(columns)), len(columns[0]))
        for batch in morsel.batches(BATCH_ROWS)
    ]
    order = numbers.order()
    keys = [key.take(arrow.from_numpy(order)) for key in numbers.keys()]  # noqa: SIM118
    return Groups(_ranks_of(order)[np.concatenate(parts)], len(numbers)), keys


def key_order(keys: list[pa.Array]) -> Array:
    """The order that sorts distinct keys, missing ones last."""
    first = keys[0]
    is_signed = pa.types.is_signed_integer(first.type) or pa.types.is_temporal(first.type)
    if len(keys) == 1 and is_signed and not first.null_count:
        return _order_of_distinct(arrow.integers_of(first))
    columns = [column for key in keys for column in _sortable(key)]
    table = pa.Table.from_arrays(columns, [str(position) for position in range(len(columns))])
    order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names])
    return arrow.values_of(order).astype(np.int64)


def _order_of_distinct(words: Array) -> Array:
    """Integers that lie close together need no sort: each goes to its own place."""
    lowest, highest = (int(words.min()), int(words.max())) if len(words) else (0, 0)
    if not fits_direct_table(highest - lowest + 1, len(words)):
        return np.argsort(words)
    rows = np.full(highest - lowest + 1, -1, np.int32)
    rows[words.astype(np.int64, copy=False) - lowest] = np.arange(len(words), dtype=np.int32)
    return rows[rows >= 0].astype(np.int64)


def _ranks_of(order: Array) -> Array:
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks


def _sortable(key: pa.Array) -> list[pa.Array]:
    key = getattr(key, "storage", key)
    if not pa.types.is_struct(key.type):
        return [key]
    return [key.is_null(), *(column for field in key.flatten() for column in _sortable(field))]


def key_type(kind: pa.DataType) -> pa.DataType:
    """The type in which keys come back. Columns that agree in it can share their numbers."""
    if isinstance(kind, pa.DictionaryType):
        return key_type(kind.value_type)
    if kind.id in arrow.TEXT_TYPES:
        return pa.large_string()
    if kind.id in arrow.BINARY_TYPES:
        return pa.large_binary()
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return pa.float64() if pa.types.is_floating(kind) else kind


def _column_numbers(kind: pa.DataType) -> _ColumnNumbers:
    kind = key_type(kind)
    if isinstance(kind, pa.BaseExtensionType):
        return _Extensions(kind)
    if pa.types.is_struct(kind):
        return _Structs(kind)
    if kind in (pa.large_string(), pa.large_binary()) or pa.types.is_decimal(kind):
        return _Strings(kind)
    if pa.types.is_null(kind) or (pa.types.is_primitive(kind) and kind.bit_width <= 64):
        return _Words(kind)
    raise TypeError(f"cannot group by a column of dtype {kind}")


@dataclass
class _Translation:
    """The numbers of a dictionary's labels. Labels that no row uses must not become groups."""

    place: Hashable | None = None
    labels: pa.Array = None  # Holding them keeps another dictionary from taking their place.
    numbers: Array | None = None  # -1 for a label that has not been used yet.
    is_complete: bool = False


class _ColumnNumbers(ABC):
    def __init__(self, kind: pa.DataType) -> None:
        self._kind = kind
        self._translations = PerThread(_Translation)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def labels(self) -> pa.Array:
        """The value of each number."""

    @abstractmethod
    def _number_plain(self, values: pa.Array) -> Array: ...

    def number(self, values: pa.Array) -> Array:
        if not isinstance(values, pa.DictionaryArray):
            return self._number_plain(values)
        codes, nulls, labels = codes_of(values), arrow.nulls_of(values), values.dictionary
        numbers = scratch(len(values), np.int32)
        if len(codes):
            numbers = take(self._translate(labels, codes), codes)
        if nulls is not None:
            np.putmask(numbers, nulls, self.number(pa.nulls(1, labels.type))[0])
        return numbers

    def _translate(self, labels: pa.Array, codes: Array) -> Array:
        known, place = self._translations.get(), place_in_memory(labels)
        if known.numbers is None or place is None or place != known.place:
            known.place, known.labels, known.is_complete = place, labels, False
            known.numbers = np.full(len(labels), -1, np.int32)
        if not known.is_complete:
            is_used = np.zeros(len(labels) + 1, np.bool_)
            if flag_used(codes, is_used):
                known.numbers, known.is_complete = self.number(labels), True
            elif len(new := np.flatnonzero(is_used[:-1] & (known.numbers < 0))):
                known.numbers[new] = self.number(arrow.take(labels, new))
                known.is_complete = known.numbers.min() >= 0
        return known.numbers


class _Words(_ColumnNumbers):
    """Integers, times, booleans and floats: all that fit in 64 bits."""

    def __init__(self, kind: pa.DataType) -> None:
        super().__init__(kind)
        self._words = WordNumbers()

    def __len__(self) -> int:
        return len(self._words)

    def _number_plain(self, values: pa.Array) -> Array:
        missing = arrow.nulls_of(values)
        if isinstance(values, pa.FloatingPointArray):
            with np.errstate(invalid="ignore"):  # Null rows may hold signalling NaNs.
                floats = np.add(arrow.values_of(values), 0.0, dtype=np.float64)  # No -0.0.
            return self._words.number(
                floats.view(np.int64), arrow.either(missing, floats != floats)
            )
        if isinstance(values, pa.NullArray):
            words = np.zeros(len(values), np.int64)
        else:
            is_boolean = isinstance(values, pa.BooleanArray)
            words = arrow.booleans_of(values) if is_boolean else arrow.integers_of(values)
        if words.dtype != np.int64:
            words, narrow = scratch(len(words), np.int64), words
            np.copyto(words, narrow)
        return self._words.number(words, missing)

    def labels(self) -> pa.Array:
        kind, words = self._kind, self._words.words()
        if pa.types.is_null(kind):
            return pa.nulls(len(words))
        dtype = "?" if pa.types.is_boolean(kind) else f"i{kind.byte_width}"
        is_null = np.arange(len(words)) == self._words.null_number
        return arrow.from_numpy(words.astype(dtype), is_null, kind)


class _Strings(_ColumnNumbers):
    """Text, bytes, and decimals by their bytes."""

    def __init__(self, kind: pa.DataType) -> None:
        super().__init__(kind)
        self._strings = StringNumbers()

    def __len__(self) -> int:
        return len(self._strings.hashes)

    def _number_plain(self, values: pa.Array) -> Array:
        if pa.types.is_decimal(self._kind):
            values = values.cast(self._kind).view(pa.binary(self._kind.byte_width))
        return self._strings.number(values)

    def labels(self) -> pa.Array:
        strings = self._strings.strings()
        if pa.types.is_decimal(self._kind):
            strings = strings.cast(pa.binary(self._kind.byte_width))
        return strings.view(self._kind)


class _Extensions(_ColumnNumbers):
    def __init__(self, kind: pa.DataType) -> None:
        super().__init__(kind)
        self._storage = _column_numbers(kind.storage_type)

    def __len__(self) -> int:
        return len(self._storage)

    def _number_plain(self, values: pa.Array) -> Array:
        return self._storage.number(values.storage)

    def labels(self) -> pa.Array:
        labels, stored = self._storage.labels(), self._kind.storage_type
        if stored.id in arrow.VIEW_TYPES:  # Arrow can neither sort nor pick those.
            return labels
        return self._kind.wrap_array(labels.cast(stored))


class _Structs(_ColumnNumbers):
    """A struct is a key of several columns: whether it is null, and its fields."""

    def __init__(self, kind: pa.DataType) -> None:
        super().__init__(kind)
        self._fields = KeyNumbers([part.type for part in self._parts(pa.nulls(0, kind))])

    def __len__(self) -> int:
        return len(self._fields)

    def _number_plain(self, values: pa.Array) -> Array:
        return self._fields.number(self._parts(values)).codes.copy()

    def labels(self) -> pa.Array:
        is_null, *fields = self._fields.keys()
        return pa.StructArray.from_arrays(
            fields, [field.name for field in self._kind], mask=is_null
        )

    @staticmethod
    def _parts(structs: pa.Array) -> list[pa.Array]:
        return [structs.is_null(), *fields_of(structs)]


@kernel
def _pair_up(outer: Array, inner: Array, words: Array) -> None:
    for row in range(len(words)):
        words[row] = I64(outer[row]) << 32 | inner[row]
