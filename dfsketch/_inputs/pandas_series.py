"""pandas columns as Arrow columns."""

from __future__ import annotations

import contextlib
import datetime as dt
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import Column, as_column, from_numpy
from dfsketch._inputs.numpy_arrays import from_ndarray

_SAMPLE_ROWS = 8192
_COSTLY = (dt.date, dt.time, Decimal, tuple)


def from_pandas(values: Any) -> Column:
    """Convert a Series, an Index or an extension array."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        array = np.asarray(getattr(values, "values", values))
        return _from_object_array(array) if dtype.kind == "O" else as_column(from_ndarray(array))
    array = getattr(values, "array", values)
    if isinstance(array, pd.Categorical):
        labels = from_pandas(array.categories).combine_chunks()
        codes = from_numpy(array.codes, array.codes < 0 if array.codes.min(initial=0) < 0 else None)
        return as_column(pa.DictionaryArray.from_arrays(codes, labels, safe=False))
    if isinstance(array, pd.arrays.SparseArray | pd.arrays.NumpyExtensionArray):
        return from_pandas(pd.Series(np.asarray(array), dtype=np.asarray(array).dtype, copy=False))
    if not hasattr(array, "__arrow_array__") and not isinstance(dtype, pd.DatetimeTZDtype):
        raise TypeError(f"cannot hash values of dtype {dtype}")
    converted = pa.array(array)
    return converted if isinstance(converted, pa.ChunkedArray) else as_column(converted)


def distinct_from_pandas(series: pd.Series[Any]) -> Column:
    """As `from_pandas`, but free to leave out repeats."""
    if series.dtype == object and _repeats_costly_objects(objects := series.to_numpy()):
        with contextlib.suppress(TypeError, ValueError):  # Some cannot be hashed or compared.
            if (labels := _labels(objects, _with_nones(pd.unique(objects)))) is not None:
                return as_column(labels)
    return from_pandas(series)


def _from_object_array(objects: Array) -> Column:
    if _repeats_costly_objects(objects):
        with contextlib.suppress(TypeError, ValueError):
            codes, distinct = pd.factorize(objects)
            if (labels := _labels(objects, distinct)) is not None:
                indices = from_numpy(codes, codes < 0 if codes.min() < 0 else None)
                return as_column(pa.DictionaryArray.from_arrays(indices, labels, safe=False))
    kind = pd.api.types.infer_dtype(objects, skipna=True)
    # These refuse lone surrogates, big integers and some kinds of missing value.
    with contextlib.suppress(ValueError, OverflowError, TypeError, pa.ArrowException):
        if kind == "string":
            return as_column(pa.array(objects, pa.large_string(), from_pandas=True))
        if kind == "integer":
            return as_column(pa.array(objects, pa.int64(), from_pandas=False))
    return as_column(from_ndarray(objects))


def _repeats_costly_objects(objects: Array) -> bool:
    """If so, it pays to convert each distinct object once."""
    sample = objects[:: max(len(objects) // _SAMPLE_ROWS, 1)]
    first = next((value for value in sample[:64] if isinstance(value, _COSTLY)), None)
    try:
        return type(first) in _COSTLY and len(set(sample)) < 0.9 * len(sample)
    except TypeError:
        return False


def _with_nones(objects: Array) -> Array:
    """Other kinds of missing value would send the rest the slow way."""
    objects[pd.isna(objects)] = None
    return objects


def _labels(objects: Array, distinct: Array) -> pa.Array | None:
    """The distinct objects, unless Python may have taken two of our values for one."""
    labels = from_ndarray(distinct)
    is_strict = _has_strict_equality(labels.type)
    return labels if is_strict or set(map(type, objects)) <= {Decimal, type(None)} else None


def _has_strict_equality(kind: pa.DataType) -> bool:
    """To Python, 0.5 is `Decimal("0.5")`, and the hour that clocks repeat is one hour."""
    if pa.types.is_struct(kind) or pa.types.is_union(kind):
        return all(_has_strict_equality(field.type) for field in kind)
    is_fraction = pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return not (is_fraction or pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType))
