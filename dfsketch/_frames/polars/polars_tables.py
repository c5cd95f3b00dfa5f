"""A result of `aggregate` or `rollup` as a Polars DataFrame."""

from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base.arrow import TEXT_TYPES
from dfsketch._frames.polars.polars_rankings import ranking_lists
from dfsketch._frames.polars.series_accessor import to_series
from dfsketch._frames.result_tables import ResultTable, to_objects
from dfsketch._inputs.polars_series import require_zone_for_polars
from dfsketch._operations.column_operations import Output

_DECIMAL_DIGITS = 38


def to_polars_frame(table: ResultTable) -> pl.DataFrame:
    keys = list(map(_in_dtype, table.keys.values(), table.dtypes))
    ranks = [key.to_physical().to_arrow() if key.dtype == pl.Enum else None for key in keys]
    columns = [*map(pl.Series.alias, keys, map(str, table.keys))]
    for name, values in table.values.items():
        is_ranking = table.outputs.get(name) is Output.RANKING
        series = ranking_lists("", values, None) if is_ranking else _in_dtype(values, None)
        columns.append(series.alias(str(name)))
    order = table.order_by_category(ranks)
    return pl.DataFrame(
        columns if order is None else [column[np.array(order)] for column in columns]
    )


def _in_dtype(key: pa.Array, dtype: Any) -> pl.Series:
    if dtype == pl.Object:
        return pl.Series(to_objects(key), dtype=pl.Object)
    if hasattr(dtype, "ext_storage"):
        return _in_dtype(getattr(key, "storage", key), dtype.ext_storage()).ext.to(dtype)
    if pa.types.is_decimal256(key.type):
        return _wide_decimals(key, dtype)
    if isinstance(key, pa.DictionaryArray):  # The extremes of ordered categories.
        is_text = key.dictionary.type.id in TEXT_TYPES
        dtype, key = (
            pl.Enum(key.dictionary.to_pylist()) if is_text else None,
            key.dictionary_decode(),
        )
    require_zone_for_polars(key.type)
    series = to_series("", key)
    return series if dtype is None else series.cast(dtype)


def _wide_decimals(values: pa.Array, dtype: Any) -> pl.Series:
    """Polars has no such type, so they go through text. 128-bit integers are among them."""
    scale = values.type.scale
    if scale <= _DECIMAL_DIGITS:
        dtype = dtype or (pl.Decimal(_DECIMAL_DIGITS, scale) if scale else pl.Int128)
        series = to_series("", values.cast(pa.string())).cast(dtype, strict=False)
        if series.null_count() == values.null_count:
            return series
    raise OverflowError(
        f"a result of dtype {values.type} does not fit in Polars; pass output='pyarrow'"
    )
