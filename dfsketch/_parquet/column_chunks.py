"""Some row groups of some files as Arrow columns."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._parquet.bit_packing import read_codes, read_presence
from dfsketch._parquet.declining import Declined, expect
from dfsketch._parquet.footers import Chunks, Leaf
from dfsketch._parquet.pages import CODECS, Pages, read_pages, with_slack
from dfsketch._parquet.plain_values import over_rows, read_plain

FAULTS = (Declined, OSError, UnicodeDecodeError, pa.ArrowException)

_ROWS_PER_LABEL = 4  # With fewer, a dictionary of numbers saves no work later.
_MOST_ROWS = 1 << 22
_MOST_BYTES = 128 << 20


def fits(chunks: dict[str, Chunks]) -> bool:
    """Whether to hold them in memory at once, as the decoder does."""
    size = sum(np.maximum(own.sizes, own.lengths).sum(dtype=float) for own in chunks.values())
    return size <= _MOST_BYTES and all(own.rows.sum() <= _MOST_ROWS for own in chunks.values())


def read_columns(
    paths: Sequence[str], leaves: dict[str, Leaf], chunks: dict[str, Chunks]
) -> dict[str, Column]:
    """The columns that could be decoded."""
    chunks = {name: own for name, own in chunks.items() if set(own.codecs.tolist()) <= {*CODECS}}
    columns = {}
    for name, stored in _fetch(paths, chunks).items():
        with contextlib.suppress(*FAULTS):
            pages = read_pages(stored, chunks[name], leaves[name].is_optional)
            columns[name] = _decode(leaves[name], pages)
    return columns


def _fetch(paths: Sequence[str], chunks: dict[str, Chunks]) -> dict[str, Spans]:
    stored = {name: with_slack(own.lengths) for name, own in chunks.items()}
    reads: list[tuple[int, int, memoryview]] = []
    for name, own in chunks.items():
        data = cast(Array, stored[name].owners[0]).data
        offsets = itertools.pairwise(offsets_of(own.lengths).tolist())
        targets = (data[first:last] for first, last in offsets)
        reads += zip(own.files.tolist(), own.starts.tolist(), targets, strict=True)
    reads.sort(key=lambda read: read[:2])
    for number, own_reads in itertools.groupby(reads, lambda read: read[0]):
        with open(paths[number], "rb", buffering=0) as file:
            for _, start, target in own_reads:
                file.seek(start)
                if file.readinto(target) != len(target):
                    raise Declined
    return stored


def _decode(leaf: Leaf, pages: Pages) -> Column:
    """Writers give up on a dictionary that grows large, so a column may have both kinds of page."""
    dictionaries, data = pages.take(pages.is_dictionary), pages.take(~pages.is_dictionary)
    if not data.is_coded.any():
        return arrow.as_column(_read_plain_pages(leaf, data))
    coded = _read_coded_pages(leaf, dictionaries, data.take(data.is_coded))
    if not (data.is_coded.all() and _stays_coded(coded)):
        coded = _expanded(coded)
    if data.is_coded.all():
        return arrow.as_column(coded)
    rests, pieces = [_read_plain_pages(leaf, data.take(~data.is_coded)), coded], []
    firsts = np.flatnonzero(np.diff(data.is_coded, prepend=~data.is_coded[0]))
    for kind, rows in zip(
        data.is_coded[firsts].tolist(), np.add.reduceat(data.counts, firsts), strict=True
    ):
        pieces.append(rests[kind][:rows])
        rests[kind] = rests[kind][rows:]
    return pa.chunked_array(pieces)


def _stays_coded(coded: pa.Array) -> bool:
    kind = coded.dictionary.type
    if pa.types.is_floating(kind) or kind == pa.binary():  # Later steps look at each row of those.
        return False
    return kind == pa.string() or _ROWS_PER_LABEL * len(coded.dictionary) <= len(coded)


def _expanded(coded: pa.Array) -> pa.Array:
    if coded.dictionary.type in (pa.string(), pa.binary()):
        longest = np.diff(arrow.string_offsets(coded.dictionary)).max(initial=0)
        expect(int(longest) * len(coded) <= 4 * _MOST_BYTES)
    return pc.take(coded.dictionary, coded.indices, boundscheck=False)


def _presence(leaf: Leaf, pages: Pages) -> tuple[Array, Array | None]:
    """How many values each page has, and which rows have them, unless all do."""
    if not leaf.is_optional:
        return pages.counts, None
    present, counts = read_presence(pages.levels, pages.counts)
    return counts, None if counts.sum() == len(present) else present


def _read_plain_pages(leaf: Leaf, pages: Pages) -> pa.Array:
    return read_plain(leaf, pages.values, *_presence(leaf, pages))


def _read_coded_pages(leaf: Leaf, dictionaries: Pages, pages: Pages) -> pa.Array:
    """The chunks' dictionaries follow each other, so labels repeat."""
    own = np.searchsorted(dictionaries.chunks, pages.chunks)
    expect(own < len(dictionaries.chunks), np.diff(dictionaries.chunks) > 0)
    expect(dictionaries.chunks[own] == pages.chunks)
    labels = read_plain(leaf, dictionaries.values, dictionaries.counts)
    counts, present = _presence(leaf, pages)
    firsts, sizes = offsets_of(dictionaries.counts)[own], dictionaries.counts[own]
    codes = over_rows(read_codes(pages.values, counts, firsts, sizes), present)
    indices = arrow.from_numpy(codes, None if present is None else ~present)
    return pa.DictionaryArray.from_arrays(indices, labels, safe=False)
