"""The ways in which byte strings lie in memory, so that one compiled kernel reads them all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, Array, address_of
from dfsketch._base.arrow import read_view
from dfsketch._base.intrinsics import i64_at, prefetch, u32_at
from dfsketch._base.jit import helper
from dfsketch._base.spans import Spans

BLOCK_ROWS = 64
_SPANS, _SHORT_OFFSETS, _LONG_OFFSETS, _VIEWS = range(4)
_READ_AHEAD = 2048


class Layout(NamedTuple):
    """`words` is a form, the address of each row's entry, and the addresses that those refer to."""

    words: Array
    owner: object

    @classmethod
    def of_spans(cls, spans: Spans) -> Layout:
        parts = [np.ascontiguousarray(part, np.int64) for part in (spans.addresses, spans.lengths)]
        return cls(np.array([_SPANS, *map(address_of, parts)]), (spans, parts))

    @classmethod
    def of_strings(cls, array: pa.Array) -> Layout:
        """Null rows are readable but arbitrary."""
        is_views = array.type.id in arrow.VIEW_TYPES
        # A null row's view may point anywhere.
        has_gaps = is_views and array.null_count
        if has_gaps or not len(array) or pa.types.is_fixed_size_binary(array.type):
            return cls.of_spans(arrow.spans_of(array))
        if is_views:
            form, entries = _VIEWS, arrow.views_address(array)
        else:
            offsets = arrow.string_offsets(array)
            form = _LONG_OFFSETS if offsets.itemsize == 8 else _SHORT_OFFSETS
            entries = address_of(offsets)
        return cls(np.array([form, entries, *arrow.data_addresses(array)]), array)


def new_places() -> Array:
    return np.empty((2, BLOCK_ROWS), np.int64)


@helper
def locate(layout: Array, start: int, count: int, places: Array) -> None:
    """Write the addresses and the lengths of `count` rows from `start`."""
    form, entries, base = layout[0], layout[1], layout[2]
    if form == _VIEWS:
        for row in range(count):
            view = entries + 16 * (start + row)
            prefetch(view + _READ_AHEAD)
            places[0, row], places[1, row] = read_view(view, layout[2:])
    elif form == _SHORT_OFFSETS:
        short = u32_at(entries + 4 * start, count + 1)
        for row in range(count):
            places[0, row], places[1, row] = base + I64(short[row]), short[row + 1] - short[row]
    elif form == _LONG_OFFSETS:
        long = i64_at(entries + 8 * start, count + 1)
        for line in range(BLOCK_ROWS // 8):
            prefetch(entries + 8 * start + 64 * line + _READ_AHEAD)
        for row in range(count):
            places[0, row], places[1, row] = base + long[row], long[row + 1] - long[row]
    else:
        addresses, lengths = i64_at(entries + 8 * start, count), i64_at(base + 8 * start, count)
        for row in range(count):
            places[0, row], places[1, row] = addresses[row], lengths[row]
