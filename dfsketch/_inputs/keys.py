"""Columns of keys or times, which must keep an Arrow type that sorts and converts back."""

import datetime as dt
import numbers
import sys
from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import Column, as_column
from dfsketch._inputs.columns import is_instance, to_column
from dfsketch._inputs.objects import is_missing


def to_key(values: Any) -> Column:
    if is_instance(values, "pandas", "Series", "Index") and values.dtype == "category":
        categorical = values.array
        labels = to_key(categorical.categories).combine_chunks()
        codes = pa.array(categorical.codes, mask=categorical.codes < 0)
        return as_column(pa.DictionaryArray.from_arrays(codes, labels))
    column = to_column(values)
    is_canonical = getattr(column.type, "extension_name", "").startswith("dfsketch.")
    if not is_canonical and not pa.types.is_union(column.type):
        return column
    objects = [None if is_missing(value) else value for value in values]
    kinds = {_kind_of(value) for value in objects if value is not None}
    if len(kinds) > 1:
        raise TypeError(f"cannot group or order by objects of mixed type: {sorted(kinds)}")
    pandas = sys.modules.get("pandas")
    if pandas and kinds & {"naive datetime", "zoned datetime", "Period", "Timedelta", "Interval"}:
        return to_column(pandas.Series(objects))  # Arrow would drop their nanoseconds.
    try:
        return as_column(pa.array(objects))
    except (pa.ArrowException, OverflowError, UnicodeError) as error:
        raise TypeError(f"cannot group or order by these objects: {error}") from None


def _kind_of(value: Any) -> str:
    if isinstance(value, dt.datetime):
        return "zoned datetime" if value.tzinfo else "naive datetime"
    return "number" if isinstance(value, numbers.Real) else type(value).__name__
