"""Distinct counts under deletions."""

from typing import Self

from dfsketch._families.turnstile import ERROR_FACTOR, Turnstile
from dfsketch._objects.sizing import bits_for_error
from dfsketch._objects.sketch import LinearSketch, parameter


class TurnstileSketch(LinearSketch, family=Turnstile):
    """Counts the values whose net weight is not zero. `a + b` merges and `a - b` subtracts.

    It is exact up to `4 * 2**precision` values. Beyond that its relative standard error is at
    most `0.65 / sqrt(2**precision)` of what remains after deletions, it takes up to
    `128 * 2**precision` bytes, and it misses a net weight that is a multiple of 2**32 - 5.

    Args:
        precision: From 4 to 16.
        seed: Picks the hash. Only sketches with equal parameters merge.

    Examples:
        >>> before = dfsketch.TurnstileSketch().update(["a", "b", "c"])
        >>> after = dfsketch.TurnstileSketch().update(["a", "b", "d"])
        >>> (after - before).estimate()
        2.0
    """

    __slots__ = ()
    precision: int = parameter("precision", "The base-2 logarithm of the number of buckets.")
    seed: int = parameter("seed", "The seed of the hash.")

    def __init__(self, precision: int = 10, *, seed: int = 0) -> None:
        self._start(Turnstile(precision, seed))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int = 0) -> Self:
        """An empty sketch whose relative error is within `epsilon` with probability `1 - delta`."""
        limits = Turnstile.limits["precision"]
        return cls(bits_for_error(epsilon, delta, ERROR_FACTOR, limits), seed=seed)
