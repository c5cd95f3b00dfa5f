"""A result of `aggregate` or `rollup` as a pandas DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrow import from_numpy, values_of
from dfsketch._frames.pandas.pandas_accessors import to_pandas
from dfsketch._frames.result_tables import ResultTable, gaps_of, to_objects


def to_pandas_frame(table: ResultTable) -> pd.DataFrame:
    keys = list(map(_to_series, table.keys.values(), table.dtypes))
    columns = dict(zip(table.keys, keys, strict=True))
    for name, values in table.values.items():
        output = table.outputs.get(name)
        columns[name] = _to_series(values) if output is None else to_pandas(output, values)
    frame = pd.DataFrame(columns)
    ranks = [
        from_numpy(key.array.codes, key.array.codes < 0) if key.dtype == "category" else None
        for key in keys
    ]
    order = table.order_by_category(ranks)
    return frame if order is None else frame.take(order).reset_index(drop=True)


def _to_series(key: pa.Array, dtype: Any = None) -> Any:
    is_composite = key.type.num_fields or isinstance(key.type, pa.BaseExtensionType)
    if isinstance(dtype, pd.ArrowDtype) and (is_composite or pa.types.is_time(key.type)):
        kind = dtype.pyarrow_dtype
        is_ready = key.type == kind or "extension<" in str(key.type)  # Those cannot be cast.
        return pd.Series(pd.arrays.ArrowExtensionArray(key if is_ready else key.cast(kind)))
    if pa.types.is_integer(key.type) and key.null_count:  # Floats would round large integers.
        column = pd.Series(pd.arrays.IntegerArray(values_of(key).copy(), gaps_of(key)))
    elif pa.types.is_struct(key.type) or key.type == pa.uuid():
        column = pd.Series(to_objects(key), dtype=object)
    else:
        column = key.to_pandas()
    if key.null_count and isinstance(dtype, np.dtype) and dtype.kind in "iub":  # By subtotals.
        return column.astype(pd.array(np.empty(0, dtype)).dtype)
    if column.dtype == object:
        column = column.where(column.notna())  # NaN, not None.
    return column if dtype is None else column.astype(dtype)
