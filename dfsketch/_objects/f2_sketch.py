"""The second frequency moment, join sizes and frequencies."""

import math
from typing import Self, overload

from dfsketch._base.arguments import fraction
from dfsketch._base.arrays import Array
from dfsketch._families.f2 import F2, MAX_COUNTERS, MAX_DEPTH
from dfsketch._inputs.columns import is_scalar, to_column
from dfsketch._objects.sizing import require_reachable
from dfsketch._objects.sketch import JoinSketch, parameter
from dfsketch._states.statistics import tolerable_miss


class F2Sketch(JoinSketch, family=F2):
    """Estimates F2, the sum of each value's squared count, with Fast-AMS.

    F2 measures skew, and is the size of a self-join. Weights may be negative, `a + b` merges
    and `a - b` subtracts. The sketch is exact up to `width * depth / 2` distinct values, and
    takes `8 * width * depth` bytes beyond that. A counter that would overflow 64 bits raises
    `OverflowError`.

    Args:
        width: Counters in a row. The error falls with its square root.
        depth: Rows, from 1 to 63. The answer is their median. `width * depth` is at most 2**24.
        seed: Picks the hash. Only sketches with equal parameters merge.

    Examples:
        >>> orders = dfsketch.F2Sketch().update(["a", "a", "a", "b"])
        >>> orders.estimate()
        10.0
        >>> orders.inner_product(dfsketch.F2Sketch().update(["a", "b", "b", "c"]))
        5.0
    """

    __slots__ = ()
    _family: F2
    width: int = parameter("width", "The number of counters in a row.")
    depth: int = parameter("depth", "The number of rows.")
    seed: int = parameter("seed", "The seed of the hash.")

    def __init__(self, width: int = 2048, depth: int = 5, *, seed: int = 0) -> None:
        self._start(F2(width, depth, seed))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int = 0) -> Self:
        """An empty sketch whose relative error is within `epsilon` with probability `1 - delta`.

        The size follows from Chebyshev's inequality, so it holds however skewed the data is.
        """
        epsilon, delta = fraction("epsilon", epsilon), fraction("delta", delta)
        depth = min(range(1, MAX_DEPTH + 1, 2), key=lambda rows: rows / tolerable_miss(rows, delta))
        width = 2 / epsilon / epsilon / tolerable_miss(depth, delta)
        require_reachable((width + 1) * depth <= MAX_COUNTERS, epsilon, delta)
        return cls(math.ceil(width), depth, seed=seed)

    @overload
    def frequency(self, values: str | bytes | float) -> int: ...
    @overload
    def frequency(self, values: object) -> int | Array: ...
    def frequency(self, values: object) -> int | Array:
        """The net weight of one value as an `int`, or of several as a NumPy array.

        Once the sketch is no longer exact, the error is about `sqrt(F2 / width)` for any value.

        Examples:
            >>> dfsketch.F2Sketch().update(["a", "a", "b"]).frequency(["a", "z"]).tolist()
            [2, 0]
        """
        hashes, _ = self._family.reader(dropna=False)(to_column(values))
        weights = self._family.frequency(self._bodies, hashes)
        return int(weights[0]) if is_scalar(values) else weights
