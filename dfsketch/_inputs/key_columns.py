"""Columns of keys or times, which must keep an Arrow type that sorts and converts back."""

import datetime as dt
import numbers
import sys
import uuid
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import Column, as_column, value_type
from dfsketch._hashing.kinds import Canonical, check_nesting
from dfsketch._inputs.columns import is_instance, to_column
from dfsketch._inputs.python_values import is_missing, struct_of

_PANDAS_KINDS = {"naive datetime", "zoned datetime", "Period", "Timedelta", "Interval"}


def to_key(values: Any) -> Column:
    if is_instance(values, "pandas", "Series", "Index") and values.dtype == "category":
        categorical = values.array
        labels = to_key(categorical.categories).combine_chunks()
        codes = pa.array(categorical.codes, mask=categorical.codes < 0)
        return as_column(pa.DictionaryArray.from_arrays(codes, labels, ordered=categorical.ordered))
    column = to_column(values)
    if isinstance(values, pa.ChunkedArray) and pa.types.is_union(column.type):
        raise TypeError(f"cannot group or order by a column of dtype {column.type}")
    if _has_lost_types(column, values):
        return as_column(_from_objects(list(values)))
    is_numbered = pa.types.is_dictionary(column.type) and holds_objects(values)
    return as_column(column.chunk(0).dictionary_decode()) if is_numbered else column


def holds_objects(values: object) -> bool:
    return str(getattr(values, "dtype", "")).lower() == "object"


def _has_lost_types(column: Column, values: Any) -> bool:
    """Whether the column is in a form for hashing, from which its objects cannot come back."""
    kind = value_type(column.type)
    if isinstance(kind, Canonical | pa.UnionType):
        return True
    if not holds_objects(values):
        return False
    if kind in (pa.large_binary(), pa.int64()):
        return set(map(type, values)) - {type(None)} in ({uuid.UUID}, {Decimal})
    return bool(pa.types.is_struct(kind))


def _from_objects(values: list[Any], depth: int = 0) -> pa.Array:
    check_nesting(depth)
    objects = [None if is_missing(value) else value for value in values]
    present = [value for value in objects if value is not None]
    kinds = set(map(_kind_of, present))
    if len(kinds) > 1:
        raise TypeError(f"cannot group or order by objects of mixed type: {sorted(kinds)}")
    if kinds == {"UUID"}:
        stored = pa.array([value and value.bytes for value in objects], pa.binary(16))
        return pa.ExtensionArray.from_storage(pa.uuid(), stored)
    if present and isinstance(present[0], tuple | dict):
        return _from_records(objects, present[0], depth)
    if kinds & _PANDAS_KINDS and "pandas" in sys.modules:  # Arrow would drop their nanoseconds.
        return _through_pandas(objects, is_zoned="zoned datetime" in kinds)
    try:
        return pa.array(objects)
    except (pa.ArrowException, OverflowError, UnicodeError) as error:
        raise TypeError(f"cannot group or order by these objects: {error}") from None


def _from_records(records: list[Any], first: Any, depth: int) -> pa.Array:
    """Tuples of one length, or dicts with the same keys."""
    is_dict = isinstance(first, dict)
    fields = [
        _from_objects([None if record is None else record[at] for record in records], depth + 1)
        for at in (first if is_dict else range(len(first)))
    ]
    missing = np.array([record is None for record in records])
    return struct_of(fields, len(records), map(str, first) if is_dict else (), missing)


def _through_pandas(objects: list[Any], *, is_zoned: bool) -> pa.Array:
    import pandas as pd

    series = pd.Series(objects)
    if series.dtype == object and is_zoned:  # Their zones differ.
        series = pd.to_datetime(series, utc=True)
    if series.dtype == object:
        raise TypeError("cannot group or order by these objects: no one dtype holds them all")
    return to_column(series).combine_chunks()


def _kind_of(value: object) -> str:
    if isinstance(value, dt.datetime):
        return "zoned datetime" if value.tzinfo else "naive datetime"
    if isinstance(value, tuple):
        return f"tuple of {len(value)}"
    return "number" if isinstance(value, numbers.Real) else type(value).__name__
