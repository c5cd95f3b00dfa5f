"""Parquet's plain encoding as Arrow arrays."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U64, Array, address_of, offsets_of, pooled
from dfsketch._base.intrinsics import load32, load64, move16, swap_bytes
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._parquet.declining import SLACK, expect
from dfsketch._parquet.footers import Leaf

_DTYPES = {"INT32": np.int32, "INT64": np.int64, "FLOAT": np.int32, "DOUBLE": np.int64}


def read_plain(leaf: Leaf, pages: Spans, counts: Array, present: Array | None = None) -> pa.Array:
    """The pages hold `counts` values, one for each row that is present."""
    if leaf.physical_type == "BYTE_ARRAY":
        kind = pa.string() if leaf.kind.id in arrow.TEXT_TYPES else pa.binary()
        return _read_strings(kind, pages, counts, present)
    if leaf.physical_type in _DTYPES:
        values = _read_numbers(pages, counts, np.dtype(_DTYPES[leaf.physical_type]))
        values = over_rows(values, present)
        if pa.types.is_decimal(leaf.kind):
            values, narrow = pooled(2 * len(values), np.int64).reshape(-1, 2), values
            _widen(narrow, values)
        elif leaf.kind.bit_width < 32:
            values = values.astype(f"i{leaf.kind.byte_width}")
    else:
        expect(leaf.fixed_length > 0, pages.lengths >= counts * leaf.fixed_length)
        values = pooled(2 * counts.sum(), np.int64).reshape(-1, 2)
        _read_big_endian(pages.addresses, counts, leaf.fixed_length, values)
        values = over_rows(values.view(np.complex128)[:, 0], present)  # Any 16-byte dtype serves.
    return arrow.from_numpy(values, None if present is None else ~present, leaf.kind)


def over_rows(values: Array, present: Array | None) -> Array:
    """A null row gets the next value, or the last."""
    if present is None:
        return values
    if not len(values):
        return np.zeros(len(present), values.dtype)
    _spread(values, present, spread := pooled(len(present), values.dtype))
    return spread


def _read_numbers(pages: Spans, counts: Array, dtype: np.dtype[np.generic]) -> Array:
    sizes = counts * dtype.itemsize
    expect(pages.lengths >= sizes)
    values = pooled(counts.sum(), dtype)
    pages.first(sizes).copy_to(address_of(values) + offsets_of(sizes))
    return values


def _read_strings(
    kind: pa.DataType, pages: Spans, counts: Array, present: Array | None
) -> pa.Array:
    expect(pages.lengths >= 4 * counts, pages.lengths.sum() < 2**31)
    letters = pooled(pages.lengths.sum() - 4 * counts.sum() + SLACK, np.uint8)
    offsets = pooled(counts.sum() + 1, np.int32)
    expect(_copy_strings(pages.addresses, pages.lengths, counts, address_of(letters), offsets))
    offsets = over_rows(offsets, None if present is None else np.append(present, True))
    buffers = [
        None if present is None else arrow.bitmap(present),
        *map(pa.py_buffer, (offsets, letters)),
    ]
    return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)


@kernel
def _spread(values: Array, present: Array, spread: Array) -> None:
    taken = 0
    for row in range(len(present)):
        spread[row] = values[U64(min(taken, len(values) - 1))]
        taken += present[row]


@kernel
def _widen(narrow: Array, wide: Array) -> None:
    for row in range(len(narrow)):
        wide[row, 0], wide[row, 1] = narrow[row], I64(narrow[row]) >> 63


@kernel
def _read_big_endian(addresses: Array, counts: Array, width: int, words: Array) -> None:
    start = 0
    for page in range(len(counts)):
        own = words[start : start + counts[page]]
        for row in range(len(own)):
            address = addresses[page] + row * width
            top = I64(swap_bytes(load64(address))) >> (-8 * width & 63)
            if width > 8:
                own[row, 0], own[row, 1] = swap_bytes(load64(address + width - 8)), top
            else:
                own[row, 0], own[row, 1] = top, top >> 63
        start += len(own)


@kernel
def _copy_strings(
    addresses: Array, lengths: Array, counts: Array, target: int, offsets: Array
) -> bool:
    """Each string follows its 32-bit length."""
    row, size, offsets[0] = U64(0), 0, 0
    for page in range(len(counts)):
        source, letters_left = addresses[page], lengths[page] - 4 * counts[page]
        for _ in range(counts[page]):
            length = I64(load32(source))
            if (letters_left := letters_left - length) < 0:
                return False
            move16(target + size, source + 4)
            for done in range(16, length, 16):
                move16(target + size + done, source + 4 + done)
            source, size, row = source + 4 + length, size + length, row + U64(1)
            offsets[row] = size
    return True
