"""The mean of several of Morris's base-2 counters."""

import dataclasses
from typing import ClassVar, Self

from dfsketch._base.arrays import Array
from dfsketch._base.spans import Spans
from dfsketch._families.classic.copies import MAX_COPIES, chebyshev_bounds
from dfsketch._states.exponents import ExponentFamily, seed_from_stored

COPY_VARIANCE = 0.5  # Of one copy, over the squared count.


@dataclasses.dataclass(frozen=True)
class AveragedMorris(ExponentFamily):
    copies: int

    name = "AveragedMorris"
    code = 20
    limits: ClassVar = {"copies": (1, MAX_COPIES)}

    @property
    def growth(self) -> float:
        return 1.0

    @property
    def counter_count(self) -> int:
        return self.copies

    def parameters(self) -> tuple[int, ...]:
        return self.copies, self.stored_seed

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        copies, seed = parameters
        return cls(seed_from_stored(seed), copies)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        return chebyshev_bounds(self.estimate(bodies), COPY_VARIANCE / self.copies, confidence)
