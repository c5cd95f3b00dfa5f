"""Number the distinct values of a text or binary column: by hash, checked byte for byte."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import U64, Array, offsets_of, rows_by_label, scratch
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import load8, load64, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices, parallel_map
from dfsketch._engine.integer_codes import encode_scattered
from dfsketch._engine.rows import SLICE_ROWS
from dfsketch._hashing.xxh3 import hash_spans, key_for

_LOOKAHEAD = 16


def encode_text(column: Column) -> tuple[Array, pa.Array] | None:
    """Codes and binary labels, with null as a label. None if two values share a hash."""
    pieces = [
        chunk.slice(part.start, SLICE_ROWS)
        for chunk in arrow.chunks_of(column)
        for part in even_slices(len(chunk), SLICE_ROWS)
    ]
    offsets = offsets_of(np.array([len(piece) for piece in pieces]))
    hashes = scratch(len(column), np.int64)

    def hash_piece(piece: int) -> None:
        own = hashes[offsets[piece] : offsets[piece + 1]]
        own[:] = hash_spans(arrow.spans_of(pieces[piece]), key_for(0)).view(np.int64)
        if (nulls := arrow.nulls_of(pieces[piece])) is not None:
            own[nulls] = 0

    parallel_map(hash_piece, range(len(pieces)))
    codes, _, rows = encode_scattered(hashes)
    parts = [
        (labels, _marked_spans(pieces[piece])[rows[labels] - offsets[piece]])
        for piece, labels in rows_by_label(np.searchsorted(offsets, rows, side="right") - 1)
    ]
    found = Spans.assemble(len(rows), parts)
    is_null = found.lengths < 0
    data, starts = found.keep(~is_null).pack()
    labels = np.column_stack([Spans.of_packed(data, starts).addresses, found.lengths])

    def matches(piece: int) -> bool:
        spans, own = _marked_spans(pieces[piece]), codes[offsets[piece] : offsets[piece + 1]]
        return _match_labels(spans.addresses, spans.lengths, own, labels)

    if not all(parallel_map(matches, range(len(pieces)))):
        return None
    return codes, arrow.from_packed(data, starts, is_null)


def _marked_spans(array: pa.Array) -> Spans:
    """With a length of -1 for null."""
    spans, nulls = arrow.spans_of(array), arrow.nulls_of(array)
    if nulls is not None:
        spans.lengths[nulls] = -1
    return spans


@helper
def _difference(left: int, right: int, length: int) -> int:
    if length < 8:
        bits = U64(0)
        for position in range(length):
            bits |= load8(left + position) ^ load8(right + position)
    else:
        bits = load64(left + length - 8) ^ load64(right + length - 8)
        for position in range(0, length - 8, 8):
            bits |= load64(left + position) ^ load64(right + position)
    return bits  # type: ignore[no-any-return]


@kernel
def _match_labels(addresses: Array, lengths: Array, codes: Array, labels: Array) -> bool:
    """`labels` has an address and a length for each code."""
    for row in range(len(codes)):
        prefetch(labels[U64(codes[min(row + _LOOKAHEAD, len(codes) - 1)]), 0])
        address, length = labels[U64(codes[row]), 0], labels[U64(codes[row]), 1]
        if length != lengths[row] or _difference(address, addresses[row], length):
            return False
    return True
