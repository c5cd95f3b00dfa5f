"""The methods of `.sketch` that give one result for each group, written once for every library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar, cast

from dfsketch._engine.intersections import intersect_runs
from dfsketch._engine.merge import Fold, merge_runs
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._families.f2 import F2
from dfsketch._families.morris import Morris
from dfsketch._families.top.misra_gries import DEFAULT_CAPACITY, MAX_CAPACITY, Top
from dfsketch._objects.sketch import Sketch, family_of_template
from dfsketch._objects.top_sketch import checked_k
from dfsketch._operations.building import require_weights
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._states.family import Family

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


REDUCTIONS = [name for name in vars(Reductions) if not name.startswith("_")]
