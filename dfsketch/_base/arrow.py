"""Views of Arrow buffers as NumPy arrays and spans, and the way back.

These avoid `pa.array` and `to_numpy`, which import pandas wherever it is installed.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from dfsketch._base.arrays import I64, U64, Array, address_of, frozen
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import u32_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans

Column: TypeAlias = pa.ChunkedArray

TEXT_TYPES = frozenset(kind.id for kind in (pa.string(), pa.large_string(), pa.string_view()))
BINARY_TYPES = frozenset(
    kind.id for kind in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(1))
)
VIEW_TYPES = frozenset((pa.string_view().id, pa.binary_view().id))
_LARGE_TYPES = frozenset((pa.large_string().id, pa.large_binary().id))
_NUMBER_NAMES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_ARROW_TYPES = {
    np.dtype(name): getattr(pa, name)()
    for name in (*_NUMBER_NAMES, "float16", "float32", "float64")
}
NUMBER_DTYPES = {kind.id: dtype for dtype, kind in _ARROW_TYPES.items()}

_INLINE_VIEW_BYTES = 12


def as_column(array: pa.Array) -> Column:
    return pa.chunked_array([array])


def value_type(kind: pa.DataType) -> pa.DataType:
    """The type of a dictionary's labels, or else the type itself."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def zone_of(kind: pa.DataType) -> str | None:
    """The time zone of a type's values, if they have one."""
    return getattr(value_type(kind), "tz", None)


def chunks_of(column: Column | pa.Array) -> list[pa.Array]:
    """At least one chunk, so that an empty column's type is still checked."""
    if isinstance(column, pa.Array):
        return [column]
    chunks: list[pa.Array] = column.chunks or [pa.nulls(0, column.type)]
    return chunks


def empty_batch(schema: pa.Schema) -> pa.RecordBatch:
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def with_empty_batch(reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
    """A stream of no rows still tells its types."""
    yield empty_batch(reader.schema)
    yield from reader


def values_of(array: pa.Array, dtype: DTypeLike | None = None, width: int = 1) -> Array:
    """The read-only data buffer, `width` items to a row. Null rows hold anything."""
    dtype = NUMBER_DTYPES[array.type.id] if dtype is None else np.dtype(dtype)
    count = len(array) * width
    if count == 0:
        return np.frombuffer(b"", dtype)
    values = np.frombuffer(array.buffers()[1], dtype, count, array.offset * width * dtype.itemsize)
    values.setflags(write=False)
    return values


def integers_of(array: pa.Array) -> Array:
    """The signed integers behind a temporal array."""
    return values_of(array, f"i{array.type.bit_width // 8}")


def _bits_of(array: pa.Array, buffer: int, *, negated: bool = False) -> Array:
    if len(array) == 0:
        return np.empty(0, np.bool_)
    first, skipped = divmod(array.offset, 8)
    count = skipped + len(array)
    packed = np.frombuffer(array.buffers()[buffer], np.uint8, -(-count // 8), first)
    bits = np.unpackbits(~packed if negated else packed, count=count, bitorder="little")
    return bits[skipped:].view("?")


def bits_at(array: pa.Array, buffer: int, rows: Array) -> Array:
    """Some rows of a bitmap: 0 is the one of validity, and 1 that of a boolean's values."""
    packed, rows = np.frombuffer(array.buffers()[buffer] or b"", np.uint8), rows + array.offset
    bits: Array = packed[rows >> 3] >> (rows & 7) & 1 > 0
    return bits


def booleans_of(array: pa.Array) -> Array:
    return _bits_of(array, 1)


def nulls_of(array: pa.Array) -> Array | None:
    """Which rows are null; None if no row is."""
    if array.null_count == 0:
        return None
    if array.null_count == len(array):
        return np.ones(len(array), np.bool_)
    return _bits_of(array, 0, negated=True)


def either(first: Array | None, second: Array | None) -> Array | None:
    """The union of two masks, each of which may be absent."""
    if first is None or second is None:
        return second if first is None else first
    union: Array = first | second
    return union


def spans_of(array: pa.Array) -> Spans:
    """The bytes of each row of a text or binary array. Null rows are readable but arbitrary."""
    count, kind = len(array), array.type
    if count == 0:
        return Spans.empty(0)
    if pa.types.is_fixed_size_binary(kind):
        return Spans.of_rows(
            values_of(array, "u1", kind.byte_width).reshape(count, kind.byte_width)
        )
    spans = Spans(scratch(count, np.int64), scratch(count, np.int64), (array,))
    if kind.id in VIEW_TYPES:
        _locate_views(views_address(array), data_addresses(array), spans.addresses, spans.lengths)
        nulls = nulls_of(array)
        return spans if nulls is None else spans.keep(~nulls)
    offsets = string_offsets(array)
    np.add(offsets[:-1], data_addresses(array), out=spans.addresses)
    np.subtract(offsets[1:], offsets[:-1], out=spans.lengths)
    return spans


def spans_at(array: pa.Array, rows: Array) -> Spans:
    """`spans_of` for some rows, none of which is null."""
    if len(rows) == 0:
        return Spans.empty(0)
    if pa.types.is_fixed_size_binary(array.type):
        width = array.type.byte_width
        return Spans.of_rows(values_of(array, "u1", width).reshape(len(array), width)[rows])
    if array.type.id not in VIEW_TYPES:
        offsets = string_offsets(array)
        starts = offsets[rows].astype(np.int64)
        return Spans(starts + data_addresses(array), offsets[rows + 1] - starts, (array,))
    views = values_of(array, "V16")[rows]
    spans = Spans.empty(len(rows), array, views)
    _locate_views(address_of(views), data_addresses(array), spans.addresses, spans.lengths)
    return spans


def take(array: pa.Array, rows: Array) -> pa.Array:
    """`array.take`, which Arrow lacks for string views. They come back as large strings."""
    if array.type.id in VIEW_TYPES:
        array = array.cast(pa.large_string() if array.type.id in TEXT_TYPES else pa.large_binary())
    return array.take(from_numpy(rows))


def runs_at(array: pa.Array, rows: Array) -> Array:
    """Where some rows of a run-end encoded array lie in its `values`."""
    runs: Array = np.searchsorted(values_of(array.run_ends), rows + array.offset, side="right")
    return runs


def members_at(union: pa.Array, rows: Array) -> Iterator[tuple[Array, pa.Array, Array]]:
    """For each member of a union: which of these rows it has, itself, and their places in it."""
    tags, places = values_of(union, np.int8)[rows], rows
    if union.type.mode == "dense" and len(union):
        places = np.frombuffer(union.buffers()[2], np.int32, len(union), 4 * union.offset)[rows]
    for position, tag in enumerate(union.type.type_codes):
        chosen = (tags == tag).nonzero()[0]
        yield chosen, union.field(position), places[chosen]


def data_addresses(strings: pa.Array) -> Array:
    """Where the buffers with the strings' bytes start. There is always one."""
    return np.array([buffer.address if buffer else 0 for buffer in strings.buffers()[2:]] or [0])


def string_offsets(strings: pa.Array) -> Array:
    dtype = np.dtype(np.int64 if strings.type.id in _LARGE_TYPES else np.int32)
    start = strings.offset * dtype.itemsize
    return frozen(np.frombuffer(strings.buffers()[1], dtype, len(strings) + 1, start))


def views_address(strings: pa.Array) -> int:
    return int(strings.buffers()[1].address + 16 * strings.offset)


@helper
def read_view(view: int, bases: Array) -> tuple[int, int]:
    """The address and the length of a string view's bytes."""
    fields = u32_at(view, 4)
    length, buffer = I64(fields[0]), I64(fields[2])
    # Short strings lie in the view. A branch on that would often be mispredicted, so the
    # outside address is always worked out, from a buffer number that may be arbitrary.
    outside = bases[U64(min(buffer, len(bases) - 1))] + I64(fields[3])
    is_inline = (length - _INLINE_VIEW_BYTES - 1) >> 63
    return outside ^ (outside ^ view + 4) & is_inline, length


@kernel
def _locate_views(views: int, bases: Array, addresses: Array, lengths: Array) -> None:
    for row in range(len(lengths)):
        addresses[row], lengths[row] = read_view(views + 16 * row, bases)


def bitmap(flags: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def validity(missing: Array | None) -> pa.Buffer | None:
    return bitmap(~missing) if missing is not None and missing.any() else None


def from_numpy(values: Array, missing: Array | None = None, kind: pa.DataType = None) -> pa.Array:
    """Wrap fixed-width values, copying only strided ones and booleans."""
    if values.dtype.kind == "b":
        return pa.Array.from_buffers(pa.bool_(), len(values), [validity(missing), bitmap(values)])
    data = pa.py_buffer(np.ascontiguousarray(values))
    kind = _ARROW_TYPES[values.dtype] if kind is None else kind
    return pa.Array.from_buffers(kind, len(values), [validity(missing), data])


def from_packed(data: Array, offsets: Array, missing: Array | None = None) -> pa.Array:
    buffers = [validity(missing), pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)
