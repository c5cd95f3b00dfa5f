"""Decompressed pages to Arrow arrays: https://parquet.apache.org/docs/file-format/data-pages/encodings/

The labels and plain values of some pages go end to end into one array of entries, and each row gets
a code that picks among them. So no dictionary is expanded, and no value is moved past a null.
"""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U32, U64, Array, writable
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import load32, load64, move64, swap_bytes, unpack8
from dfsketch._base.jit import helper, kernel
from dfsketch._base.varints import read_varint
from dfsketch._sources.parquet.declining import SLACK, expect
from dfsketch._sources.parquet.footers import FIXED_LEN_BYTE_ARRAY, Leaf
from dfsketch._sources.parquet.pages import (
    BARE_BITS,
    CODES,
    LABELS,
    LEVELS_INSIDE,
    RUNS_AFTER_WIDTH,
    VALUES,
    Page,
)

_MAX_CODE_BITS = 28
_DAMAGED = -1
_CONTENT, _PACKING, _ENTRIES, _LEVELS_LENGTH, _IS_COMPRESSED, _START, _STOP, _SIZE = range(
    len(Page._fields)
)


def decode(
    leaf: Leaf, pages: list[Page], window: Array, decompressed: Array, labels: pa.Array | None
) -> tuple[pa.Array, pa.Array | None]:
    """The pages' rows, and the last dictionary so far.

    Pages of codes follow their own dictionary or, if they are all that there is, use `labels`.
    """
    rows = longest = entry_count = entry_bytes = 0
    for page in pages:
        if page.content != LABELS:
            rows, longest = rows + page.entries, max(longest, page.entries)
        if page.content != CODES:
            entry_count, entry_bytes = entry_count + page.entries, entry_bytes + page.size
    data = scratch(entry_bytes + SLACK, np.uint8)
    offsets = scratch(0 if leaf.width else entry_count + 1, np.int32)
    codes, is_present = scratch(rows + SLACK, np.uint32), scratch(rows, np.bool_)
    spare = scratch(longest + SLACK, np.uint32)
    entry_count, nulls, first_label, label_count = _decode_pages(
        np.array(pages, np.int64),
        *(window, writable(decompressed), leaf.width, leaf.is_optional, len(labels or ())),
        *(data, offsets, codes, is_present, spare),
    )
    expect(entry_count != _DAMAGED)
    entries: pa.Array = labels
    if pages[0].content != CODES:
        entries = _entries_of(leaf, entry_count, data, offsets)
    if first_label >= 0:
        labels = entries if label_count == entry_count else entries.slice(first_label, label_count)
    if not nulls and all(page.content == VALUES for page in pages):
        return entries, labels
    buffers = [arrow.bitmap(is_present) if nulls else None, pa.py_buffer(codes)]
    kind = pa.dictionary(pa.int32(), entries.type)
    return pa.DictionaryArray.from_buffers(kind, rows, buffers, entries, nulls), labels


def _entries_of(leaf: Leaf, count: int, data: Array, offsets: Array) -> pa.Array:
    kind = leaf.kind
    if leaf.width == 0:
        kind = pa.string() if kind.id in arrow.TEXT_TYPES else pa.binary()
        return pa.Array.from_buffers(kind, count, [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    if pa.types.is_decimal(kind):
        words = scratch(2 * count, np.int64)
        _widen_decimals(data, leaf.width, leaf.physical_type == FIXED_LEN_BYTE_ARRAY, words)
        data = words
    elif kind.byte_width < leaf.width:
        data = data[: 4 * count].view(np.int32).astype(f"i{kind.byte_width}")
    return pa.Array.from_buffers(kind, count, [None, pa.py_buffer(data)])


@kernel
def _decode_pages(
    pages: Array,
    window: Array,
    decompressed: Array,
    width: int,
    is_optional: bool,
    label_count: int,
    data: Array,
    offsets: Array,
    codes: Array,
    is_present: Array,
    spare: Array,
) -> tuple[int, int, int, int]:
    """Return the number of entries and of nulls, and the place and size of the last dictionary."""
    entries = entry_bytes = rows = nulls = next_output = 0
    first_label, damaged = -1, (_DAMAGED, 0, 0, 0)
    for page in pages:
        source, start = window, page[_START]
        if page[_IS_COMPRESSED]:
            source, start, next_output = decompressed, next_output, next_output + page[_SIZE]
        stop, page_rows, page_codes = start + page[_SIZE], page[_ENTRIES], codes[rows:]
        present, count = is_present[rows : rows + page_rows], page_rows

        if is_optional and page[_CONTENT] != LABELS:
            levels, first, last = window, page[_START] - page[_LEVELS_LENGTH], page[_START]
            if page[_LEVELS_LENGTH] == LEVELS_INSIDE:
                levels, first = source, start + 4
                last = start = first + I64(load32(source, start))
            if start > stop:
                return damaged
            if not _is_one_run_of_ones(levels[:last], first, page_rows):
                if not _read_runs(levels, first, last, 1, page_rows, spare):
                    return damaged
                count = 0
                for row in range(page_rows):
                    present[row] = spare[row] != 0
                    count += spare[row]

        # Where there are nulls, the codes of the values are spread over the rows afterwards.
        packed = page_codes if count == page_rows else spare
        if page[_CONTENT] == CODES:
            if count and not _read_codes(source, start, stop, page[_PACKING], count, packed):
                return damaged
            highest, first_code = U32(0), U32(max(first_label, 0))
            for row in range(count):
                highest, packed[row] = max(highest, packed[row]), packed[row] + first_code
            if count and highest >= label_count:
                return damaged
        else:
            entry_bytes = _copy_plain(
                source, start, stop, width, count, data, entry_bytes, offsets[entries:]
            )
            if entry_bytes == _DAMAGED:
                return damaged
            entries += count
            if page[_CONTENT] == LABELS:
                first_label, label_count = entries - count, count
                continue
            for row in range(count):
                packed[row] = entries - count + row

        if count < page_rows:
            taken, spare[count] = U64(0), 0
            for row in range(page_rows):
                page_codes[row], taken = spare[taken], taken + U64(present[row])
        else:
            for row in range(page_rows):
                present[row] = True
        rows, nulls = rows + page_rows, nulls + page_rows - count
    return entries, nulls, first_label, label_count


@helper
def _is_one_run_of_ones(data: Array, position: int, count: int) -> bool:
    """So the levels of a page without nulls are written, as a rule."""
    header, position = read_varint(data, position)
    return bool(header == 2 * count and position < len(data) and data[position] == 1)


@helper
def _read_codes(data: Array, start: int, stop: int, packing: int, count: int, codes: Array) -> bool:
    if packing == BARE_BITS:
        if start + (count + 7 >> 3) > stop:
            return False
        for group in range(count + 7 >> 3):
            unpack8(codes, 8 * group, data, start + group, 1)
        return True
    bits, first, last = I64(data[start]), start + 1, stop
    if packing != RUNS_AFTER_WIDTH:
        bits, first, last = 1, start + 4, start + 4 + I64(load32(data, start))
    return last <= stop and _read_runs(data, first, last, bits, count, codes)


@helper
def _read_runs(
    data: Array, position: int, stop: int, bits: int, count: int, numbers: Array
) -> bool:
    """The hybrid of repeated and bit-packed runs, which holds codes and levels."""
    done = 0
    while done < count:
        header, position = read_varint(data[:stop], position)
        if not (bits <= _MAX_CODE_BITS and 1 < header < 1 << 32):
            return False
        is_packed, start, run = header & 1, position, numbers[done:]
        length = min(header >> 1 << 3 * is_packed, count - done)
        # Some writers cut the last group of eight short, but none leaves a whole group out.
        stored = max(length, 8 * (header >> 1) - 7) if is_packed else 1
        position += (bits * stored + 7) >> 3
        if position > stop:
            return False
        if is_packed:
            for group in range((length + 7) >> 3):
                unpack8(run, 8 * group, data, start + bits * group, bits)
        else:
            number = load32(data, start) & U64((1 << (bits + 7 & ~7)) - 1)
            if number >> U64(bits):
                return False
            for row in range(length):
                run[row] = number
        done += length
    return True


@helper
def _copy_plain(
    source: Array,
    start: int,
    stop: int,
    width: int,
    count: int,
    data: Array,
    size: int,
    offsets: Array,
) -> int:
    """Append plain values to the `size` bytes of `data`, and return its new size."""
    if width:
        if start + count * width > stop:
            return _DAMAGED
        for done in range(0, count * width, 64):
            move64(data, size + done, source, start + done)
        return size + count * width
    offsets[0] = size
    for row in range(count):  # Each string follows its 32-bit length.
        length, start = I64(load32(source, start)), start + 4
        if start + length > stop:
            return _DAMAGED
        move64(data, size, source, start)
        for done in range(64, length, 64):
            move64(data, size + done, source, start + done)
        start, size = start + length, size + length
        offsets[U64(row + 1)] = size
    return size


@kernel
def _widen_decimals(data: Array, width: int, is_big_endian: bool, words: Array) -> None:
    """Signed integers of `width` bytes as two words each."""
    unused_bits = -8 * width & 63
    if width > 8:
        for row in range(len(words) >> 1):
            words[2 * row] = swap_bytes(load64(data, row * width + width - 8))
            words[2 * row + 1] = I64(swap_bytes(load64(data, row * width))) >> unused_bits
        return
    for row in range(len(words) >> 1):
        word = load64(data, row * width)
        value = I64(swap_bytes(word) if is_big_endian else word << U64(unused_bits)) >> unused_bits
        words[2 * row], words[2 * row + 1] = value, value >> 63
