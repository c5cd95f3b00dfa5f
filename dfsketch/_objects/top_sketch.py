"""Frequent values."""

import math
from typing import Any, NamedTuple, Self

import pyarrow as pa

from dfsketch._base.arguments import fraction, whole_number
from dfsketch._base.arrays import INT64_MAX
from dfsketch._engine.rankings import rankings
from dfsketch._families.top.misra_gries import DEFAULT_CAPACITY, MAX_CAPACITY, Top
from dfsketch._objects.sizing import require_reachable
from dfsketch._objects.sketch import AdditiveSketch, column_of, parameter
from dfsketch._values.value_reader import to_python


class TopValue(NamedTuple):
    """A value, the weight that a sketch saw for it, and the bounds on its true weight."""

    value: Any
    count: int  # type: ignore[assignment]
    lower: int
    upper: int


class TopSketch(AdditiveSketch, family=Top):
    """Finds frequent values, with weighted Misra-Gries. `a + b` merges.

    It holds raw values: text, bytes, numbers, dates, times and rows of those, of up to 65,535
    bytes each. Counts are exact up to `capacity` distinct values. Beyond that, a value's bounds
    differ by at most `estimate() / (capacity + 1)`, and every value that weighs more is kept.
    `estimate()` is the total weight. Weights must not be negative.

    Args:
        capacity: How many values to keep, from 1 to 2**20. Different ones merge at the lower.

    Examples:
        >>> monday = dfsketch.TopSketch().update(["a", "a", "a", "b"])
        >>> tuesday = dfsketch.TopSketch().update(["a", "b", "b", "c"])
        >>> [(item.value, item.count) for item in (monday + tuesday).top()]
        [('a', 4), ('b', 3), ('c', 1)]
    """

    __slots__ = ()
    capacity: int = parameter("capacity", "The most values that it keeps.")

    def __init__(self, capacity: int = DEFAULT_CAPACITY) -> None:
        self._start(Top(capacity))

    @classmethod
    def for_error(cls, epsilon: float) -> Self:
        """An empty sketch whose counts are always within `epsilon` times the total weight."""
        capacity = 1 / fraction("epsilon", epsilon) - 1
        require_reachable(capacity <= MAX_CAPACITY, epsilon, 0)
        return cls(max(math.ceil(capacity), 1))

    def top(self, k: int = 10) -> list[TopValue]:
        """The `k` most frequent values, by falling count and then by value. Rows are tuples."""
        return top_lists(rankings(column_of(self), checked_k(k)))[0] or []

    def __repr__(self) -> str:
        return f"TopSketch(~{self.estimate():,.0f} in total weight)"

    def _in_a_table(self) -> str:
        return f"top of {self.estimate():,.0f}"


def checked_k(k: object) -> int:
    return whole_number("k", k, 0, INT64_MAX)


def top_lists(ranked: pa.Array) -> list[list[TopValue] | None]:
    """Each row of `rankings` as Python objects."""
    values, *numbers = map(ranked.values.field, range(len(TopValue._fields)))
    items = list(map(TopValue, to_python(values), *(column.to_pylist() for column in numbers)))
    ends = ranked.offsets.to_pylist()
    rows = zip(ends, ends[1:], ranked.is_valid().to_pylist(), strict=False)
    return [items[start:stop] if is_present else None for start, stop, is_present in rows]
