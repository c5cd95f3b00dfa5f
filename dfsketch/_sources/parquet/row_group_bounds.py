"""What a column chunk's statistics prove. Whatever is doubtful counts as unknown.

See `Statistics` and `ColumnOrder` in
https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
"""

import struct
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
    chunks = footer.statistics(position)
    return Statistics(leaf.kind, [_bounds(one, leaf, has_old_ends, has_new_ends) for one in chunks])


def _bounds(chunk: ChunkStatistics, leaf: Leaf, has_old_ends: bool, has_new_ends: bool) -> Bounds:
    ends = (has_new_ends and chunk.ends) or (has_old_ends and chunk.old_ends) or ()
    lowest, highest = [_stored(end, leaf) for end in ends] or (None, None)
    if lowest is None or highest is None or not lowest <= highest:  # A NaN fails this too.
        lowest = highest = None
    elif isinstance(highest, bytes):
        highest += b"\xff"  # A writer may have cut it short.
    may_have_nulls = leaf.is_optional and chunk.nulls != 0
    may_have_missing = may_have_nulls or pa.types.is_floating(leaf.kind)  # No count tells of NaNs.
    return Bounds(lowest, highest, chunk.nulls != chunk.rows, may_have_missing)


def _stored(content: bytes, leaf: Leaf) -> Any:
    kind, is_big_endian = leaf.kind, leaf.physical_type == FIXED_LEN_BYTE_ARRAY
    if not leaf.width or pa.types.is_fixed_size_binary(kind):
        return content
    if len(content) != leaf.width:
        return None
    if pa.types.is_floating(kind):
        return struct.unpack(_FLOAT_FORMATS[leaf.width], content)[0]
    is_signed = not pa.types.is_unsigned_integer(kind)
    return int.from_bytes(content, "big" if is_big_endian else "little", signed=is_signed)
