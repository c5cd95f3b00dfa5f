"""One Morris counter whose base is chosen for a relative error."""

import dataclasses
from typing import Self

import numpy as np

from dfsketch._base.arguments import real_number
from dfsketch._base.arrays import Array
from dfsketch._base.spans import Spans
from dfsketch._states.exponents import ExponentFamily, seed_from_stored
from dfsketch._states.statistics import log_normal_bounds, tail_of

MIN_ERROR, MAX_ERROR = 0.0001, 1.0
_BILLION = 10**9


@dataclasses.dataclass(frozen=True)
class Morris(ExponentFamily):
    error: float

    name = "MorrisCounter"
    code = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not MIN_ERROR <= real_number("error", self.error) <= MAX_ERROR:
            raise ValueError(f"error must be between {MIN_ERROR} and {MAX_ERROR}, not {self.error}")
        # The header stores billionths.
        object.__setattr__(self, "error", round(float(self.error) * _BILLION) / _BILLION)

    @property
    def growth(self) -> float:
        return 2 * self.error**2

    def parameters(self) -> tuple[int, ...]:
        return round(self.error * _BILLION), self.stored_seed

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        billionths, seed = parameters
        return cls(seed_from_stored(seed), billionths / _BILLION)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        estimates = self.estimate(bodies)
        errors = self.error * np.sqrt(1 - 1 / np.maximum(estimates, 1))
        lower, upper = log_normal_bounds(estimates, errors, confidence)
        # The exponent never exceeds the count, and it misses whole events or none.
        lower = np.clip(self.exponents(bodies)[:, 0], lower, estimates)
        may_have_missed = self.growth * estimates * (estimates + 1) / 2 > tail_of(confidence)
        return lower, upper + may_have_missed
