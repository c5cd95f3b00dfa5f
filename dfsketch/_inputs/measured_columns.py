"""Columns in the forms that exact measures read. Those take what pandas takes, hashable or not."""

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
    """As `to_key`, but objects may be any mix of numbers, even one that only floats hold."""
    try:
        return to_key(values)
    except TypeError:
        if not holds_objects(values) or (column := _mixed_numbers(values)) is None:
            raise
        return as_column(column)


def _mixed_numbers(values: Any) -> pa.Array | None:
    objects = [None if _is_gap(value) else value for value in values]
    classes = set(map(type, objects)) - {type(None)}
    if not all(
        issubclass(kind, numbers.Integral | float | np.floating | Decimal | np.bool_)
        for kind in classes
    ):
        return None
    try:
        if any(issubclass(kind, float | np.floating) for kind in classes):
            return pa.array([None if x is None else float(x) for x in objects], pa.float64())
        exact = pa.array([x if isinstance(x, Decimal | None) else Decimal(int(x)) for x in objects])
    except (pa.ArrowException, OverflowError):
        return None
    with contextlib.suppress(pa.ArrowInvalid):  # Integers beyond 64 bits stay decimals.
        return exact if Decimal in classes else exact.cast(pa.int64())
    return exact
