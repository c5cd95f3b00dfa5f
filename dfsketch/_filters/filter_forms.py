"""The four ways to write a filter."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dfsketch._filters.comparisons import OPERATORS, Comparison, IsTrue
from dfsketch._filters.filter_tree import Filter, Junction
from dfsketch._inputs.columns import is_instance

_FORMS = (
    "{column: value or values}, a list of (column, operator, value), a list of such lists, "
    "the name of a boolean column, or a Polars expression"
)
_SYNONYMS = {"=": "in", "==": "in"}


def parse_filter(where: Any) -> Filter | None:
    """None lets every row pass."""
    if is_instance(where, "polars", "Expr"):
        from dfsketch._filters.polars_filters import Expression

        return Expression.checked(where)
    if isinstance(where, str | int) and not isinstance(where, bool):
        return IsTrue.of(where, "in", [True])
    if where is None or (isinstance(where, Mapping | list | tuple) and not where):
        return None
    if isinstance(where, Mapping):
        items = where.items()
        return Junction(True, [Comparison.of(name, "in", _listed(value)) for name, value in items])
    if not isinstance(where, list | tuple):
        raise TypeError(f"where must be {_FORMS}, not a {type(where).__name__}")
    alternatives = [where] if _is_condition(where[0]) else where
    return Junction(False, list(map(_conjunction, alternatives)))


def _is_condition(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 3 and isinstance(item[1], str)


def _conjunction(conditions: Any) -> Filter:
    is_list = isinstance(conditions, list | tuple) and len(conditions)
    if not (is_list and all(map(_is_condition, conditions))):
        raise TypeError(f"where must be {_FORMS}, but it holds {conditions!r}")
    return Junction(True, [_comparison(*condition) for condition in conditions])


def _comparison(column: Hashable, operator: str, value: object) -> Filter:
    if operator not in (known := (*_SYNONYMS, *OPERATORS)):
        raise ValueError(f"where: the operator must be one of {known}, not {operator!r}")
    if _is_many(value) != (operator in ("in", "not in")):
        wanted = "one value" if _is_many(value) else "a collection of values"
        raise TypeError(f"where: {operator!r} on column {column!r} takes {wanted}, not {value!r}")
    return Comparison.of(column, _SYNONYMS.get(operator, operator), _listed(value))


def _is_many(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if isinstance(value, pa.Array | pa.ChunkedArray) or is_instance(value, "polars", "Series"):
        return True
    return isinstance(value, Collection) and not isinstance(value, str | bytes | bytearray)


def _listed(value: Any) -> list[Any]:
    if is_instance(value, "polars", "Series"):
        value = value.to_arrow()  # Python's own times would lose the nanoseconds.
    return list(value) if _is_many(value) else [value]
