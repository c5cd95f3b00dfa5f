"""A Polars expression as a filter. Polars evaluates it, by its own rules for types and NaN."""

from __future__ import annotations

import datetime as dt
import itertools
import operator
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.dictionaries import require_valid_codes
from dfsketch._base.missing import is_all_missing
from dfsketch._filters.comparisons import ORDERINGS, Comparison
from dfsketch._filters.filter_tree import Filter, Junction, Parts
from dfsketch._inputs.polars_series import require_zone_for_polars

_OTHER_FORMS = "{column: value}, a list of (column, operator, value), or a boolean column's name"
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "in": "in"}
# A batch without values may have any type, so these are tried in its place.
_BLANK_DTYPES: list[Any] = [
    pl.String,
    pl.Int64,
    pl.Float64,
    pl.Datetime,
    pl.Datetime("us", "UTC"),
    pl.Boolean,
]
_MOST_GUESSES = 250  # Every mix of three columns.
_COARSEST_TICK = dt.timedelta(milliseconds=1)  # Polars compares two times in the coarser unit.


class Expression(Filter):
    def __init__(self, expression: pl.Expr) -> None:
        self._expression, self._names = expression, expression.meta.root_names()
        self._needs_dtypes = False  # Polars cannot judge a Python function without them.

    @classmethod
    def checked(cls, expression: pl.Expr) -> Expression:
        if not hasattr(expression.meta, "is_row_separable"):
            raise TypeError(
                f"where: Polars {pl.__version__} cannot tell whether an expression looks at one "
                f"row at a time; upgrade it, or pass {_OTHER_FORMS}"
            )
        checked = cls(expression)
        try:
            checked._require_row_wise(None)
        except pl.exceptions.InvalidOperationError:
            raise ValueError(
                f"where: name each column of {expression} by itself, as in pl.col('a'), "
                "and not by a selector, a pattern or a list"
            ) from None
        except pl.exceptions.ColumnNotFoundError:
            checked._needs_dtypes = True
        return checked

    def _require_row_wise(self, schema: pl.Schema | None) -> None:
        meta = self._expression.meta
        keeps_rows = not self._names or meta.is_length_preserving(schema=schema)
        if not (keeps_rows and meta.is_row_separable(schema=schema)):
            raise ValueError(
                f"where: {self._expression} looks beyond its own row, so its answer would depend "
                "on how the rows are split into batches. Work out the value or the column first, "
                "and pass the values for is_in as a list"
            )

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys(self._names))

    @property
    def ranked_columns(self) -> list[Hashable]:
        """Only a test for equality is known to ignore the order."""
        if junction := self._junction():
            return junction.ranked_columns
        conditions = self._conditions(pl.col(self._names[0])) if self._names else []
        return [] if [symbol for symbol, _ in conditions] == ["in"] else self.columns

    def turning_points(self, column: Hashable, kind: pa.DataType) -> set[int] | None:
        return None if column in self._names else set()

    def passes(self, columns: Mapping[Hashable, pa.Array], rows: int) -> Array:
        if rows == 0:
            return np.zeros(0, np.bool_)
        frame = pl.DataFrame({str(name): _to_series(columns[name]) for name in self.columns})
        blanks = [str(name) for name in self.columns if is_all_missing(columns[name])]
        errors = []
        for dtypes in _guesses(blanks):
            try:
                flags = self._evaluate(frame.with_columns(**dtypes))
            except pl.exceptions.PolarsError as error:
                errors.append(str(error).partition("\n")[0])
                continue
            if flags.dtype in (pl.Boolean, pl.Null):
                return np.broadcast_to(flags.cast(pl.Boolean).fill_null(False).to_numpy(), rows)
            errors.append(f"it gives {flags.dtype}, and not Boolean")
        found = ", ".join(f"column {name!r} of {dtype}" for name, dtype in frame.schema.items())
        raise TypeError(f"where: cannot filter by {self._expression} on {found}: {errors[0]}")

    def _evaluate(self, frame: pl.DataFrame) -> pl.Series:
        if self._needs_dtypes:
            self._require_row_wise(frame.schema)
        return frame.select(self._expression).to_series()

    def may_pass(self, parts: Parts) -> Array:
        if all(name in parts.constants for name in self._names):
            return self.passes(parts.constants, parts.size)
        implied = self._junction() or self._implied_comparisons(parts)
        return implied.may_pass(parts) if implied else np.ones(parts.size, np.bool_)

    # Polars shows an expression's inputs, but not its operator. So each operator is applied to
    # those inputs, and the result is compared with the expression.

    def _inputs(self) -> list[pl.Expr]:
        return self._expression.meta.pop()[::-1]

    def _is(self, expression: pl.Expr) -> bool:
        return self._expression.meta.eq(expression)

    def _junction(self) -> Filter | None:
        inputs = self._inputs()
        for join in (operator.and_, operator.or_) if len(inputs) == 2 else ():
            if self._is(join(*inputs)):
                return Junction(join is operator.and_, list(map(Expression, inputs)))
        return None

    def _implied_comparisons(self, parts: Parts) -> Filter | None:
        """Comparisons that every passing row passes too."""
        name = self._names[0]
        if name not in parts.statistics:
            return None
        kind, implied = parts.statistics[name].kind, list[Filter]()
        for symbol, values in self._conditions(pl.col(name)):
            if symbol == "in" and pa.types.is_timestamp(kind) and len(values) == 1:
                conditions = [(">=", values), ("<=", values)]
            else:
                conditions = [(symbol, values)]
            implied += [
                Comparison.of(name, symbol, [_widened(symbol, value, kind) for value in values])
                for symbol, values in conditions
                if all(_means_the_same(symbol, value, kind) for value in values)
            ]
        return Junction(True, implied) if implied else None

    def _conditions(self, column: pl.Expr) -> list[tuple[str, list[Any]]]:
        """The operators and values, if the expression compares the column with constants."""
        inputs = self._inputs()
        constants = [one for one in inputs if not one.meta.root_names()]
        if len(inputs) != len(constants) + 1 or len(constants) not in (1, 2):
            return []
        if len(constants) == 2:
            sides: tuple[Any, ...] = ("both", "left", "right", "none")
            lower, upper = constants
            if any(self._is(column.is_between(lower, upper, closed)) for closed in sides):
                return [(">=", _values_of(lower)), ("<=", _values_of(upper))]
            return []
        (constant,) = constants
        if self._is(column.is_in(constant)):
            return [("in", _values_of(constant.explode()))]
        for symbol, function in (ORDERINGS | {"in": operator.eq}).items():
            if self._is(function(column, constant)):
                return [(symbol, _values_of(constant))]
            if self._is(function(constant, column)):
                return [(_MIRRORED[symbol], _values_of(constant))]
        return []


def _guesses(blanks: list[str]) -> Iterator[dict[str, pl.Expr]]:
    """Columns of nulls to put in the place of these: none, all of one dtype, and then any mix."""
    yield {}
    alike = ([dtype] * len(blanks) for dtype in _BLANK_DTYPES)
    mixed = itertools.product(_BLANK_DTYPES, repeat=len(blanks))
    for dtypes in itertools.islice(itertools.chain(alike, mixed), _MOST_GUESSES * bool(blanks)):
        yield {name: pl.lit(None, dtype) for name, dtype in zip(blanks, dtypes, strict=True)}


def _values_of(constant: pl.Expr) -> list[Any]:
    return pl.select(constant).to_series().to_list()


def _means_the_same(symbol: str, value: object, kind: pa.DataType) -> bool:
    """Whether Polars passes no row that our comparison would not. To it, NaN is the largest."""
    if isinstance(value, dt.datetime):
        is_alike = pa.types.is_timestamp(kind) and bool(kind.tz) == bool(value.tzinfo)
        return bool(is_alike and symbol != "in" and dt.MINYEAR < value.year < dt.MAXYEAR)
    if isinstance(value, dt.date):
        return bool(pa.types.is_date(kind))
    if kind == pa.float64():
        return type(value) in (int, float) and value == value and not symbol.startswith(">")
    if type(value) is int:
        return bool(pa.types.is_integer(kind) and abs(value) < 2**53)
    return isinstance(value, str) and kind.id in arrow.TEXT_TYPES


def _widened(symbol: str, value: Any, kind: pa.DataType) -> Any:
    if not pa.types.is_timestamp(kind):
        return value
    value = value.astimezone(dt.UTC) if value.tzinfo else value
    return value + _COARSEST_TICK if symbol.startswith("<") else value - _COARSEST_TICK


def _to_series(values: pa.Array) -> pl.Series:
    """Whether a file's reader kept a dictionary must not show. Only ordered text stays coded."""
    if not isinstance(values, pa.DictionaryArray):
        require_zone_for_polars(values.type)
        return cast(pl.Series, pl.from_arrow(values))
    require_valid_codes(values)
    labels = _to_series(values.dictionary)
    if values.type.ordered and labels.dtype == pl.String:
        labels = labels.cast(pl.Enum(labels))
    return labels.gather(_to_series(values.indices))
