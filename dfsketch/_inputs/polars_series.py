"""Polars columns as Arrow columns."""

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.arrow import Column, as_column, from_numpy
from dfsketch._base.dictionaries import as_ordered
from dfsketch._hashing.extensions import with_extension
from dfsketch._inputs.python_values import from_objects

_WIDE_INTEGERS = ("Int128", "UInt128")
IS_POLARS_1 = pl.__version__.startswith("1.")
_MANY_ROWS = 1 << 16


def unnamed(series: pl.Series) -> pl.Series:
    """Many methods of a Series select it by name, and take `^v$` or `*` for a pattern."""
    return series.alias("")


def from_polars(series: pl.Series) -> Column:
    column, dtype = _export(unnamed(series)), series.dtype
    if hasattr(dtype, "ext_name") and hasattr(dtype, "ext_metadata"):
        return with_extension(column, dtype.ext_name(), (dtype.ext_metadata() or "").encode())
    if isinstance(dtype, pl.Enum) and column.num_chunks and not column.type.ordered:
        return pa.chunked_array(map(as_ordered, column.chunks))
    return column


def _export(series: pl.Series) -> Column:
    if series.dtype == pl.Object:
        return as_column(from_objects(series.to_list()))
    if series.dtype == pl.Null:
        return as_column(pa.nulls(len(series)))
    if needs_conversion(series.dtype):
        return as_column(_convert(series))
    if IS_POLARS_1:  # Early streams mislabel times and decimals.
        level = pl.CompatLevel.newest()
        return pa.chunked_array(
            [chunk.to_arrow(compat_level=level) for chunk in series.get_chunks()]
        )
    if len(series) >= _MANY_ROWS and isinstance(series.dtype, pl.Categorical):
        labels = series.dtype.categories.to_series()
        if len(labels) <= len(series):
            return _with_labels(series.to_physical(), labels)
    try:
        return pa.chunked_array(series)  # Unlike a plain `to_arrow`, this never copies text.
    except pa.ArrowInvalid as error:
        raise TypeError(f"cannot hash values of dtype {series.dtype}") from error


def _with_labels(codes: pl.Series, labels: pl.Series) -> Column:
    """Polars' own export of a categorical renumbers every row."""
    dictionary, chunks = from_polars(labels).combine_chunks(), from_polars(codes).chunks
    return pa.chunked_array(
        [pa.DictionaryArray.from_arrays(codes, dictionary, safe=False) for codes in chunks]
    )


def needs_conversion(dtype: object) -> bool:
    """Whether Polars exports this dtype in a form that pyarrow cannot read."""
    if isinstance(dtype, pl.Struct):
        return any(needs_conversion(field.dtype) for field in dtype.fields)
    if isinstance(dtype, pl.List | pl.Array):
        return needs_conversion(dtype.inner)
    return dtype in (pl.Null, pl.Object) or str(dtype) in _WIDE_INTEGERS


def _convert(series: pl.Series) -> pa.Array:
    missing = series.is_null().to_numpy()
    if isinstance(series.dtype, pl.Struct):
        fields = [from_polars(field).combine_chunks() for field in series.struct.unnest()]
        return pa.StructArray.from_arrays(fields, series.struct.fields, mask=from_numpy(missing))
    if isinstance(series.dtype, pl.List | pl.Array):
        lists = series.arr.to_list() if isinstance(series.dtype, pl.Array) else series
        sizes = lists.list.len().fill_null(0)
        items = from_polars(lists.filter(sizes > 0).explode()).combine_chunks()
        offsets = from_numpy(offsets_of(sizes.to_numpy().astype(np.int64)))
        return pa.LargeListArray.from_arrays(offsets, items, mask=from_numpy(missing))
    return _wide_integers_as_decimals(series.fill_null(0), missing)


def _wide_integers_as_decimals(series: pl.Series, missing: Array) -> pa.Array:
    high = series // pl.Series([str(2**64)]).cast(series.dtype)
    words = np.zeros((len(series), 4), np.uint64)
    words[:, 0] = series.cast(pl.UInt64, wrap_numerical=True).to_numpy()
    words[:, 1] = high.cast(pl.UInt64, wrap_numerical=True).to_numpy()
    words[(high < 0).to_numpy(), 2:] = ~np.uint64(0)
    return from_numpy(words, missing, pa.decimal256(39, 0))


def require_zone_for_polars(kind: pa.DataType) -> None:
    zone = getattr(kind, "tz", None) or ""
    if zone.startswith(("+", "-")) and not zone.endswith("00"):
        raise ValueError(f"Polars has no time zone {zone}; use a named one, such as 'Asia/Kolkata'")
