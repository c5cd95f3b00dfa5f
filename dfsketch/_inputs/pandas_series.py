"""pandas columns as Arrow columns."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import Column, as_column, from_numpy
from dfsketch._inputs.numpy_arrays import from_ndarray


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


def _from_object_array(objects: Array) -> Column:
    if pd.api.types.infer_dtype(objects, skipna=True) == "string":
        try:
            return as_column(pa.array(objects, pa.large_string(), from_pandas=True))
        except (UnicodeEncodeError, pa.ArrowException):
            pass  # Lone surrogates, or a kind of missing value that Arrow does not know.
    return as_column(from_ndarray(objects))
