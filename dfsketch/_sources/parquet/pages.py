"""The pages of column chunks: fetched a window at a time, checked, and decompressed.

https://parquet.apache.org/docs/file-format/data-pages/
"""

import functools
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.buffers import scratch
from dfsketch._sources.parquet import snappy
from dfsketch._sources.parquet.declining import SLACK, expect
from dfsketch._sources.parquet.footers import BOOLEAN, Chunk, Leaf
from dfsketch._sources.parquet.thrift import ABSENT, BOOL, I32, STRUCT, Field, Layout

_UNCOMPRESSED, _SNAPPY, _ZSTD = CODECS = 0, 1, 6
# What a page holds: a dictionary's labels, each row's value, or each row's code in the dictionary.
LABELS, VALUES, CODES = range(3)
# How codes are stored. Booleans count as codes of one bit, for the labels false and true.
RUNS_AFTER_WIDTH, RUNS_AFTER_LENGTH, BARE_BITS = range(3)

# These numbers are the enums `PageType` and `Encoding` of parquet.thrift.
_DATA_PAGE, _DICTIONARY_PAGE, _DATA_PAGE_V2 = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8
_CONTENTS = {
    (_DICTIONARY_PAGE, _PLAIN): LABELS,
    (_DICTIONARY_PAGE, _PLAIN_DICTIONARY): LABELS,
    **{(page, _PLAIN): VALUES for page in (_DATA_PAGE, _DATA_PAGE_V2)},
    **{(page, _PLAIN_DICTIONARY): CODES for page in (_DATA_PAGE, _DATA_PAGE_V2)},
    **{(page, _RLE_DICTIONARY): CODES for page in (_DATA_PAGE, _DATA_PAGE_V2)},
}
_BOOLEAN_PACKINGS = {_RLE: RUNS_AFTER_LENGTH, _PLAIN: BARE_BITS}

WINDOW_BYTES = 4 << 20  # Few reads, of which the cut-off last page, read twice, is a small part.
_MAX_PAGE_BYTES = 1 << 30  # The strings of such a page still have 32-bit offsets.
_MAX_RUN_ROWS = 1 << 22  # A page of more rows than bytes may be one run, and too long to expand.


class _Header(NamedTuple):
    """A `PageHeader` of parquet.thrift, with the fields of the header inside it."""

    kind: int
    end: int
    type: int
    uncompressed_page_size: int
    compressed_page_size: int
    crc: int
    num_values: int
    encoding: int
    definition_level_encoding: int
    definition_levels_byte_length: int
    repetition_levels_byte_length: int
    is_compressed: int


def _fields(**ids: int) -> dict[int, Field]:
    return {
        field_id: Field(BOOL if name == "is_compressed" else I32, _Header._fields.index(name))
        for name, field_id in ids.items()
    }


_DATA_V2_FIELDS = _fields(
    num_values=1,
    encoding=4,
    definition_levels_byte_length=5,
    repetition_levels_byte_length=6,
    is_compressed=7,
)
_PAGE_HEADER = Layout(
    _fields(type=1, uncompressed_page_size=2, compressed_page_size=3, crc=4)
    | {5: Field(STRUCT, fields=_fields(num_values=1, encoding=2, definition_level_encoding=3))}
    | {7: Field(STRUCT, fields=_fields(num_values=1, encoding=2))}
    | {8: Field(STRUCT, fields=_DATA_V2_FIELDS)}
)
_PAYLOAD_COLUMN = _Header._fields.index("compressed_page_size")
LEVELS_INSIDE = -1  # In version 1, a page's levels are compressed with its values.


class Page(NamedTuple):
    """Where a page lies in its window. Its levels tell which rows are null."""

    content: int
    packing: int
    entries: int  # Its labels, or its rows with the nulls.
    levels_length: int  # The bytes before `start`, or `LEVELS_INSIDE`.
    is_compressed: int
    start: int
    stop: int
    size: int  # Of the bytes from `start` to `stop`, once decompressed.


def read_pages(leaf: Leaf, chunks: Sequence[Chunk]) -> Iterator[tuple[Array, list[Page]]]:
    """Windows of the chunks' bytes, each with the pages that it holds whole."""
    index = done_bytes = done_rows = 0
    window_bytes, has_labels = WINDOW_BYTES, False
    while index < len(chunks):
        window, pages, position = _fetch(chunks[index:], done_bytes, window_bytes), [], 0
        end, window_bytes = len(window) - SLACK, 0
        for header in map(
            _Header._make, _PAGE_HEADER.read(window[:end], 64, _PAYLOAD_COLUMN).tolist()
        ):
            chunk, stop = chunks[index], header.end + header.compressed_page_size
            expect(header.end <= stop <= position + chunk.length - done_bytes)
            if stop > end:
                window_bytes = stop - position
                break
            page = _page_of(header, window, chunk.codec, leaf)
            if page.content == LABELS:
                expect(done_bytes == 0)
            has_labels = page.content == LABELS or (has_labels and done_bytes > 0)
            expect(has_labels or page.content == VALUES or leaf.physical_type == BOOLEAN)
            done_rows += 0 if page.content == LABELS else page.entries
            done_bytes, position = done_bytes + stop - position, stop
            expect(done_rows <= chunk.rows)
            pages.append(page)
            if done_bytes == chunk.length:
                expect(done_rows == chunk.rows)
                index, done_bytes, done_rows = index + 1, 0, 0
        expect(pages or window_bytes)
        window_bytes = max(window_bytes, WINDOW_BYTES)
        yield window, pages


def _fetch(chunks: Sequence[Chunk], skipped: int, most_bytes: int) -> Array:
    """The chunks' bytes end to end, from a position in the first."""
    size = min(sum(chunk.length for chunk in chunks) - skipped, most_bytes)
    window = scratch(size + SLACK, np.uint8)
    rest = window.data[:size]
    for chunk in chunks:
        part, rest = rest[: chunk.length - skipped], rest[chunk.length - skipped :]
        expect(len(part) == 0 or chunk.file.read_into(part, chunk.start + skipped) == len(part))
        skipped = 0
    return window


def _page_of(header: _Header, window: Array, codec: int, leaf: Leaf) -> Page:
    start, stop = header.end, header.end + header.compressed_page_size
    content, size = _CONTENTS.get((header.type, header.encoding), -1), header.uncompressed_page_size
    packing, levels, is_compressed = RUNS_AFTER_WIDTH, 0, codec != _UNCOMPRESSED
    if leaf.physical_type == BOOLEAN:
        expect(header.type in (_DATA_PAGE, _DATA_PAGE_V2) and header.encoding in _BOOLEAN_PACKINGS)
        content, packing = CODES, _BOOLEAN_PACKINGS[header.encoding]
    if header.type == _DATA_PAGE_V2:
        levels = header.definition_levels_byte_length
        expect(0 <= levels <= stop - start and header.repetition_levels_byte_length == 0)
        expect(leaf.is_optional or levels == 0)
        start, size = start + levels, size - levels
        is_compressed = is_compressed and header.is_compressed != 0 and start < stop
    elif header.type == _DATA_PAGE and leaf.is_optional:
        expect(header.definition_level_encoding == _RLE)
        levels = LEVELS_INSIDE
    expect(
        content >= 0 and 0 <= size <= _MAX_PAGE_BYTES and (is_compressed or size == stop - start)
    )
    expect(0 <= header.num_values <= (size if content == LABELS else max(size, _MAX_RUN_ROWS)))
    if header.crc != ABSENT:
        expect(zlib.crc32(window.data[header.end : stop]) == header.crc & 0xFFFFFFFF)
    return Page(content, packing, header.num_values, levels, is_compressed, start, stop, size)


def decompress(window: Array, pages: list[Page], codec: int) -> Array:
    """The output of the compressed pages among these, end to end, and then slack."""
    pages = [page for page in pages if page.is_compressed]
    size = sum(page.size for page in pages)
    if codec == _SNAPPY:
        output = scratch(size + SLACK, np.uint8)
        snappy.decompress(
            window, np.array([page[-3:] for page in pages], np.int64).reshape(-1, 3), output
        )
        return output
    if not pages:
        return window
    # Zstandard frames that follow each other are one stream, and one more frame gives the slack.
    frames = [*(window[page.start : page.stop] for page in pages), _slack_frame()]
    stream = np.concatenate(frames, out=scratch(sum(map(len, frames)), np.uint8))
    return np.frombuffer(pa.Codec("zstd").decompress(stream, size + SLACK), np.uint8)


@functools.cache
def _slack_frame() -> Array:
    return np.frombuffer(pa.Codec("zstd").compress(bytes(SLACK)), np.uint8)
