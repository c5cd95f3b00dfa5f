"""Number the distinct values of a text or binary column: by hash, checked byte for byte."""

from collections import deque

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U64, Array, offsets_of, rows_by_label, scratch
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import prefetch
from dfsketch._base.jit import kernel
from dfsketch._base.picking import take
from dfsketch._base.spans import Spans
from dfsketch._base.threads import drained, even_slices, parallel_map, thread_count
from dfsketch._engine.code_table import new_codes
from dfsketch._engine.hashed_rows import SLICE_ROWS
from dfsketch._engine.integer_codes import number_values
from dfsketch._engine.text_table import TextTable, difference
from dfsketch._hashing.xxh3 import hash_strings, key_for

_LOOKAHEAD = 16
_CACHED_LABELS = 1 << 14


def encode_text(column: Column) -> tuple[Array, pa.Array] | None:
    """Codes and binary labels, with null as a label. None if two values share a hash."""
    pieces = [
        chunk.slice(part.start, SLICE_ROWS)
        for chunk in arrow.chunks_of(column)
        for part in even_slices(len(chunk), SLICE_ROWS)
    ]
    offsets = offsets_of(np.array([len(piece) for piece in pieces]))
    parts = [(piece, slice(*offsets[index : index + 2])) for index, piece in enumerate(pieces)]
    return _encode_few(parts, len(column)) or _encode_many(parts, offsets)


def _encode_few(parts: list[tuple[pa.Array, slice]], rows: int) -> tuple[Array, pa.Array] | None:
    """One pass, in which each thread numbers the values in a small table of its own."""
    codes, tasks = new_codes(rows), deque(parts)

    def number(_: int) -> tuple[pa.Array, list[slice]] | None:
        table, done = TextTable(), []
        with drained(tasks) as own:
            for piece, part in own:
                if not table.encode(piece, codes[part]):
                    return None
                done.append(part)
        return table.labels(), done

    results = parallel_map(number, range(min(thread_count(), len(parts))))
    if len(numbered := [result for result in results if result]) < len(results):
        return None
    shared, renumberings = TextTable(), []
    for labels, done in numbered:
        table = new_codes(len(labels))
        if not shared.encode(labels, table):
            return None
        if (table != np.arange(len(table))).any():
            renumberings += [(table, codes[part]) for part in done]
    parallel_map(lambda task: take(*task, task[1]), renumberings)
    return codes, shared.labels()


def _encode_many(
    parts: list[tuple[pa.Array, slice]], offsets: Array
) -> tuple[Array, pa.Array] | None:
    hashes = scratch(offsets[-1], np.int64)
    parallel_map(lambda part: np.copyto(hashes[part[1]], _hashes(part[0])), parts)
    codes, rows = number_values(hashes)
    firsts = [
        (own, _marked_spans(parts[piece][0])[rows[own] - offsets[piece]])
        for piece, own in rows_by_label(np.searchsorted(offsets, rows, side="right") - 1)
    ]
    labels = _Labels(Spans.assemble(len(rows), firsts))
    is_exact = all(parallel_map(lambda part: labels.match(part[0], codes[part[1]]), parts))
    return (codes, labels.array) if is_exact else None


class _Labels:
    def __init__(self, marked: Spans) -> None:
        is_null = marked.lengths < 0
        data, offsets = marked.keep(~is_null).pack()
        self.array = arrow.from_packed(data, offsets, is_null)
        self._places = np.column_stack([Spans.of_packed(data, offsets).addresses, marked.lengths])

    def match(self, piece: pa.Array, codes: Array) -> bool:
        spans = _marked_spans(piece)
        return _match_labels(spans.addresses, spans.lengths, codes, self._places)


def _hashes(array: pa.Array) -> Array:
    hashes = hash_strings(array, key_for(0)).view(np.int64)
    if (nulls := arrow.nulls_of(array)) is not None:
        hashes[nulls] = 0
    return hashes


def _marked_spans(array: pa.Array) -> Spans:
    """With a length of -1 for null."""
    spans, nulls = arrow.spans_of(array), arrow.nulls_of(array)
    if nulls is not None:
        spans.lengths[nulls] = -1
    return spans


@kernel
def _match_labels(addresses: Array, lengths: Array, codes: Array, labels: Array) -> bool:
    """`labels` has an address and a length for each code."""
    for row in range(len(codes)):
        if len(labels) > _CACHED_LABELS and row + 2 * _LOOKAHEAD < len(codes):
            prefetch(I64(labels.ctypes.data) + 16 * I64(codes[row + 2 * _LOOKAHEAD]))
            prefetch(labels[U64(codes[row + _LOOKAHEAD]), 0])
        address, length = labels[U64(codes[row]), 0], labels[U64(codes[row]), 1]
        if length != lengths[row] or difference(address, addresses[row], length):
            return False
    return True
