"""The dtype that a key goes back to, in the library that it came from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dfsketch._inputs.columns import is_instance

if TYPE_CHECKING:
    import pandas as pd


def common_dtype(dtypes: Sequence[Any]) -> object:
    """None if they differ, so that the keys' own values decide."""
    first = dtypes[0]
    if any(type(dtype) is not type(first) for dtype in dtypes):
        return None
    if all(dtype == first for dtype in dtypes):
        return first
    if is_instance(first, "pandas", "CategoricalDtype") and not any(d.ordered for d in dtypes):
        return type(first)(_united([dtype.categories for dtype in dtypes]))
    return None


def is_categorical(dtype: object) -> bool:
    return str(dtype).startswith(("category", "dictionary"))


def is_enum(dtype: object) -> bool:
    """Polars' categories with an order, which its Arrow form does not always show."""
    return is_instance(dtype, "polars", "Enum")


def _united(indexes: list[pd.Index[Any]]) -> pd.Index[Any]:
    """Categories that were inferred come sorted; others keep the order that they were given."""
    indexes = [index for index in indexes if len(index)] or indexes
    whole = indexes[0].append(indexes[1:]).unique()
    if (
        all(index.is_monotonic_increasing for index in indexes)
        and "mixed" not in whole.inferred_type
    ):
        return whole.sort_values()
    return next((index for index in indexes if len(index) == len(whole)), whole)
