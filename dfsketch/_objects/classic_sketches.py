"""The textbook estimators as sketches."""

import bisect
import math
from typing import Self

from dfsketch._base.arguments import fraction, real_number
from dfsketch._families.classic import averaged_morris, extremes, loglog, tug_of_war
from dfsketch._families.classic.copies import MAX_COPIES
from dfsketch._families.classic.explicit_hashes import ExplicitHash
from dfsketch._objects.sizing import bits_for_error, require_reachable
from dfsketch._objects.sketch import AdditiveSketch, JoinSketch, SetSketch, Sketch, parameter
from dfsketch._states.statistics import median_miss


class CopiesSketch(Sketch):
    """Independent copies of an estimator, each with its own random hash.

    Args:
        copies: Up to 2**20.
        seed: Picks the hashes, which apply to each value's 64-bit hash.
        hash: One hash of your own, in place of `copies` and `seed`. It applies to integer
            values as they are.
    """

    __slots__ = ()
    copies: int = parameter("copies", "The number of independent copies.")
    seed: int = parameter("seed", "The seed of the hashes.")
    hash: ExplicitHash | None = parameter("hash", "The explicit hash, if there is one.")

    def __init__(self, copies: int = 1, *, seed: int = 0, hash: ExplicitHash | None = None) -> None:
        self._start(self._family_class(copies, seed, hash))


class MedianSketch(CopiesSketch, SetSketch):
    """The median of copies that are each right within a constant factor."""

    __slots__ = ()

    @classmethod
    def for_error(cls, factor: float, delta: float = 0.05, *, seed: int = 0) -> Self:
        """The fewest copies that are within `factor` of the truth with probability `1 - delta`."""
        least, delta = 2 * cls._family_class.slack, fraction("delta", delta)
        if not least < real_number("factor", factor) < math.inf:
            raise ValueError(
                f"{cls.__name__} can only promise a factor above {least:.3g}, not {factor}"
            )
        miss, choices = cls._family_class.slack / factor, range(1, MAX_COPIES, 2)
        first = bisect.bisect(
            choices, False, key=lambda copies: median_miss(copies, miss) <= delta / 2
        )
        require_reachable(first < len(choices), factor, delta)
        return cls(choices[first], seed=seed)


class SimpleCount(MedianSketch, family=extremes.SimpleCount):
    """Estimates n / M, where M is the least hash in 1 ... n. A hash of 0 stands for n.

    One copy misses each side of a factor c with probability at most 1 / c.
    """

    __slots__ = ()


class MinHashCount(MedianSketch, family=extremes.MinHash):
    """Estimates 1 / alpha - 1, where alpha is the least hash in (0, 1].

    One copy misses each side of a factor c with probability at most 1 / c. The median of many
    tends to 1.44 times the truth.
    """

    __slots__ = ()


class Tidemark(MedianSketch, family=extremes.Tidemark):
    """Estimates 2**(z + 1/2), where z is the most trailing zeros in a hash.

    One copy misses each side of a factor c with probability at most sqrt(2) / c.

    Examples:
        >>> from dfsketch.classic import AffineHash, Tidemark
        >>> round(Tidemark(hash=AffineHash(a=28, b=16, p=101)).update([25, 76, 15]).estimate(), 2)
        45.25
    """

    __slots__ = ()


class LogLog(SetSketch, family=loglog.LogLog):
    """Durand and Flajolet's distinct count, with an error of `1.30 / sqrt(registers)`.

    It runs high until there are several values for each register.

    Args:
        registers: A power of two from 16 to 2**20.
        seed: Picks the hash.
    """

    __slots__ = ()
    registers: int = parameter("registers", "The number of registers.")
    seed: int = parameter("seed", "The seed of the hash.")

    def __init__(self, registers: int = 256, seed: int = 0) -> None:
        self._start(loglog.LogLog(registers, seed))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int = 0) -> Self:
        """An empty sketch within `epsilon` of a large count with probability `1 - delta`."""
        return cls(
            1 << bits_for_error(epsilon, delta, loglog.ERROR_FACTOR, loglog.REGISTER_BITS), seed
        )


class AveragedMorris(AdditiveSketch, family=averaged_morris.AveragedMorris):
    """The mean of base-2 Morris counters. One copy has mean n and variance (n**2 - n) / 2.

    Args:
        copies: Up to 2**20. One copy is Morris's own counter.
        seed: Makes counting repeatable. It never blocks a merge.
    """

    __slots__ = ()
    copies: int = parameter("copies", "The number of counters.")
    seed: int | None = parameter("seed", "The seed of the draws; None for fresh ones.")

    def __init__(self, copies: int = 1, seed: int | None = None) -> None:
        self._start(averaged_morris.AveragedMorris(seed, copies))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int | None = None) -> Self:
        """1 / (2 epsilon**2 delta) copies, which is enough by Chebyshev's inequality."""
        return cls(_copies_for_error(averaged_morris.COPY_VARIANCE, epsilon, delta), seed)


class TugOfWar(CopiesSketch, JoinSketch, family=tug_of_war.TugOfWar):
    """Estimates F2 as the mean of squared sums of random signs. Weights may be negative.

    Each copy has mean F2 and variance at most 2 * F2**2. An odd hash is the sign +1.
    """

    __slots__ = ()

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int = 0) -> Self:
        """2 / (epsilon**2 delta) copies, which is enough by Chebyshev's inequality."""
        return cls(_copies_for_error(tug_of_war.COPY_VARIANCE, epsilon, delta), seed=seed)


def _copies_for_error(variance: float, epsilon: float, delta: float) -> int:
    copies = variance / fraction("epsilon", epsilon) / epsilon / fraction("delta", delta)
    require_reachable(copies <= MAX_COPIES, epsilon, delta)
    return math.ceil(round(copies, 6))  # 1 / (2 * 0.1**2 * 0.05) is 1000, not a hair more.
