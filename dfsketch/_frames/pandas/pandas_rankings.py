"""Lists of frequent values as pandas frames, or as cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrays import Array, concat_ranges, owners_of
from dfsketch._base.arrow import as_column, values_of
from dfsketch._engine.rankings import FIELDS
from dfsketch._inputs.pandas_series import from_pandas
from dfsketch._objects.top_sketch import top_lists
from dfsketch._operations.column_operations import require_same_values
from dfsketch._values.value_reader import to_python


def ranking_cells(ranked: pa.Array) -> Array:
    return np.fromiter(top_lists(ranked), object, len(ranked))


def ranking_frame(ranked: pa.Array, dtype: Any, index: pd.Index[Any] | None = None) -> pd.DataFrame:
    """The items of all lists. Given an index of the lists, it gains a level for the rank."""
    values, *numbers = map(ranked.values.field, FIELDS)
    columns = [_values(values, dtype), *(np.array(values_of(own)) for own in numbers)]
    frame = pd.DataFrame(dict(zip(FIELDS, columns, strict=True)))
    return frame if index is None else frame.set_axis(_with_ranks(index, values_of(ranked.offsets)))


def _with_ranks(index: pd.Index[Any], offsets: Array) -> pd.MultiIndex:
    keys = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
    owners, sizes = owners_of(offsets), np.diff(offsets)
    levels: list[Any] = [*keys.levels, np.arange(1, sizes.max(initial=0) + 1)]
    codes: list[Any] = [*(own[owners] for own in keys.codes), concat_ranges(0 * sizes, sizes)]
    return pd.MultiIndex(levels, codes, names=[*keys.names, "rank"], verify_integrity=False)


def _values(values: pa.Array, dtype: Any) -> pd.Series[Any]:
    dtype = None if dtype is None else pd.api.types.pandas_dtype(dtype)
    needs_objects = pa.types.is_nested(values.type) or pa.types.is_decimal(values.type)
    if needs_objects or dtype == np.dtype(object):
        series = pd.Series(np.fromiter(to_python(values), object, len(values)), dtype=object)
    else:
        series = values.to_pandas(integer_object_nulls=True)
    if dtype is None or dtype == series.dtype:
        return series
    try:
        series = series.astype(dtype)
    except (TypeError, ValueError, OverflowError, pa.ArrowException):
        raise TypeError(f"dtype {dtype} cannot hold the sketches' {values.type} values") from None
    require_same_values(as_column(values), from_pandas(series), dtype)
    return series
