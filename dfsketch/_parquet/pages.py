"""Column chunks as decompressed pages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array, offsets_of, pooled
from dfsketch._base.spans import Spans
from dfsketch._parquet import snappy
from dfsketch._parquet.declining import SLACK, expect
from dfsketch._parquet.footers import Chunks
from dfsketch._parquet.thrift import Records

_UNCOMPRESSED, _SNAPPY, _ZSTD = CODECS = 0, 1, 6
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8
_HEADER = Records(
    (),
    type=[(1,)],
    size=[(2,)],
    length=[(3,)],
    count=[(5, 1), (7, 1), (8, 1)],
    encoding=[(5, 2), (7, 2), (8, 4)],
    level_encoding=[(5, 3)],
    level_length=[(8, 5)],
    repetition_length=[(8, 6)],
    is_compressed=[(8, 7)],
)


class Pages(NamedTuple):
    values: Spans
    levels: Spans  # They tell which rows are null.
    counts: Array  # Nulls included.
    chunks: Array
    is_dictionary: Array
    is_coded: Array  # Its values are positions in its chunk's dictionary.

    def take(self, pages: Array) -> Pages:
        return Pages._make(field[pages] for field in self)


def read_pages(stored: Spans, chunks: Chunks, is_optional: bool) -> Pages:
    headers = _HEADER.read(stored, payload="length")
    kinds, encodings, counts = headers["type"], headers["encoding"], headers["count"]
    owners, is_dictionary = headers["source"], kinds == _DICTIONARY
    is_coded = ~is_dictionary & ((encodings == _PLAIN_DICTIONARY) | (encodings == _RLE_DICTIONARY))
    has_inner_levels = (kinds == _DATA) & is_optional
    outer = np.maximum(headers["level_length"], 0)  # In version 2, levels are not compressed.
    expect(
        is_dictionary | (kinds == _DATA) | (kinds == _DATA_V2),
        is_coded | (encodings == _PLAIN) | (encodings == _PLAIN_DICTIONARY),
        ~has_inner_levels | (headers["level_encoding"] == _RLE),
        (counts >= 0) & (headers["repetition_length"] <= 0),
        outer <= np.minimum(headers["length"], headers["size"]),
        np.bincount(owners, counts * ~is_dictionary, len(stored)) == chunks.rows,
        np.bincount(owners, headers["size"], len(stored)) <= 2 * chunks.sizes,
    )
    bodies = stored[owners].skip(headers["end"]).first(headers["length"])
    is_raw = (headers["is_compressed"] == 0) | (bodies.lengths == outer)
    codecs = np.where(is_raw, _UNCOMPRESSED, chunks.codecs[owners])
    values = _decompress(bodies.skip(outer), headers["size"] - outer, codecs)
    levels = bodies.first(outer)
    if has_inner_levels.any():
        inner = values.keep(has_inner_levels)
        lengths = inner.first(4).to_matrix(np.uint32, 1)[:, 0].astype(np.int64)
        inner = inner.skip(4).first(lengths)[has_inner_levels]
        levels = Spans.assemble(len(levels), [(slice(None), levels), (has_inner_levels, inner)])
        values = values.skip(np.minimum(lengths + 4 * has_inner_levels, values.lengths))
    return Pages(values, levels, counts, owners, is_dictionary, is_coded)


def with_slack(lengths: Array) -> Spans:
    offsets = offsets_of(lengths)
    return Spans.of_packed(pooled(offsets[-1] + SLACK, np.uint8), offsets)


def _decompress(bodies: Spans, sizes: Array, codecs: Array) -> Spans:
    parts = [(np.arange(len(bodies)), bodies)]
    if len(rows := np.flatnonzero(codecs == _SNAPPY)):
        snappy.decompress(bodies[rows], targets := with_slack(sizes[rows]))
        parts.append((rows, targets))
    if len(rows := np.flatnonzero(codecs == _ZSTD)):
        parts.append((rows, _decompress_zstd(bodies[rows], sizes[rows])))
    return Spans.assemble(len(bodies), parts)


def _decompress_zstd(bodies: Spans, sizes: Array) -> Spans:
    """Frames that follow each other are one stream, and one more frame supplies the slack."""
    codec, offsets = pa.Codec("zstd"), offsets_of(sizes)
    frames = Spans.concat([bodies, Spans.of_bytes(codec.compress(bytes(SLACK), asbytes=True))])
    joined = pooled(frames.lengths.sum(), np.uint8)
    frames.copy_to(Spans.of_packed(joined, offsets_of(frames.lengths)).addresses)
    data = codec.decompress(joined, offsets[-1] + SLACK)
    return Spans.of_packed(np.frombuffer(data, np.uint8), offsets)
