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
_KNOWN = (*_SYNONYMS, *OPERATORS)


def parse_filter(where: Any, zone: str | None = None) -> Filter | None:
    """None lets every row pass. Days, and times without a zone, are read in `zone`."""
    if is_instance(where, "polars", "Expr"):
        from dfsketch._filters.polars_filters import Expression

        return Expression.checked(where)
    if isinstance(where, str | int) and not isinstance(where, bool):
        return IsTrue.of(where, "in", [True])
    if where is None or (isinstance(where, Mapping | list | tuple) and not where):
        return None
    if isinstance(where, Mapping):
        return Junction(True, [_membership(*item, zone) for item in where.items()])
    if not isinstance(where, list | tuple):
        raise TypeError(f"where must be {_FORMS}, not a {type(where).__name__}")
    alternatives = [where] if _is_condition(where[0]) else where
    return Junction(False, [_conjunction(conditions, zone) for conditions in alternatives])


def _membership(column: Hashable, value: Any, zone: str | None) -> Filter:
    is_pair = isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[0], str)
    if is_pair and value[0] in _KNOWN and not (isinstance(value[1], str) and value[1] in _KNOWN):
        raise TypeError(
            f"where: a dict takes no operators; write [({column!r}, operator, value)], "
            f"or pass a set if {value!r} are the values"
        )
    return Comparison.of(column, "in", _listed(value), zone)


def _is_condition(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 3 and isinstance(item[1], str)


def _conjunction(conditions: Any, zone: str | None) -> Filter:
    is_list = isinstance(conditions, list | tuple) and len(conditions)
    if not (is_list and all(map(_is_condition, conditions))):
        raise TypeError(f"where must be {_FORMS}, but it holds {conditions!r}")
    return Junction(True, [_comparison(*condition, zone=zone) for condition in conditions])


def _comparison(column: Hashable, operator: str, value: object, *, zone: str | None) -> Filter:
    if operator not in _KNOWN:
        raise ValueError(f"where: the operator must be one of {_KNOWN}, not {operator!r}")
    if _is_many(value) != (operator in ("in", "not in")):
        wanted = "one value" if _is_many(value) else "a collection of values"
        raise TypeError(f"where: {operator!r} on column {column!r} takes {wanted}, not {value!r}")
    return Comparison.of(column, _SYNONYMS.get(operator, operator), _listed(value), zone)


def _is_many(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if isinstance(value, pa.Array | pa.ChunkedArray) or is_instance(value, "polars", "Series"):
        return True
    return isinstance(value, Collection) and not isinstance(value, str | bytes | bytearray)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, Mapping) or len(getattr(value, "shape", ())) > 1:
        raise TypeError(f"where: expected a value or a list of them, not a {type(value).__name__}")
    if is_instance(value, "polars", "Series"):
        value = value.to_arrow()  # Python's own times would lose the nanoseconds.
    return list(value) if _is_many(value) else [value]
