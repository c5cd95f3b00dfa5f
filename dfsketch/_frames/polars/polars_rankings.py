"""Lists of frequent values in Polars' dtypes."""

from typing import cast

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base.arrow import as_column, values_of
from dfsketch._engine.rankings import FIELDS
from dfsketch._inputs.polars_series import from_polars
from dfsketch._operations.column_operations import require_same_values
from dfsketch._values.value_reader import to_python

Dtype = pl.DataType | pl.datatypes.DataTypeClass


def ranking_dtype(dtype: Dtype) -> pl.DataType:
    return pl.List(pl.Struct({FIELDS[0]: dtype, **dict.fromkeys(FIELDS[1:], pl.Int64)}))


def own_dtype(dtype: pl.DataType) -> Dtype | None:
    """The dtype in which a column's values come back."""
    return None if dtype == pl.Object else dtype


def ranking_frame(ranked: pa.Array, dtype: Dtype | None) -> pl.DataFrame:
    """The items of all lists. Without a dtype, the values take the one that they suggest."""
    values, *numbers = map(ranked.values.field, FIELDS)
    series = _values(values, dtype)
    return pl.DataFrame(dict(zip(FIELDS, [series, *map(_imported, numbers)], strict=True)))


def ranking_lists(name: str, ranked: pa.Array, dtype: Dtype | None) -> pl.Series:
    items = ranking_frame(ranked, dtype).to_struct()
    is_missing, sizes = _imported(ranked.is_null()), np.diff(values_of(ranked.offsets))
    # Arrow does not keep every Polars dtype, so Polars itself must cut the lists.
    owners = pl.Series(np.repeat(np.arange(len(sizes)), sizes)).set_sorted()
    filled = pl.DataFrame({"row": owners, "item": items}).group_by("row", maintain_order=True).all()
    lists = filled["item"] if len(filled) else pl.Series([[]], dtype=pl.List(items.dtype))
    # An empty row is a neighbour's list, cut to nothing.
    lists = lists.gather(np.maximum(np.cumsum(sizes > 0) - 1, 0))
    rows = pl.DataFrame({"list": lists, "size": sizes, "is_missing": is_missing})
    cut = pl.when(~pl.col("is_missing")).then(pl.col("list").list.head(pl.col("size")))
    return rows.select(cut).to_series().alias(name)


def _values(values: pa.Array, dtype: Dtype | None) -> pl.Series:
    can_import = not ("union" in str(values.type) or "decimal256" in str(values.type))
    if dtype is None:
        if can_import:
            return _imported(values)
        raise TypeError(
            "no Polars dtype is sure to hold all of these values; pass `dtype`, "
            "or read each sketch with dfsketch.from_bytes(cell).top()"
        )
    try:
        if can_import:
            series = _cast(_imported(values), dtype)
        else:
            series = pl.Series(to_python(values), dtype=dtype, strict=False)
    except (pl.exceptions.PolarsError, TypeError, OverflowError):
        raise TypeError(f"dtype {dtype} cannot hold the sketches' {values.type} values") from None
    require_same_values(as_column(values), from_polars(series), dtype)
    return series


def _imported(array: pa.Array) -> pl.Series:
    return cast(pl.Series, pl.from_arrow(array))


def _cast(series: pl.Series, dtype: Dtype) -> pl.Series:
    """A sketch keeps no field names, so those of structs are matched by position."""
    if isinstance(dtype, pl.Struct) and isinstance(series.dtype, pl.Struct):
        pairs = zip(series.struct.unnest(), dtype.fields, strict=False)
        fields = pl.DataFrame(
            [_cast(column, field.dtype).alias(field.name) for column, field in pairs]
        )
        series = pl.select(pl.when(series.is_not_null()).then(fields.to_struct())).to_series()
    return series.cast(dtype)
