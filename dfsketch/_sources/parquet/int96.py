"""Parquet's INT96 timestamps, which no one Arrow unit holds.

As nanoseconds, years outside 1677 to 2262 wrap around; as microseconds, digits are lost. So
they are read in both units, and far ones come from the microseconds.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dfsketch._base import arrow
from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.errors import warn

_LAST_MICROSECOND = INT64_MAX // 1000 - 1


def int96_columns(metadata: pq.FileMetaData, schema: pa.Schema, names: list[str]) -> list[str]:
    """Those of the named columns of a file that hold INT96, at any depth."""
    suspects = [name for name in names if "timestamp[ns" in str(schema.field(name).type)]
    leaves = metadata.schema if suspects else ()
    paths = [leaf.path + "." for leaf in leaves if leaf.physical_type == "INT96"]
    return [name for name in suspects if any(path.startswith(name + ".") for path in paths)]


def unwrapped(name: str, fine: pa.Array, coarse: pa.Array) -> pa.Array:
    """A column that was read as nanoseconds, mended from its reading as microseconds."""
    leaves = [
        (_ticks(ns), _ticks(us))
        for ns, us in zip(_leaves(fine), _leaves(coarse), strict=True)
        if ns.type != us.type
    ]
    is_far = [np.abs(us) > _LAST_MICROSECOND for _, us in leaves]
    if not any(far.any() for far in is_far):
        return fine
    if not any((ns[~far] % 1000).any() for (ns, _), far in zip(leaves, is_far, strict=True)):
        return coarse
    if pa.types.is_timestamp(fine.type):
        return pa.UnionArray.from_sparse(arrow.from_numpy(is_far[0].view(np.int8)), [fine, coarse])
    warn(f"column {name!r} nests far dates beside nanoseconds, so it was read in microseconds")
    return coarse


def _ticks(times: pa.Array) -> Array:
    nulls, ticks = arrow.nulls_of(times), arrow.integers_of(times)
    return ticks if nulls is None else np.where(nulls, 0, ticks)


def _leaves(array: pa.Array) -> Iterator[pa.Array]:
    if pa.types.is_struct(array.type):
        for field in array.flatten():
            yield from _leaves(field)
    elif array.type.num_fields:
        yield from _leaves(array.values if pa.types.is_map(array.type) else pc.list_flatten(array))
    else:
        yield array
