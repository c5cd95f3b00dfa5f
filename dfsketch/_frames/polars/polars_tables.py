"""A result of `aggregate` or `rollup` as a Polars DataFrame."""

from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._frames.polars.series_accessor import to_series
from dfsketch._frames.result_tables import ResultTable, to_objects


def to_polars_frame(table: ResultTable) -> pl.DataFrame:
    keys = list(map(_in_dtype, table.keys.values(), table.dtypes))
    ranks = [key.to_physical().to_arrow() if key.dtype == pl.Enum else None for key in keys]
    columns = [*map(pl.Series.alias, keys, map(str, table.keys))]
    columns += [_in_dtype(values, None).alias(str(name)) for name, values in table.values.items()]
    order = table.order_by_category(ranks)
    return pl.DataFrame(
        columns if order is None else [column[np.array(order)] for column in columns]
    )


def _in_dtype(key: pa.Array, dtype: Any) -> pl.Series:
    if dtype == pl.Object:
        return pl.Series(to_objects(key), dtype=pl.Object)
    if hasattr(dtype, "ext_storage"):
        return _in_dtype(getattr(key, "storage", key), dtype.ext_storage()).ext.to(dtype)
    if pa.types.is_decimal256(key.type):  # 128-bit integers go back through text.
        dtype = dtype or (pl.Decimal(38, key.type.scale) if key.type.scale else pl.Int128)
        key = key.cast(pa.string())
    series = to_series("", key)
    return series if dtype is None else series.cast(dtype)
