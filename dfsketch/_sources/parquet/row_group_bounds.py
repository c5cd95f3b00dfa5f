"""What a column chunk's statistics prove. Whatever is doubtful counts as unknown.

See `Statistics` and `ColumnOrder` in
https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa

from dfsketch._filters.filter_tree import Bounds, Statistics
from dfsketch._sources.files import pandas_metadata
from dfsketch._sources.parquet.footers import (
    FIXED_LEN_BYTE_ARRAY,
    ChunkStatistics,
    Footer,
    Leaf,
)

_FLOAT_FORMATS = {4: "<f", 8: "<d"}


def statistics_of(footer: Footer, name: str) -> Statistics | None:
    if (found := footer.columns.leaf(name)) is None:
        return None
    position, leaf = found
    # Early writers compared every type as a signed number, and so do the old fields.
    is_signed = leaf.width > 0 and leaf.physical_type != FIXED_LEN_BYTE_ARRAY
    is_signed = is_signed and not pa.types.is_unsigned_integer(leaf.kind)
    # fastparquet, which fills the old fields, gives a categorical's first and last category.
    has_old_ends = is_signed and not pandas_metadata.was_categorical(footer.columns.schema, name)
    has_new_ends = is_signed or footer.has_column_orders
    stored, is_float = _reader_of(leaf), pa.types.is_floating(leaf.kind)

    def bounds(chunk: ChunkStatistics) -> Bounds:
        ends = (has_new_ends and chunk.ends) or (has_old_ends and chunk.old_ends) or ()
        is_whole = ends and (not leaf.width or len(ends[0]) == len(ends[1]) == leaf.width)
        lowest, highest = map(stored, ends) if is_whole else (None, None)
        if lowest is None or not lowest <= highest:  # A NaN fails this too.
            lowest = highest = None
        elif isinstance(highest, bytes):
            highest += b"\xff"  # A writer may have cut it short.
        may_have_missing = is_float or (leaf.is_optional and chunk.nulls != 0)  # NaNs go uncounted.
        return Bounds(lowest, highest, chunk.nulls != chunk.rows, may_have_missing)

    return Statistics(leaf.kind, list(map(bounds, footer.statistics(position))))


def _reader_of(leaf: Leaf) -> Callable[[bytes], Any]:
    """From the bytes of an end to its stored value."""
    if not leaf.width or pa.types.is_fixed_size_binary(leaf.kind):
        return bytes
    if pa.types.is_floating(leaf.kind):
        return lambda content: struct.unpack(_FLOAT_FORMATS[leaf.width], content)[0]
    is_big_endian = leaf.physical_type == FIXED_LEN_BYTE_ARRAY
    is_signed = not pa.types.is_unsigned_integer(leaf.kind)
    return partial(int.from_bytes, byteorder="big" if is_big_endian else "little", signed=is_signed)
