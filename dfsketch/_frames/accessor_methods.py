"""The methods of `.sketch` that work on rows and windows, and the whole accessor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, cast

import numpy as np
import pyarrow as pa

from dfsketch._base.arguments import fraction, whole_number
from dfsketch._engine.rowwise import Combination
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._format.foreign import Format, checked_format
from dfsketch._frames.reduction_methods import (
    Built,
    Count,
    Distincts,
    F2s,
    Merged,
    Morrises,
    Number,
    Ranking,
    Reductions,
    Tops,
)
from dfsketch._objects.distinct_sketch import DistinctSketch
from dfsketch._objects.f2_sketch import F2Sketch
from dfsketch._objects.morris_counter import MorrisCounter
from dfsketch._objects.sketch import Sketch, from_bytes
from dfsketch._objects.top_sketch import TopSketch, checked_k
from dfsketch._operations import column_operations, conversions
from dfsketch._operations.column_operations import Output
from dfsketch._operations.window_columns import Window, parse_window
from dfsketch._states.family import SEED_RANGE

if TYPE_CHECKING:
    from pandas.tseries.offsets import BaseOffset

Operation: TypeAlias = Callable[..., pa.Array]

# What the row-wise methods give, which depends on the accessor's owner.
Rows = TypeVar("Rows")
Bounds = TypeVar("Bounds")


def _checked_fill(fill_value: object) -> bytes | None:
    if fill_value is None:
        return None
    if isinstance(fill_value, Sketch | bytes):
        return from_bytes(bytes(fill_value)).to_bytes()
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
        function = partial(column_operations.combine, operation, fill=_checked_fill(fill_value))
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
        function = partial(column_operations.overlaps, confidence, fill=_checked_fill(fill_value))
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
        function = partial(column_operations.inner_products, fill=_checked_fill(fill_value))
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
            column_operations.inner_product_bounds, confidence, fill=_checked_fill(fill_value)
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
