"""The sketches that Apache DataSketches and Spark can read and write."""

from typing import ClassVar, Literal, Self

from dfsketch._families.datasketches.hll import Hll
from dfsketch._families.datasketches.theta import Theta
from dfsketch._objects.sizing import bits_for_error
from dfsketch._objects.sketch import OverlapSketch, Sketch, parameter
from dfsketch._states.highest_ranks import ERROR_FACTOR

Floats = Literal["double", "integer"] | None


class MurmurSketch(OverlapSketch):
    """Hashes integers, text and bytes as DataSketches does, and skips missing and empty values.

    Args:
        lg_k: The base-2 logarithm of the size.
        floats: What a float column holds. `"double"` hashes the floats themselves. `"integer"`
            hashes the whole numbers of an integer column that a missing value turned into
            floats. Without either, floats are refused.
    """

    __slots__ = ()
    _error_factor: ClassVar[float]
    lg_k: int = parameter("lg_k", "The base-2 logarithm of the size.")
    floats: Floats = parameter("floats", "How floats are hashed.")

    def __init__(self, lg_k: int = 12, *, floats: Floats = None) -> None:
        self._start(self._family_class(lg_k, floats))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, floats: Floats = None) -> Self:
        """An empty sketch whose relative error is within `epsilon` with probability `1 - delta`."""
        limits = cls._family_class.limits["lg_k"]
        return cls(bits_for_error(epsilon, delta, cls._error_factor, limits), floats=floats)


class HllSketch(MurmurSketch, family=Hll):
    """Counts distinct values with DataSketches' HyperLogLog. `a | b` merges.

    `lg_k` is from 4 to 21, and the relative standard error is at most `1.04 / sqrt(2**lg_k)`.
    Sketches of different `lg_k` merge at the lower one.

    Examples:
        >>> image = dfsketch.HllSketch().update([1, 2, 2]).to_datasketches()
        >>> dfsketch.from_bytes(image)
        HllSketch(~2 +/-0.0%)
    """

    __slots__ = ()
    _error_factor = ERROR_FACTOR


class ThetaSketch(MurmurSketch, family=Theta):
    """Counts distinct values and overlaps: `a | b`, `a & b` and `a - b` are sketches too.

    `lg_k` is from 4 to 26. The sketch is exact up to `2**lg_k` values, takes 8 bytes for each,
    and has a relative standard error of at most `1 / sqrt(2**lg_k)`. A small overlap has a
    larger error, which `bounds` reports. Sketches of different `lg_k` combine at the higher one.

    Examples:
        >>> a, b = (dfsketch.ThetaSketch().update(users) for users in ([1, 2, 3], [2, 3, 4]))
        >>> (a & b).estimate(), (a - b).estimate(), a.jaccard(b)
        (2.0, 1.0, 0.5)
    """

    __slots__ = ()
    _error_factor = 1.0

    def __and__(self, other: Sketch) -> Self:
        return self._combine("intersect", other)

    def __sub__(self, other: Sketch) -> Self:
        return self._combine("difference", other)

    def jaccard(self, other: "ThetaSketch") -> float:
        """The size of the intersection over that of the union; 1 if both are empty."""
        shared = (self & other).estimate()
        # Unlike `self | other`, these parts are all sampled at one rate.
        union = shared + (self - other).estimate() + (other - self).estimate()
        return shared / union if union else float(not self._body and not other._body)
