"""Distinct counts."""

from typing import Self

from dfsketch._base.arguments import whole_number
from dfsketch._engine import rowwise
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._families.distinct.ultraloglog import ERROR_FACTOR
from dfsketch._objects.sizing import bits_for_error
from dfsketch._objects.sketch import OverlapSketch, column_of, parameter


class DistinctSketch(OverlapSketch, family=Distinct):
    """Counts distinct values, with UltraLogLog. `a | b` merges.

    It lists the values' hashes, and is exact but for rare collisions, up to
    `2**precision / 4` values. Beyond that it takes `2**precision` bytes, and its relative
    standard error is at most `0.76 / sqrt(2**precision)`. Sketches of different precision
    merge at the lower one.

    Args:
        precision: From 4 to 20.
        seed: Picks the hash. Only sketches with equal seeds merge.

    Examples:
        >>> monday = dfsketch.DistinctSketch().update(["ann", "bob", "ann"])
        >>> tuesday = dfsketch.DistinctSketch().update(["bob", "cy"])
        >>> monday | tuesday
        DistinctSketch(~3 +/-0.0%)
    """

    __slots__ = ()
    precision: int = parameter("precision", "The base-2 logarithm of the number of registers.")
    seed: int = parameter("seed", "The seed of the hash.")

    def __init__(self, precision: int = 14, *, seed: int = 0) -> None:
        self._start(Distinct(precision, seed))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int = 0) -> Self:
        """An empty sketch whose relative error is within `epsilon` with probability `1 - delta`."""
        limits = Distinct.limits["precision"]
        return cls(bits_for_error(epsilon, delta, ERROR_FACTOR, limits), seed=seed)

    def with_precision(self, precision: int) -> Self:
        """The sketch that the same values give at a lower precision. Each step halves its size.

        Args:
            precision: From 4 to this sketch's own.
        """
        precision = whole_number("precision", precision, *Distinct.limits["precision"])
        return self._of(rowwise.with_precision(column_of(self), precision))
