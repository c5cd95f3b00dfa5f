"""Columns in the forms that exact measures and filters read, which need not be hashable."""

import contextlib
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import Column, as_column, from_numpy
from dfsketch._inputs.columns import is_instance, to_column
from dfsketch._inputs.key_columns import holds_objects, to_key
from dfsketch._inputs.python_values import is_missing

_NUMBERS = (numbers.Integral, float, np.floating, Decimal, np.bool_, type(None))


def to_presence(values: Any) -> Column:
    """A column that is missing where this one is."""
    if is_instance(values, "pandas", "Series", "Index"):
        is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf"
        if is_plain or is_instance(values.dtype, "pandas", "ArrowDtype"):
            return to_column(values)
        missing = np.asarray(values.isna())
    elif holds_objects(values):
        missing = np.fromiter(map(_is_gap, values), np.bool_, len(values))
    else:
        return to_column(values)
    return as_column(from_numpy(missing, missing))


def _is_gap(value: object) -> bool:
    try:
        return is_missing(value)
    except (TypeError, ValueError):  # It has no hash, but it is there.
        return False


def to_measured(values: Any) -> Column:
    """As `to_key`, but objects may be any mix of numbers."""
    try:
        return to_key(values)
    except TypeError:
        if not holds_objects(values) or (column := _mixed_numbers(values)) is None:
            raise
        return as_column(column)


def to_filtered(values: Any) -> Column:
    """As `to_measured`, with nulls for pandas' NaNs, which a Polars expression would compare."""
    is_pandas = is_instance(values, "pandas", "Series", "Index")
    if is_pandas and isinstance(values.dtype, np.dtype) and values.dtype.kind == "f":
        return as_column(from_numpy(floats := np.asarray(values), np.isnan(floats)))
    if is_pandas and holds_objects(values) and _are_booleans(values):
        return as_column(pa.array(values, pa.bool_(), from_pandas=True))
    return to_measured(values)


def _are_booleans(objects: Any) -> bool:
    """Among NaNs, they would otherwise become integers."""
    import pandas as pd

    return bool(pd.api.types.infer_dtype(objects) == "boolean")


def _mixed_numbers(values: Any) -> pa.Array | None:
    """A union of the floats and of the exact numbers, so that none is rounded before the end."""
    objects: list[Any] = [None if _is_gap(value) else value for value in values]
    if not all(isinstance(value, _NUMBERS) for value in objects):
        return None
    is_float = np.fromiter(map(_is_float, objects), np.bool_, len(objects))
    pairs = list(zip(objects, is_float, strict=True))
    floats = pa.array([float(value) if flag else None for value, flag in pairs], pa.float64())
    try:
        exact = pa.array([None if flag else _as_decimal(value) for value, flag in pairs])
    except pa.ArrowException:
        return None
    if not any(isinstance(value, Decimal) and value.is_finite() for value in objects):
        with contextlib.suppress(pa.ArrowInvalid):  # Integers beyond 64 bits stay decimals.
            exact = exact.cast(pa.int64())
    return pa.UnionArray.from_sparse(from_numpy(is_float.view(np.int8)), [exact, floats])


def _is_float(number: object) -> bool:
    is_infinite = isinstance(number, Decimal) and number.is_infinite()
    return is_infinite or isinstance(number, float | np.floating)


def _as_decimal(number: Any) -> Decimal | None:
    return number if isinstance(number, Decimal | None) else Decimal(int(number))
