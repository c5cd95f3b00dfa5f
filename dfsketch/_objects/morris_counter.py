"""Approximate row counts."""

from typing import Self

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._families.morris import MAX_ERROR, MIN_ERROR, Morris
from dfsketch._format import cells
from dfsketch._inputs.columns import to_column
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sizing import require_reachable, standard_error_for
from dfsketch._objects.sketch import AdditiveSketch, parameter
from dfsketch._states.decoded_column import Sketches


class MorrisCounter(AdditiveSketch, family=Morris):
    """Counts rows, or sums non-negative weights, in a small exponent. `a + b` merges.

    One stored counter is larger than an exact integer. It saves space only in bulk, through
    `to_exponents`.

    Args:
        error: The relative standard error, from 0.0001 to 1, kept to nine decimals.
        seed: Makes counting repeatable. It never blocks a merge.

    Examples:
        >>> int(dfsketch.MorrisCounter(seed=1).update(["a", "a", None, "b"]))
        3
    """

    __slots__ = ()
    error: float = parameter("error", "The relative standard error.")
    seed: int | None = parameter("seed", "The seed of the draws; None for fresh ones.")

    def __init__(self, error: float = 0.01, *, seed: int | None = None) -> None:
        self._start(Morris(seed, error))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, seed: int | None = None) -> Self:
        """A counter whose relative error is within `epsilon` with probability `1 - delta`."""
        error = standard_error_for(epsilon, delta)
        require_reachable(error >= MIN_ERROR, epsilon, delta)
        return cls(min(error, MAX_ERROR), seed=seed)

    @staticmethod
    def to_exponents(column: object) -> Array:
        """A column of counters as the smallest unsigned NumPy array that holds their exponents.

        The counters must share one `error`, which the array does not record, and none may be
        missing.

        Examples:
            >>> counters = [dfsketch.MorrisCounter(0.2).update("x", weights=10**6)] * 3
            >>> dfsketch.MorrisCounter.to_exponents(counters).nbytes
            3
        """
        sketches = read_sketches(to_column(column))
        if sketches.missing.any():
            raise ValueError(f"row {sketches.missing.argmax()} is missing, so it has no exponent")
        if len(sketches) == 0:
            return np.empty(0, np.uint8)
        family = sketches.families[0]
        if not isinstance(family, Morris):
            raise TypeError(f"expected a column of MorrisCounter, not of {family.name}")
        for other in sketches.families:
            family.common(other)
        exponents = family.exponents(sketches.bodies)[:, 0]
        return exponents.astype(np.min_scalar_type(exponents.max()))

    @staticmethod
    def from_exponents(array: object, error: float) -> pa.Array:
        """The counters behind an array from `to_exponents`, as a sketch column in Arrow.

        Examples:
            >>> column = dfsketch.MorrisCounter.from_exponents([0, 1, 2], error=0.5)
            >>> pd.Series(column, dtype="dfsketch").sketch.estimate().tolist()
            [0.0, 1.0, 2.5]
        """
        family, exponents = Morris(None, error), np.asarray(array)
        if exponents.ndim != 1 or (exponents.size and exponents.dtype.kind not in "iu"):
            raise TypeError(
                f"exponents are a vector of integers, not {exponents.dtype} {exponents.shape}"
            )
        if ((exponents < 0) | (exponents > family.max_exponent)).any():
            raise ValueError(
                f"exponents must be between 0 and {family.max_exponent:,} at this error"
            )
        return cells.encode(Sketches.of(family, family.from_exponents(exponents[:, None])))
