"""The finished groups as a table of the source's library."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import booleans_of, from_numpy, values_of
from dfsketch._engine.group_keys import key_order
from dfsketch._format import cells
from dfsketch._inputs.python_values import item_names
from dfsketch._operations.column_operations import Output, sketch_estimates
from dfsketch._tables.partials import Partial, finish
from dfsketch._tables.plans import Plan

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

LIBRARIES = ("pandas", "polars", "pyarrow")


def to_table(
    plan: Plan,
    total: Partial,
    estimate: bool,
    source: str | None,
    library: str | None,
) -> object:
    """Keys keep their dtypes where the result's library is that of the source."""
    result, names = finish(plan, total), plan.result_keys
    if (library := library or source) != source:
        result = result._replace(dtypes=[None] * len(names))
    convert = sketch_estimates if estimate else cells.encode
    values = {name: convert(sketches) for name, sketches in result.states.items()} | result.totals
    values = {name: values[name] for name in plan.outputs or values}
    if library == "pandas":
        return _to_pandas(names, result, values, Output.FLOAT if estimate else Output.SKETCH)
    if library == "polars":
        return _to_polars(names, result, values)
    return pa.table([*result.keys, *values.values()], list(map(str, [*names, *values])))


def _to_pandas(
    names: list[Hashable], result: Partial, values: dict[Hashable, pa.Array], output: Output
) -> pd.DataFrame:
    import pandas as pd

    from dfsketch._frames.pandas.pandas_accessors import to_pandas

    keys = list(map(_key_to_pandas, result.keys, result.dtypes))
    columns = dict(zip(names, keys, strict=True))
    for name, own in values.items():
        columns[name] = _key_to_pandas(own) if name in result.totals else to_pandas(output, own)
    frame = pd.DataFrame(columns)
    ranks = [
        from_numpy(key.array.codes, key.array.codes < 0) if key.dtype == "category" else None
        for key in keys
    ]
    order = _order_by_category(result.keys, ranks)
    return frame if order is None else frame.take(order).reset_index(drop=True)


def _order_by_category(keys: list[pa.Array], ranks: list[pa.Array | None]) -> Array | None:
    """Categories have an order of their own. None if no key has ranks."""
    if all(own is None for own in ranks):
        return None
    return key_order([key if own is None else own for key, own in zip(keys, ranks, strict=True)])


def _key_to_pandas(key: pa.Array, dtype: Any = None) -> Any:
    import pandas as pd

    is_composite = key.type.num_fields or isinstance(key.type, pa.BaseExtensionType)
    if isinstance(dtype, pd.ArrowDtype) and (is_composite or pa.types.is_time(key.type)):
        kind = dtype.pyarrow_dtype
        is_ready = key.type == kind or "extension<" in str(key.type)  # Those cannot be cast.
        return pd.Series(pd.arrays.ArrowExtensionArray(key if is_ready else key.cast(kind)))
    if pa.types.is_integer(key.type) and key.null_count:  # Floats would round large integers.
        column = pd.Series(pd.arrays.IntegerArray(values_of(key).copy(), _gaps(key)))
    elif pa.types.is_struct(key.type) or key.type == pa.uuid():
        column = pd.Series(_objects(key), dtype=object)
    else:
        column = key.to_pandas()
    if key.null_count and isinstance(dtype, np.dtype) and dtype.kind in "iub":  # By subtotals.
        return column.astype(pd.array(np.empty(0, dtype)).dtype)
    if column.dtype == object:
        column = column.where(column.notna())  # NaN, not None.
    return column if dtype is None else column.astype(dtype)


def _objects(key: pa.Array) -> list[Any]:
    """Keys as the Python objects that they were made from."""
    if not pa.types.is_struct(key.type):
        if not isinstance(key.type, pa.ExtensionType):
            return list(key.to_pylist())
        return [
            None if gone else one for one, gone in zip(key.to_pandas(), _gaps(key), strict=True)
        ]
    names, fields = [field.name for field in key.type], [_objects(own) for own in key.flatten()]
    rows: list[Any] = [tuple(field[row] for field in fields) for row in range(len(key))]
    if names != item_names(len(names)):
        rows = [dict(zip(names, row, strict=True)) for row in rows]
    return [None if gone else row for row, gone in zip(rows, _gaps(key), strict=True)]


def _gaps(key: pa.Array) -> Array:
    return booleans_of(key.is_null())


def _to_polars(
    names: list[Hashable], result: Partial, values: dict[Hashable, pa.Array]
) -> pl.DataFrame:
    import polars as pl

    from dfsketch._frames.polars.series_accessor import to_series

    keys = list(map(_key_to_polars, result.keys, result.dtypes))
    ranks = [key.to_physical().to_arrow() if key.dtype == pl.Enum else None for key in keys]
    columns = [*map(pl.Series.alias, keys, map(str, names))]
    for name, own in values.items():
        series = _key_to_polars(own, None) if name in result.totals else to_series("", own)
        columns.append(series.alias(str(name)))
    order = _order_by_category(result.keys, ranks)
    return pl.DataFrame(columns if order is None else [own[np.array(order)] for own in columns])


def _key_to_polars(key: pa.Array, dtype: Any) -> pl.Series:
    import polars as pl

    from dfsketch._frames.polars.series_accessor import to_series

    if dtype == pl.Object:
        return pl.Series(_objects(key), dtype=pl.Object)
    if hasattr(dtype, "ext_storage"):
        return _key_to_polars(getattr(key, "storage", key), dtype.ext_storage()).ext.to(dtype)
    if pa.types.is_decimal256(key.type):  # 128-bit integers go back through text.
        dtype = dtype or (pl.Decimal(38, key.type.scale) if key.type.scale else pl.Int128)
        key = key.cast(pa.string())
    series = to_series("", key)
    return series if dtype is None else series.cast(dtype)
