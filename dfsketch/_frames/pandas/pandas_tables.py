"""A result of `aggregate` or `rollup` as a pandas DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrow import from_numpy, values_of
from dfsketch._frames.pandas.pandas_accessors import to_pandas
from dfsketch._frames.result_tables import ResultTable, gaps_of, to_objects


def to_pandas_frame(table: ResultTable) -> pd.DataFrame:
    keys = [
        _to_series(key, dtype, name in table.nullable)
        for (name, key), dtype in zip(table.keys.items(), table.dtypes, strict=True)
    ]
    columns = dict(zip(table.keys, keys, strict=True))
    for name, values in table.values.items():
        output = table.outputs.get(name)
        if output is None:
            columns[name] = _to_series(values, None, name in table.nullable)
        else:
            columns[name] = to_pandas(output, values)
    frame = pd.DataFrame(columns)
    ranks = [
        from_numpy(key.array.codes, key.array.codes < 0) if key.dtype == "category" else None
        for key in keys
    ]
    order = table.order_by_category(ranks)
    return frame if order is None else frame.take(order).reset_index(drop=True)


def _to_series(key: pa.Array, dtype: Any = None, may_be_missing: bool = False) -> Any:
    is_composite = key.type.num_fields or isinstance(key.type, pa.BaseExtensionType)
    if isinstance(dtype, pd.ArrowDtype) and (is_composite or pa.types.is_time(key.type)):
        kind = dtype.pyarrow_dtype
        is_ready = key.type == kind or "extension<" in str(key.type)  # Those cannot be cast.
        return pd.Series(pd.arrays.ArrowExtensionArray(key if is_ready else key.cast(kind)))
    if not (key.null_count or may_be_missing):
        return _present_values(key, dtype)
    # Missing values are put in last, since conversions turn some into values.
    is_present = ~gaps_of(key)
    present = _nullable(_present_values(key.filter(from_numpy(is_present)), dtype), dtype)
    rows = np.where(is_present, np.cumsum(is_present) - 1, -1)
    return pd.Series(present.array.take(rows, allow_fill=True), dtype=present.dtype)


def _present_values(key: pa.Array, dtype: Any) -> Any:
    if len(key) == 0 and dtype is not None:
        return pd.Series([], dtype=dtype)
    if isinstance(key, pa.DictionaryArray):  # The extremes of ordered categories.
        categories = pd.Index(_present_values(key.dictionary, None), tupleize_cols=False)
        column = pd.Series(pd.Categorical.from_codes(values_of(key.indices), categories, True))
    elif pa.types.is_struct(key.type) or key.type == pa.uuid():
        column = pd.Series(to_objects(key), dtype=object)
    else:
        column = key.to_pandas()
    return column if dtype is None else column.astype(dtype)


def _nullable(column: Any, asked: Any) -> Any:
    """The column in a dtype that holds a missing value, and rounds no integer for it."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype) and dtype.subtype.kind in "iub":
        return _nullable(column.sparse.to_dense(), asked)
    if isinstance(dtype, pd.IntervalDtype) and dtype.subtype.kind in "iu":  # type: ignore[union-attr]
        floats = column.astype(pd.IntervalDtype(np.float64, dtype.closed))
        return floats if floats.tolist() == column.tolist() else column.astype(object)
    if isinstance(dtype, np.dtype) and dtype.kind in "iub":
        is_untyped = asked is None and dtype.kind == "b"  # Arrow makes objects of those.
        return column.astype(object if is_untyped else pd.array(np.empty(0, dtype)).dtype)
    return column
