"""The methods of `.sketch`, written once for every library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, cast

import numpy as np
import pyarrow as pa

from dfsketch._base.arguments import fraction, whole_number
from dfsketch._engine.intersections import intersect_runs
from dfsketch._engine.merge import Fold, merge_runs
from dfsketch._engine.rowwise import Combination
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._families.f2 import F2
from dfsketch._families.morris import Morris
from dfsketch._families.top.misra_gries import DEFAULT_CAPACITY, MAX_CAPACITY, Top
from dfsketch._format.foreign import Format, checked_format
from dfsketch._objects.distinct_sketch import DistinctSketch
from dfsketch._objects.f2_sketch import F2Sketch
from dfsketch._objects.morris_counter import MorrisCounter
from dfsketch._objects.sketch import Sketch, family_of_template, from_bytes
from dfsketch._objects.top_sketch import TopSketch, checked_k
from dfsketch._operations import column_operations, conversions
from dfsketch._operations.building import require_weights
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._operations.window_columns import Window, parse_window
from dfsketch._states.family import SEED_RANGE, Family

if TYPE_CHECKING:
    from pandas.tseries.offsets import BaseOffset

Operation: TypeAlias = Callable[..., pa.Array]

# What each kind of method gives, which depends on the accessor's owner.
Count = TypeVar("Count")
Number = TypeVar("Number")
Distincts = TypeVar("Distincts")
F2s = TypeVar("F2s")
Morrises = TypeVar("Morrises")
Tops = TypeVar("Tops")
Ranking = TypeVar("Ranking")
Built = TypeVar("Built")
Merged = TypeVar("Merged")
Rows = TypeVar("Rows")
Bounds = TypeVar("Bounds")


class Reductions(
    ABC, Generic[Count, Number, Distincts, F2s, Morrises, Tops, Built, Merged, Ranking]
):
    """Methods that give one value for a Series, one row for each group of a group-by, and an
    aggregating expression for a Polars expression.
    """

    __slots__ = ()

    @abstractmethod
    def _reduce(self, reduction: Reduction, weights: object) -> object: ...

    @abstractmethod
    def _merge(self, fold: Fold) -> object: ...

    def _summarize(self, family: Family, weights: object, dropna: bool, output: Output) -> object:
        if weights is not None:
            require_weights(family)
        return self._reduce(Reduction(family, dropna, output), weights)

    def distinct(
        self, *, precision: int = 14, seed: int = 0, weights: None = None, dropna: bool = True
    ) -> Count:
        """The approximate number of distinct values, as an integer.

        Args:
            precision: From 4 to 20. The error is at most `0.76 / sqrt(2**precision)`.
            seed: Picks the hash. Only sketches with equal seeds merge.
            weights: Must be None, since a value counts once.
            dropna: Skip missing values. If false, they all count as one value.

        Examples:
            >>> pd.Series(["a", "b", "a", None]).sketch.distinct()
            2
        """
        return cast(
            Count, self._summarize(Distinct(precision, seed), weights, dropna, Output.COUNT)
        )

    def distinct_sketch(
        self, *, precision: int = 14, seed: int = 0, weights: None = None, dropna: bool = True
    ) -> Distincts:
        """A `DistinctSketch` of the values.

        Args:
            precision: From 4 to 20. The error is at most `0.76 / sqrt(2**precision)`.
            seed: Picks the hash. Only sketches with equal seeds merge.
            weights: Must be None, since a value counts once.
            dropna: Skip missing values. If false, they all count as one value.
        """
        return cast(
            Distincts, self._summarize(Distinct(precision, seed), weights, dropna, Output.SKETCH)
        )

    def f2(
        self,
        *,
        width: int = 2048,
        depth: int = 5,
        seed: int = 0,
        weights: object = None,
        dropna: bool = True,
    ) -> Number:
        """The approximate sum of each value's squared count, as a float.

        Args:
            width: Counters in a row. The error falls with its square root.
            depth: Rows, from 1 to 63. The answer is their median.
            seed: Picks the hash. Only sketches with equal parameters merge.
            weights: A whole number for each value, or one for all. A pandas Series aligns by
                index and an array by position; an expression takes a column name or another one.
            dropna: Skip missing values. If false, they all count as one value.

        Examples:
            >>> pl.Series(["a", "a", "a", "b"]).sketch.f2()
            10.0
        """
        return cast(Number, self._summarize(F2(width, depth, seed), weights, dropna, Output.FLOAT))

    def f2_sketch(
        self,
        *,
        width: int = 2048,
        depth: int = 5,
        seed: int = 0,
        weights: object = None,
        dropna: bool = True,
    ) -> F2s:
        """An `F2Sketch` of the values.

        Args:
            width: Counters in a row. The error falls with its square root.
            depth: Rows, from 1 to 63. The answer is their median.
            seed: Picks the hash. Only sketches with equal parameters merge.
            weights: A whole number for each value, or one for all. A pandas Series aligns by
                index and an array by position; an expression takes a column name or another one.
            dropna: Skip missing values. If false, they all count as one value.
        """
        return cast(F2s, self._summarize(F2(width, depth, seed), weights, dropna, Output.SKETCH))

    def morris(
        self,
        *,
        error: float = 0.01,
        seed: int | None = None,
        weights: object = None,
        dropna: bool = True,
    ) -> Count:
        """The approximate number of rows, or sum of the weights, as an integer.

        Args:
            error: The relative standard error, from 0.0001 to 1.
            seed: Makes counting repeatable.
            weights: A whole number for each value, or one for all. A pandas Series aligns by
                index and an array by position; an expression takes a column name or another one.
            dropna: Skip the rows whose value is missing.
        """
        return cast(Count, self._summarize(Morris(seed, error), weights, dropna, Output.COUNT))

    def morris_sketch(
        self,
        *,
        error: float = 0.01,
        seed: int | None = None,
        weights: object = None,
        dropna: bool = True,
    ) -> Morrises:
        """A `MorrisCounter` of the rows.

        Args:
            error: The relative standard error, from 0.0001 to 1.
            seed: Makes counting repeatable.
            weights: A whole number for each value, or one for all. A pandas Series aligns by
                index and an array by position; an expression takes a column name or another one.
            dropna: Skip the rows whose value is missing.
        """
        return cast(Morrises, self._summarize(Morris(seed, error), weights, dropna, Output.SKETCH))

    def top(
        self,
        k: int = 10,
        *,
        capacity: int | None = None,
        weights: object = None,
        dropna: bool = True,
    ) -> Ranking:
        """The most frequent values, by falling count and then by value.

        Each has a `value`, a `count` that is never too high, and a `lower` and an `upper` bound
        that always hold its true count. A Series gives a frame, a pandas group-by a frame indexed
        by key and `rank`, and an expression a list of structs. By name in `agg`, and over several
        columns, each cell is a list of named tuples.

        Args:
            k: The most values to give.
            capacity: How many values to track; by default 1,024, or `k` if that is more.
            weights: A whole number of 0 or more for each value, or one for all. A pandas Series
                aligns by index and an array by position; an expression takes a column name too.
            dropna: Skip missing values. If false, they all count as one value.

        Examples:
            >>> pd.Series(list("abacab")).sketch.top(2)
              value  count  lower  upper
            0     a      3      3      3
            1     b      2      2      2
        """
        k = checked_k(k)
        family = Top(min(max(k, DEFAULT_CAPACITY), MAX_CAPACITY) if capacity is None else capacity)
        return cast(Ranking, self._reduce(Reduction(family, dropna, Output.RANKING, k), weights))

    def top_sketch(
        self, *, capacity: int = DEFAULT_CAPACITY, weights: object = None, dropna: bool = True
    ) -> Tops:
        """A `TopSketch` of the values. It holds the frequent ones as they are.

        Args:
            capacity: How many values to keep. Counts are exact up to this many distinct ones.
            weights: A whole number of 0 or more for each value, or one for all. A pandas Series
                aligns by index and an array by position; an expression takes a column name too.
            dropna: Skip missing values. If false, they all count as one value.
        """
        return cast(Tops, self._summarize(Top(capacity), weights, dropna, Output.SKETCH))

    def build(self, template: Sketch, *, weights: object = None, dropna: bool = True) -> Built:
        """A sketch of the values with the class and parameters of the empty `template`.

        Args:
            template: An empty sketch of any family.
            weights: A whole number for each value, or one for all. A pandas Series aligns by
                index and an array by position; an expression takes a column name or another one.
            dropna: Skip missing values. If false, they all count as one value.

        Examples:
            >>> pd.Series([1, 2, 2]).sketch.build(dfsketch.F2Sketch(width=512))
            F2Sketch(~5 +/-0.0%)
        """
        return cast(
            Built, self._summarize(family_of_template(template), weights, dropna, Output.SKETCH)
        )

    def merge(self) -> Merged:
        """The merge of a column of sketches. It is missing if every cell is."""
        return cast(Merged, self._merge(merge_runs))

    def intersection(self) -> Merged:
        """The values that are in every one of a column of Theta sketches, as a sketch.

        A missing cell is skipped, as `merge` skips it. So where one stands for "nobody", fill it
        with an empty sketch first.

        Examples:
            >>> steps = [dfsketch.ThetaSketch().update(list(users)) for users in ("abc", "bcd")]
            >>> pd.Series(steps).sketch.intersection().estimate()
            2.0
        """
        return cast(Merged, self._merge(intersect_runs))


def _cell(fill_value: object) -> bytes | None:
    if fill_value is None or isinstance(fill_value, Sketch | bytes):
        return fill_value if fill_value is None else from_bytes(bytes(fill_value)).to_bytes()
    raise TypeError(f"fill_value must be a sketch, such as an empty one, not {fill_value!r}")


class RowMethods(ABC, Generic[Rows, Bounds]):
    """Methods that give a result for each row, which is missing where the row is.

    `other` is one sketch or a column of sketches: in a Polars expression, a column name or an
    expression. A pandas Series aligns by index, and labels that only it has are appended.
    """

    __slots__ = ()

    @abstractmethod
    def _map(self, function: Operation, output: Output) -> object: ...

    @abstractmethod
    def _map_pairs(self, function: Operation, output: Output, other: object) -> object: ...

    @abstractmethod
    def _map_rankings(self, function: Operation, dtype: Any) -> object: ...

    def _combine(self, operation: Combination, other: object, fill_value: object) -> Rows:
        function = partial(column_operations.combine, operation, fill=_cell(fill_value))
        return cast(Rows, self._map_pairs(function, Output.SKETCH, other))

    def hash(self, seed: int = 0) -> Rows:
        """Each value's stable 64-bit hash.

        Args:
            seed: Picks the hash, from 0 to 2**64 - 1.
        """
        seed = whole_number("seed", seed, *SEED_RANGE)
        return cast(Rows, self._map(partial(column_operations.hashes, seed), Output.HASH))

    def estimate(self) -> Rows:
        """Each sketch's answer, as a float."""
        return cast(Rows, self._map(column_operations.estimates, Output.FLOAT))

    def bounds(self, confidence: float = 0.95) -> Bounds:
        """Each sketch's `lower` and `upper` bound: a frame in pandas, a struct in Polars.

        Args:
            confidence: The probability that the bounds hold the true answer.
        """
        confidence = fraction("confidence", confidence)
        return cast(Bounds, self._map(partial(column_operations.bounds, confidence), Output.BOUNDS))

    def top_values(self, k: int = 10, *, dtype: object = None) -> Bounds:
        """Each `TopSketch`'s most frequent values, as `top` gives them.

        In pandas that is a frame indexed by label and `rank`, and in Polars a list of structs.

        Args:
            k: The most values to give for each sketch.
            dtype: The library's dtype for the values. A Polars expression needs it.
        """
        function = partial(column_operations.top_values, checked_k(k))
        return cast(Bounds, self._map_rankings(function, dtype))

    def overlap(
        self, other: object, confidence: float = 0.95, *, fill_value: Sketch | bytes | None = None
    ) -> Bounds:
        """How many values each distinct sketch shares with the other one, as a frame or a struct.

        It has `both`, `left_only`, `right_only` and `jaccard`, and bounds on the three counts:
        `both_lower`, `both_upper` and so on.

        Args:
            other: One sketch, or a column of them.
            confidence: The probability that a count's bounds hold it.
            fill_value: The sketch that stands for a missing cell, unless both are missing.
        """
        confidence = fraction("confidence", confidence)
        function = partial(column_operations.overlaps, confidence, fill=_cell(fill_value))
        return cast(Bounds, self._map_pairs(function, Output.OVERLAP, other))

    def merge_with(self, other: object) -> Rows:
        """Each sketch merged with the other one. A missing cell on one side is skipped.

        Args:
            other: One sketch, or a column of them.
        """
        return cast(Rows, self._map_pairs(column_operations.merge_pairs, Output.SKETCH, other))

    def subtract(self, other: object, *, fill_value: Sketch | bytes | None = None) -> Rows:
        """Each linear sketch minus the other one.

        Args:
            other: One sketch, or a column of them.
            fill_value: The sketch that stands for a missing cell, unless both are missing.
        """
        return self._combine("subtract", other, fill_value)

    def inner_product(self, other: object, *, fill_value: Sketch | bytes | None = None) -> Rows:
        """The size of the join between each F2 sketch's rows and the other one's.

        Args:
            other: One sketch, or a column of them.
            fill_value: The sketch that stands for a missing cell, unless both are missing.
        """
        function = partial(column_operations.inner_products, fill=_cell(fill_value))
        return cast(Rows, self._map_pairs(function, Output.FLOAT, other))

    def inner_product_bounds(
        self, other: object, confidence: float = 0.95, *, fill_value: Sketch | bytes | None = None
    ) -> Bounds:
        """The `lower` and `upper` bound of each `inner_product`, as a frame or a struct.

        Args:
            other: One sketch, or a column of them.
            confidence: The least probability that the bounds hold the size of the join.
            fill_value: The sketch that stands for a missing cell, unless both are missing.
        """
        confidence = fraction("confidence", confidence)
        function = partial(
            column_operations.inner_product_bounds, confidence, fill=_cell(fill_value)
        )
        return cast(Bounds, self._map_pairs(function, Output.BOUNDS, other))

    def intersect(self, other: object, *, fill_value: Sketch | bytes | None = None) -> Rows:
        """The values in both each Theta sketch and the other one.

        Args:
            other: One sketch, or a column of them.
            fill_value: The sketch that stands for a missing cell, unless both are missing.
        """
        return self._combine("intersect", other, fill_value)

    def difference(self, other: object, *, fill_value: Sketch | bytes | None = None) -> Rows:
        """The values in each Theta sketch and not in the other one.

        Args:
            other: One sketch, or a column of them.
            fill_value: The sketch that stands for a missing cell, unless both are missing.
        """
        return self._combine("difference", other, fill_value)

    def with_precision(self, precision: int) -> Rows:
        """Each `DistinctSketch` as its values give it at a lower precision, to keep it smaller.

        Args:
            precision: From 4 to the sketches' own. Each step down halves their size.
        """
        precision = whole_number("precision", precision, *Distinct.limits["precision"])
        function = partial(column_operations.with_precision, precision)
        return cast(Rows, self._map(function, Output.SKETCH))

    def to_datasketches(self) -> Rows:
        """Each HLL or Theta sketch as the bytes that Apache DataSketches and Spark read."""
        return self.to_bytes("datasketches")

    def to_bytes(self, format: Format = None) -> Rows:
        """Each sketch as plain bytes, for a database or a reader that lacks dfsketch.

        Args:
            format: For another system's bytes, `"bigquery"`, `"postgres"` or `"datasketches"`.
        """
        function = partial(conversions.to_bytes, checked_format(format))
        return cast(Rows, self._map(function, Output.BYTES))

    def from_bytes(self, format: Format = None) -> Rows:
        """The sketches behind a column of bytes.

        Args:
            format: For another system's bytes, `"bigquery"`, `"postgres"` or `"datasketches"`.
                Those may also be Base64 text or PostgreSQL's hex text, and an empty cell is then
                a missing one.
        """
        function = partial(conversions.from_bytes, checked_format(format))
        return cast(Rows, self._map(function, Output.SKETCH))

    def to_text(self) -> Rows:
        """Each sketch as Base64 text, for CSV, JSON or a database."""
        return cast(Rows, self._map(conversions.to_text, Output.TEXT))

    def from_text(self) -> Rows:
        """The sketches behind a column from `to_text`. Empty text is a missing cell."""
        return cast(Rows, self._map(conversions.from_text, Output.SKETCH))


class Windows(ABC, Generic[Rows]):
    """Windows give a sketch for each row, in input order.

    They run within each group after `groupby` in pandas, and with `over` in Polars.
    """

    __slots__ = ()

    @abstractmethod
    def _window(self, window: Window, by: object) -> object: ...

    def cumulative(self) -> Rows:
        """The merge of the rows so far.

        Examples:
            >>> days = pd.Series(list("abbcd")).groupby([1, 1, 2, 2, 3]).sketch.distinct_sketch()
            >>> days.sketch.cumulative().sketch.estimate().tolist()
            [2.0, 3.0, 4.0]
        """
        return cast(Rows, self._window(Window(), None))

    def rolling(
        self, window: int | str | timedelta | np.timedelta64 | BaseOffset, *, by: object = None
    ) -> Rows:
        """The merge of the last `window` rows, or of all rows in `(t - window, t]`.

        Partial windows count, and rows with equal times get equal windows.

        Args:
            window: A number of rows, or a duration: a `timedelta`, or text such as `"7d"`,
                `"1h30m"` or `"1mo"`. The units `d`, `w`, `mo`, `q` and `y` follow the calendar
                in the times' zone; shorter ones and a `timedelta` are fixed.
            by: The sorted times for a duration. In Polars, a column name, an expression or a
                Series. In pandas, a Series or an index level's name; by default the index, or
                its only level of times.
        """
        parsed = parse_window(window)
        if parsed.rows is not None and by is not None:
            raise ValueError("a window of a number of rows takes no `by`; give a duration")
        return cast(Rows, self._window(parsed, by))


class Accessor(
    Reductions[Count, Number, Distincts, F2s, Morrises, Tops, Built, Merged, Ranking],
    RowMethods[Rows, Bounds],
    Windows[Rows],
):
    """Approximate counts, and sketches that merge.

    - From values: `distinct`, `f2` and `morris` give numbers, and `top` frequent values;
      `distinct_sketch`, `f2_sketch`, `morris_sketch`, `top_sketch` and `build` give sketches;
      `hash` gives hashes.
    - From sketches: `merge`, `intersection`, `cumulative` and `rolling` combine rows; `estimate`,
      `bounds`, `top_values`, `retention` and, in pandas, `plot` read them; `overlap`,
      `merge_with`, `subtract`, `inner_product`, `inner_product_bounds`, `intersect` and
      `difference` pair them.
    - For storage: `with_precision`, `to_bytes`, `from_bytes`, `to_text`, `from_text` and
      `to_datasketches`.
    """

    __slots__ = ()

    @abstractmethod
    def _retention(self, function: Operation) -> object: ...

    def retention(self, confidence: float = 0.95) -> Ranking:
        """For distinct sketches in time order, how many of each row's new values come back.

        A cohort is the values that are first seen in a row. For each `cohort`, and each `period`
        from its own on, the result has their distance `age`, the `count` of its members in that
        period, a `lower` and an `upper` bound on that, and their `share` of the cohort.

        A Series gives a frame, a pandas group-by a frame indexed by key, and an expression a list
        of structs. pandas names the rows by their labels, and Polars by their positions. A missing
        cell counts as empty.

        Args:
            confidence: The probability that a count's bounds hold it.

        Examples:
            >>> weeks = pd.Series(list("abacb")).groupby([1, 1, 2, 2, 3]).sketch.distinct_sketch()
            >>> weeks.sketch.retention().pivot(index="cohort", columns="age", values="share")
            age       0    1    2
            cohort
            1       1.0  0.5  0.5
            2       1.0  0.0  NaN
            3       NaN  NaN  NaN
        """
        function = partial(column_operations.retention_lists, fraction("confidence", confidence))
        return cast(Ranking, self._retention(function))


# Reductions of a whole column give Python values, and those of groups or expressions give rows.
ColumnAccessor: TypeAlias = Accessor[
    int,
    float,
    DistinctSketch,
    F2Sketch,
    MorrisCounter,
    TopSketch,
    Sketch,
    Sketch | None,
    Ranking,
    Rows,
    Bounds,
]
GroupAccessor: TypeAlias = Accessor[
    Rows, Rows, Rows, Rows, Rows, Rows, Rows, Rows, Bounds, Rows, Bounds
]
GroupReductions: TypeAlias = Reductions[Rows, Rows, Rows, Rows, Rows, Rows, Rows, Rows, Ranking]

REDUCTIONS = [name for name in vars(Reductions) if not name.startswith("_")]
