"""Group rows by the exact values of their key columns. A missing key is a group."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of, scratch
from dfsketch._base.arrow import Column
from dfsketch._base.checks import checked_codes, require_length
from dfsketch._base.picking import take
from dfsketch._base.threads import even_slices, parallel_map
from dfsketch._engine.code_table import new_codes
from dfsketch._engine.hashed_rows import SLICE_ROWS, Groups
from dfsketch._engine.integer_codes import encode_integers, without_unused
from dfsketch._engine.text_codes import encode_text
from dfsketch._hashing.extensions import fields_of


class Keyed(NamedTuple):
    """Each row's group, and each group's key as one array for each key column."""

    groups: Groups
    keys: list[pa.Array]


def group_rows(columns: list[Column]) -> Keyed:
    codes, labels = _encode(columns[0])
    keys = [labels]
    for column in columns[1:]:
        require_length(len(codes), "keys", column)
        inner, labels = _encode(column)
        size = max(len(labels), 1)
        codes, count = _pair_codes(codes, inner, len(keys[0]), size), len(keys[0]) * size
        is_dense = count <= len(codes)
        codes, pairs = without_unused(codes, count) if is_dense else encode_integers(codes)
        outer_rows, inner_rows = map(arrow.from_numpy, np.divmod(pairs, size))
        keys = [*(key.take(outer_rows) for key in keys), labels.take(inner_rows)]
    return Keyed(Groups(codes, len(keys[0]), may_skip=False), keys)


def key_order(keys: list[pa.Array]) -> Array:
    """The order that sorts groups by key, missing keys last."""
    columns = [column for key in keys for column in _sortable(key)]
    table = pa.Table.from_arrays(columns, [str(position) for position in range(len(columns))])
    order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names])
    return arrow.values_of(order).astype(np.int64)


def _sortable(key: pa.Array) -> list[pa.Array]:
    key = getattr(key, "storage", key)
    if not pa.types.is_struct(key.type):
        return [key]
    return [key.is_null(), *(column for field in key.flatten() for column in _sortable(field))]


def _pair_codes(outer: Array, inner: Array, outer_size: int, size: int) -> Array:
    pairs = scratch(len(outer), np.int32 if outer_size * size < 2**31 else np.int64)

    def combine(part: slice) -> None:
        np.multiply(outer[part], size, out=pairs[part], dtype=pairs.dtype, casting="unsafe")
        pairs[part] += inner[part]

    parallel_map(combine, even_slices(len(pairs), SLICE_ROWS))
    return pairs


def _encode(column: Column) -> tuple[Array, pa.Array]:
    kind, chunks = column.type, arrow.chunks_of(column)
    if isinstance(kind, pa.BaseExtensionType):
        codes, labels = _encode(pa.chunked_array([chunk.storage for chunk in chunks]))
        if kind.storage_type.id in arrow.VIEW_TYPES:  # Arrow can neither sort nor pick those.
            return codes, labels
        return codes, kind.wrap_array(labels.cast(kind.storage_type))
    if pa.types.is_dictionary(kind):
        return _encode_dictionaries(chunks)
    if pa.types.is_null(kind):
        return np.zeros(len(column), np.int64), pa.nulls(min(len(column), 1))
    if kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        plain = pa.large_string() if kind.id in arrow.TEXT_TYPES else pa.large_binary()
        if (encoded := encode_text(column)) is not None:
            return encoded[0], encoded[1].view(plain)
        return _encode_with_arrow(column.cast(plain))
    if pa.types.is_floating(kind):
        values = _concat([arrow.values_of(chunk) for chunk in chunks]).astype(np.float64)
        missing = arrow.either(_nulls(column), np.isnan(values))
        return _encode_words([(values + 0.0).view(np.int64)], missing, pa.float64())  # No -0.0.
    if pa.types.is_boolean(kind):
        codes, labels = _encode(column.cast(pa.int8()))
        return codes, labels.cast(kind)
    if pa.types.is_integer(kind) or (pa.types.is_temporal(kind) and kind.bit_width <= 64):
        return _encode_words(list(map(arrow.integers_of, chunks)), _nulls(column), kind)
    if pa.types.is_struct(kind):
        groups, (is_null, *fields) = group_rows([column.is_null(), *fields_of(column)])
        names = [field.name for field in kind]
        return groups.codes, pa.StructArray.from_arrays(fields, names, mask=is_null)
    if pa.types.is_decimal(kind):
        is_narrow = kind.bit_width < 128  # Arrow cannot encode those.
        return _encode_with_arrow(
            column.cast(pa.decimal128(kind.precision, kind.scale)) if is_narrow else column
        )
    raise TypeError(f"cannot group by a column of dtype {kind}")


def _concat(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _nulls(column: Column) -> Array | None:
    if column.null_count == 0:
        return None
    return _concat([arrow.booleans_of(chunk.is_null()) for chunk in column.chunks])


def _encode_words(
    chunks: list[Array], missing: Array | None, kind: pa.DataType
) -> tuple[Array, pa.Array]:
    dtype = f"i{kind.bit_width // 8}"
    if missing is None or not missing.any():
        codes, labels = encode_integers(*chunks)
        return codes, arrow.from_numpy(labels.astype(dtype), None, kind)
    words = _concat(chunks)
    # A present value stands in for the missing ones, which then get a code of their own.
    codes, labels = encode_integers(np.where(missing, words[missing.argmin()], words))
    labels = labels[: 0 if missing.all() else None]
    codes = np.where(missing, np.int32(len(labels)), codes.astype(np.int32, copy=False))
    is_null = np.arange(len(labels) + 1) == len(labels)
    return codes, arrow.from_numpy(np.append(labels, 0).astype(dtype), is_null, kind)


def _encode_dictionaries(chunks: list[pa.Array]) -> tuple[Array, pa.Array]:
    """Chunks may have different labels, and unused, repeated or null ones."""
    dictionaries = [chunk.dictionary for chunk in chunks]
    starts = offsets_of(np.array([len(dictionary) for dictionary in dictionaries]))
    null = pa.nulls(int(any(chunk.indices.null_count for chunk in chunks)), dictionaries[0].type)
    table, labels = _encode(pa.chunked_array([*dictionaries, null]))
    table, rows = table.astype(np.int32), offsets_of(np.array([len(chunk) for chunk in chunks]))
    codes = new_codes(rows[-1])

    def translate(task: tuple[int, slice]) -> None:
        number, part = task
        piece, own = chunks[number][part], codes[rows[number] :][part]
        checked_codes(piece)
        take(table[starts[number] :], arrow.values_of(piece.indices), own)
        if (nulls := arrow.nulls_of(piece.indices)) is not None:
            np.putmask(own, nulls, table[-1])

    parts = (even_slices(len(chunk), 2 * SLICE_ROWS) if len(chunk) else () for chunk in chunks)
    parallel_map(translate, [(number, part) for number, own in enumerate(parts) for part in own])
    codes, used = without_unused(codes, len(labels))
    return codes, labels.take(arrow.from_numpy(used))


def _encode_with_arrow(column: Column) -> tuple[Array, pa.Array]:
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return arrow.values_of(encoded.indices).astype(np.int64), encoded.dictionary
