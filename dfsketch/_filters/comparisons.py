"""One column compared with a filter's values, in that column's own type."""

from __future__ import annotations

import bisect
import datetime as dt
import operator
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.dictionaries import codes_of, take_flags
from dfsketch._base.errors import warn
from dfsketch._base.missing import is_all_missing, missing_of
from dfsketch._filters.filter_tree import Bounds, Filter, Parts
from dfsketch._filters.literals import Equals, Incomparable, equals_of, is_naive_time, plain_value
from dfsketch._filters.stored_values import ValueSet, as_stored, compare
from dfsketch._inputs.python_values import is_missing

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
OPERATORS = ("!=", *ORDERINGS, "in", "not in")
_TIME_TYPES = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
_FOLDER_TYPES = {
    re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:?\d\d)?)?"): (
        pa.timestamp("us")
    ),
    re.compile("true|false", re.IGNORECASE): pa.bool_(),
}


class _Test:
    """A comparison for one type of column. It knows nothing of missing values."""

    def __init__(self, operator: str, equals: list[Equals], kind: pa.DataType) -> None:
        self.zone, self._operator = arrow.zone_of(kind), operator
        if operator in ORDERINGS:
            self._limit = equals[0].first if operator in ("<", ">=") else equals[0].last
        self._set = ValueSet(equals, as_stored(pa.nulls(0, kind)).type)
        self._equals = sorted(one for one in equals if one.first <= one.last)
        # How far the values so far reach, so that one search finds any that covers a point.
        lasts = np.array([one.last for one in self._equals], object)
        self._reach = np.maximum.accumulate(lasts).tolist()

    def passes(self, values: pa.Array) -> Array:
        if self._operator in ORDERINGS:
            return compare(as_stored(values), self._operator, self._limit)
        flags = self._set.holds(as_stored(values))
        return flags if self._operator == "in" else ~flags

    def may_pass(self, lowest: Any, highest: Any) -> bool:
        if self._operator in ORDERINGS:
            end = lowest if self._operator.startswith("<") else highest
            return bool(ORDERINGS[self._operator](end, self._limit))
        if self._operator == "in":
            return self._reaches(start_by=highest, end_from=lowest)
        return not self._reaches(start_by=lowest, end_from=highest)

    def turning_points(self) -> set[int]:
        if self._operator in ORDERINGS:
            return {self._limit + (self._operator in ("<=", ">"))}
        # Where one day ends and the next begins, nothing turns.
        return {one.first for one in self._equals} ^ {one.last + 1 for one in self._equals}

    def _reaches(self, start_by: Any, end_from: Any) -> bool:
        count = bisect.bisect_right(self._equals, start_by, key=lambda one: one.first)
        return count > 0 and self._reach[count - 1] >= end_from


@dataclass
class Comparison(Filter):
    column: Hashable
    operator: str
    values: list[Any]  # None of them is missing.
    takes_missing: bool
    zone: str | None = None  # Of the values that have none. By default, it is the column's.
    _folder_type: pa.DataType | None = field(default=None, compare=False, repr=False)
    _tests: dict[Hashable, _Test] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(
        cls, column: Hashable, operator: str, values: Iterable[Any], zone: str | None = None
    ) -> Self:
        """As in `pd.read_parquet`, "not in" takes the missing rows and "!=" does not."""
        given = list(map(plain_value, values))
        present = [value for value in given if not _is_missing(value)]
        has_missing = len(present) < len(given)
        if has_missing and operator in ORDERINGS:
            raise ValueError(f"where: nothing in column {column!r} is {operator} a missing value")
        takes_missing = {"in": has_missing, "not in": not has_missing}.get(operator, False)
        return cls(column, operator, present, takes_missing, zone)

    @property
    def columns(self) -> list[Hashable]:
        return [self.column]

    @property
    def ranked_columns(self) -> list[Hashable]:
        return self.columns if self.operator in ORDERINGS else []

    def note_folders(self, column: Hashable, values: Sequence[pa.Scalar]) -> None:
        if column == self.column and (texts := {value.as_py() for value in values} - {None}):
            for pattern, kind in _FOLDER_TYPES.items():
                if all(isinstance(text, str) and pattern.fullmatch(text) for text in texts):
                    self._folder_type = kind

    def turning_points(self, column: Hashable, kind: pa.DataType) -> set[int]:
        is_tested = column == self.column and self.values
        return self._test_for(kind).turning_points() if is_tested else set()

    def passes(self, columns: Mapping[Hashable, pa.Array], rows: int) -> Array:
        return self._passes(columns[self.column])

    def may_pass(self, parts: Parts) -> Array:
        if self.column in parts.constants:
            return self._passes(parts.constants[self.column])
        statistics = parts.statistics.get(self.column)
        if statistics is None or self._parsed_type(statistics.kind):
            return np.ones(parts.size, np.bool_)
        kind, bounds = statistics
        # A column that may hold no value may have any type.
        has_values = self.values and any(one.lowest is not None for one in bounds)
        test = self._test_for(kind) if has_values else None
        return np.array([self._may_pass(one, test) for one in bounds], np.bool_)

    def _may_pass(self, bounds: Bounds, test: _Test | None) -> bool:
        if self.takes_missing and bounds.may_have_missing:
            return True
        if not bounds.may_have_values or (self.operator == "in" and not self.values):
            return False
        return test is None or bounds.lowest is None or test.may_pass(bounds.lowest, bounds.highest)

    def _passes(self, values: pa.Array) -> Array:
        if is_all_missing(values):
            return np.full(len(values), self.takes_missing)
        if isinstance(values, pa.RunEndEncodedArray):
            return self._passes(values.values)[arrow.runs_at(values, np.arange(len(values)))]
        if isinstance(values, pa.UnionArray):
            flags = np.empty(len(values), np.bool_)
            for rows, member, places in arrow.members_at(values, np.arange(len(values))):
                flags[rows] = self._passes(member)[places]
            return flags
        if isinstance(values, pa.DictionaryArray):
            flags = take_flags(self._labels_that_pass(values), codes_of(values))
            missing = arrow.nulls_of(values)
        else:
            flags, missing = self._present_that_pass(values), missing_of(values)
        if missing is None:
            return flags
        return flags | missing if self.takes_missing else flags & ~missing

    def _present_that_pass(self, values: pa.Array) -> Array:
        if not self.values:
            return np.full(len(values), self.operator != "in")
        if kind := self._parsed_type(values.type):
            values = self._parsed(values, kind)
        return self._test_for(values.type).passes(values)

    def _labels_that_pass(self, coded: pa.DictionaryArray) -> Array:
        labels = coded.dictionary
        if not (coded.type.ordered and self.operator in ORDERINGS):
            return self._passes(labels)
        (places,) = Comparison.of(self.column, "in", self.values)._passes(labels).nonzero()
        if len(places) == 0:
            raise ValueError(
                f"where: column {self.column!r} has ordered categories, "
                f"and {self.values[0]!r} is not among them"
            )
        place = places[0 if self.operator in ("<", ">=") else -1]
        flags: Array = ORDERINGS[self.operator](np.arange(len(labels)), place)
        return flags

    def _parsed_type(self, kind: pa.DataType) -> pa.DataType | None:
        """Folders name days and truth values in text, which is then read as those."""
        if kind.id in arrow.TEXT_TYPES and self.values:
            if any(isinstance(value, dt.date | np.datetime64) for value in self.values):
                return pa.timestamp("us")
            if any(isinstance(value, bool) for value in self.values):
                return pa.bool_()
            return self._folder_type
        return None

    def _parsed(self, texts: pa.Array, kind: pa.DataType) -> pa.Array:
        texts, reasons = texts.cast(pa.large_string()), []
        for candidate in _TIME_TYPES if pa.types.is_timestamp(kind) else [kind]:
            try:
                return texts.cast(candidate)
            except pa.ArrowInvalid as error:
                reasons.append(str(error))
        raise self._refusal(self.values[0], texts.type, reasons[0])

    def _test_for(self, kind: pa.DataType) -> _Test:
        if self.zone and arrow.zone_of(kind):
            kind = pa.timestamp(kind.unit, self.zone)
        key = str(kind), getattr(kind, "freq", None)  # Not every type has a hash.
        if key not in self._tests:
            equals = [self._equals_of(value, kind) for value in self.values]
            self._tests[key] = _Test(self.operator, equals, kind)
            zones = sorted({test.zone for test in list(self._tests.values()) if test.zone})
            if len(zones) > 1 and any(map(is_naive_time, self.values)):
                warn(
                    f"where: column {self.column!r} has the time zones {' and '.join(zones)} in "
                    "different batches, and each was compared in its own; pass time_zone="
                )
        return self._tests[key]

    def _equals_of(self, value: object, kind: pa.DataType) -> Equals:
        try:
            return equals_of(value, kind)
        except Incomparable as error:
            raise self._refusal(value, kind, str(error)) from None

    def _refusal(self, value: object, kind: pa.DataType, advice: str) -> TypeError:
        dtype = "string" if kind.id in arrow.TEXT_TYPES else kind
        return TypeError(
            f"where: cannot compare column {self.column!r} of dtype {dtype} "
            f"with the {type(value).__name__} {value!r}{'; ' * bool(advice)}{advice}"
        )


class IsTrue(Comparison):
    """A filter that is only a column's name."""

    def _equals_of(self, value: object, kind: pa.DataType) -> Equals:
        if getattr(kind, "extension_name", kind) not in (pa.bool_(), "arrow.bool8"):
            raise self._refusal(value, kind, "")
        return super()._equals_of(value, kind)

    def _refusal(self, value: object, kind: pa.DataType, advice: str) -> TypeError:
        return super()._refusal(value, kind, "a name alone must be that of a boolean column")


def _is_missing(value: object) -> bool:
    try:
        return is_missing(value)
    except (TypeError, ValueError):  # It has no hash. The comparison will say what is wrong.
        return False
