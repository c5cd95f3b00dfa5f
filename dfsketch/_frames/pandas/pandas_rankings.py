"""Lists of frequent values as pandas frames, or as cells."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrays import Array, concat_ranges, owners_of
from dfsketch._base.arrow import BINARY_TYPES, NUMBER_DTYPES, TEXT_TYPES, as_column, values_of
from dfsketch._engine.rankings import FIELDS
from dfsketch._frames.pandas.ranking_cell import RankingCell
from dfsketch._hashing.values import ValueHasher
from dfsketch._inputs.pandas_series import from_pandas
from dfsketch._objects.top_sketch import top_lists
from dfsketch._operations.column_operations import require_same_values
from dfsketch._values.value_reader import to_python


def ranking_cells(ranked: pa.Array) -> Array:
    records, ends = _records(ranked.values), ranked.offsets.to_pylist()
    cells = (
        None if items is None else RankingCell(items, records[start:stop])
        for items, start, stop in zip(top_lists(ranked), ends, ends[1:], strict=False)
    )
    return np.fromiter(cells, object, len(ranked))


def _records(items: pa.Array) -> list[dict[str, Any]]:
    """The items as dicts, from which pyarrow gets the same values back, or else their text."""
    values, *numbers = map(items.field, FIELDS)
    if pa.types.is_union(values.type):  # Parquet has no column for values of several kinds.
        values = pa.array([None if x is None else str(x) for x in to_python(values)], pa.string())
    kind = values.type
    # pyarrow would guess a narrower type for the Python objects of any others.
    is_plain = kind.id in TEXT_TYPES | BINARY_TYPES | NUMBER_DTYPES.keys() and kind != pa.uint64()
    columns = values.to_pylist() if is_plain else values, *(part.to_pylist() for part in numbers)
    return [dict(zip(FIELDS, row, strict=True)) for row in zip(*columns, strict=True)]


def ranking_frame(ranked: pa.Array, dtype: Any, index: pd.Index[Any] | None = None) -> pd.DataFrame:
    """The items of all lists. Given an index of the lists, it gains a level for the rank."""
    values, *numbers = map(ranked.values.field, FIELDS)
    columns = [_values(values, dtype), *(np.array(values_of(column)) for column in numbers)]
    frame = pd.DataFrame(dict(zip(FIELDS, columns, strict=True)))
    return frame if index is None else frame.set_axis(_with_ranks(index, values_of(ranked.offsets)))


def _with_ranks(index: pd.Index[Any], offsets: Array) -> pd.MultiIndex:
    keys = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
    owners, sizes = owners_of(offsets), np.diff(offsets)
    levels: list[Any] = [*keys.levels, np.arange(1, sizes.max(initial=0) + 1)]
    codes: list[Any] = [*(level[owners] for level in keys.codes), concat_ranges(0 * sizes, sizes)]
    return pd.MultiIndex(levels, codes, names=[*keys.names, "rank"], verify_integrity=False)


def _values(values: pa.Array, dtype: Any) -> pd.Series[Any]:
    if dtype is None:
        return _natural(values)
    dtype = pd.api.types.pandas_dtype(dtype)
    if dtype == np.dtype(object):
        return _objects(values)
    try:
        series = _cast(values, dtype)
    except (TypeError, ValueError, OverflowError, pa.ArrowException):
        raise TypeError(f"dtype {dtype} cannot hold the sketches' {values.type} values") from None
    require_same_values(as_column(values), from_pandas(series), dtype)
    return series


def _cast(values: pa.Array, dtype: Any) -> pd.Series[Any]:
    if isinstance(dtype, pd.ArrowDtype) and not pa.types.is_nested(values.type):
        return pd.Series(pd.arrays.ArrowExtensionArray(values.cast(dtype.pyarrow_dtype)))
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories is not None:
        # By hash, since pandas takes neither a date for its midnight nor bytes for their UUID.
        hasher = ValueHasher(0, dropna=False)
        labels = pd.Index(hasher.hash_column(from_pandas(dtype.categories)).hashes)
        firsts = (~labels.duplicated()).nonzero()[0]
        found = labels[firsts].get_indexer(pd.Index(hasher.hash_column(as_column(values)).hashes))
        return pd.Series(pd.Categorical.from_codes(np.append(firsts, -1)[found], dtype=dtype))
    return _natural(values).astype(dtype)


def _natural(values: pa.Array) -> pd.Series[Any]:
    if values.type == pa.time64("ns"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    if pa.types.is_nested(values.type) or pa.types.is_decimal(values.type):
        return _objects(values)
    return cast("pd.Series[Any]", values.to_pandas(integer_object_nulls=True))


def _objects(values: pa.Array) -> pd.Series[Any]:
    return pd.Series(np.fromiter(to_python(values), object, len(values)), dtype=object)
