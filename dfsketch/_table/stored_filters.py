"""A measure's filter as JSON, in which filters that differ only in their order are equal."""

import datetime as dt
import json
import math
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from dfsketch._filters.comparisons import Comparison, IsTrue
from dfsketch._filters.filter_forms import parse_filter
from dfsketch._filters.filter_tree import Filter, Junction

_MICROSECOND = dt.timedelta(microseconds=1)
# For what JSON lacks: a tag, its class, and the ways to text and back. A datetime is a date too.
_TAGGED: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "datetime": (dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "microseconds": (
        dt.timedelta,
        lambda length: str(length // _MICROSECOND),
        lambda text: int(text) * _MICROSECOND,
    ),
}


def filter_to_json(where: Filter | None) -> Any:
    """A boolean column's name, or alternatives that are each a list of conditions."""
    if where is None or isinstance(where, IsTrue):
        return where and where.column
    if not isinstance(where, Junction):
        raise TypeError(
            "a Polars expression has no stable stored form; write the filter as {column: value} "
            "or as a list of (column, operator, value), or add a boolean column and name that"
        )
    alternatives: list[Any] = [where] if where.needs_all else where.filters
    return _sorted([_sorted(list(map(_condition, one.filters))) for one in alternatives])


def filter_from_json(stored: Any, zone: str | None) -> Filter | None:
    if isinstance(stored, list):
        stored = [
            [(column, operator, _from_json(value)) for column, operator, value in conditions]
            for conditions in stored
        ]
    return parse_filter(stored, zone)


def _condition(comparison: Comparison) -> list[Any]:
    column, operator = comparison.column, comparison.operator
    values = [_to_json(value) for value in comparison.values]
    if operator not in ("in", "not in"):
        return [column, operator, next(iter(values), None)]
    lists_missing = comparison.takes_missing == (operator == "in")
    return [column, operator, _sorted(values + [None] * lists_missing)]


def _to_json(value: Any) -> Any:
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    plain = value
    if isinstance(value, np.datetime64 | np.timedelta64):
        plain = value.astype(f"{value.dtype.char}8[us]").item()
    for tag, (kind, to_text, from_text) in _TAGGED.items():
        if isinstance(plain, kind):
            if getattr(plain, "tzinfo", None) and tag == "datetime":
                plain = value = plain.astimezone(dt.UTC)  # type: ignore[attr-defined]
            if value == from_text(to_text(plain)):
                return {tag: to_text(plain)}
    raise TypeError(f"a table cannot store a filter on the {type(value).__name__} {value!r}")


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_from_json, value))
    if isinstance(value, dict):
        ((tag, text),) = value.items()
        return _TAGGED[tag][2](text)
    return value


def _sorted(items: list[Any]) -> list[Any]:
    return [item for _, item in sorted({json.dumps(item): item for item in items}.items())]
