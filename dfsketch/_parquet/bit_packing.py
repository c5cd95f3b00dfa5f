"""Parquet's hybrid of repeated and bit-packed runs, which holds dictionary codes and nulls."""

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array, pooled
from dfsketch._base.intrinsics import bytes_at, load32, load64
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.varints import read_varint
from dfsketch._parquet.declining import SLACK, expect

_MAX_WIDTH = 31


def read_codes(pages: Spans, counts: Array, firsts: Array, sizes: Array) -> Array:
    """Each page picks among `sizes` labels, which are numbered from `firsts`."""
    codes, widths = pooled(counts.sum() + SLACK, np.uint32), pages.byte(0).astype(np.int64)
    runs, totals = pages.skip(1), np.empty_like(counts)
    expect(_read(runs.addresses, runs.lengths, widths, counts, firsts, sizes, codes, totals))
    return codes[:-SLACK].view(np.int32)


def read_presence(levels: Spans, counts: Array) -> tuple[Array, Array]:
    """Which rows have a value, and how many of them each page has."""
    flags, totals = pooled(counts.sum() + SLACK, np.uint8), np.empty_like(counts)
    ones = np.ones_like(counts)
    expect(_read(levels.addresses, levels.lengths, ones, counts, 0 * ones, 2 * ones, flags, totals))
    return flags[:-SLACK].view(np.bool_), totals


@kernel
def _read(
    addresses: Array,
    lengths: Array,
    widths: Array,
    counts: Array,
    firsts: Array,
    sizes: Array,
    numbers: Array,
    totals: Array,
) -> bool:
    start = 0
    for page in range(len(counts)):
        data, own = bytes_at(addresses[page], lengths[page]), numbers[start:]
        if not _read_runs(data, widths[page], counts[page], own):
            return False
        first, highest, total = U32(firsts[page]), U32(0), U32(0)
        for row in range(counts[page]):
            highest, total = max(highest, U32(own[row])), U32(total + own[row])
            own[row] += first
        if counts[page] and highest >= sizes[page]:
            return False
        totals[page], start = total, start + counts[page]
    return True


@helper
def _read_runs(data: Array, width: int, count: int, numbers: Array) -> bool:
    position = done = 0
    while done < count:
        header, position = read_varint(data, position)
        if not (0 <= width <= _MAX_WIDTH and 1 < header < 1 << 32):
            return False
        address, own = I64(data.ctypes.data) + position, numbers[done:]
        length = min(header >> 1 << 3 * (header & 1), count - done)
        # Some writers cut the last packed run short.
        position += (width * length + 7) >> 3 if header & 1 else (width + 7) >> 3
        if position > len(data):
            return False
        if header & 1:
            _unpack(address, U64(width), length, own)
        else:
            number = load32(address) & U64((1 << (width + 7 & ~7)) - 1)
            for row in range(length):
                own[row] = number
        done += length
    return True


@helper
def _unpack(address: int, width: int, count: int, numbers: Array) -> None:
    mask = (U64(1) << width) - U64(1)
    if width > 16:
        for row in range(count):
            bit = U64(row) * width
            numbers[row] = load64(address + I64(bit >> 3)) >> (bit & U64(7)) & mask
        return
    for quad in range((count + 3) >> 2):  # One word holds four of them.
        bit = U64(4 * quad) * width
        word = load64(address + I64(bit >> 3)) >> (bit & U64(7))
        for lane in range(4):
            numbers[U64(4 * quad + lane)] = word >> U64(lane) * width & mask
