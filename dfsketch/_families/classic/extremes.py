"""Distinct counts from the most extreme hash, within a constant factor."""

import dataclasses
import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import U64, Array
from dfsketch._base.intrinsics import trailing_zeros
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.classic.copies import CopiesFamily, map_filled, reduce_runs
from dfsketch._families.classic.modular import (
    MERSENNE,
    coefficient,
    multiply_add_mersenne,
    reduce_mersenne,
)
from dfsketch._states.family import Runs
from dfsketch._states.statistics import tail_of, tolerable_miss


@dataclasses.dataclass(frozen=True)
class ExtremeFamily(CopiesFamily):
    # One copy misses each side of a factor c with probability at most `slack / c`.
    slack: ClassVar[float] = 1.0
    counts_zeros: ClassVar[bool] = False
    ignores_repeats = True
    state_dtype: ClassVar[type] = np.uint64

    @abstractmethod
    def estimate_copies(self, states: Array) -> Array: ...

    @property
    def range_size(self) -> int:
        return self.hash._size if self.hash else MERSENNE

    @property
    def state_range(self) -> tuple[int, int]:
        return (
            (0, (self.range_size - 1).bit_length()) if self.counts_zeros else (1, self.range_size)
        )

    def build(self, runs: Runs) -> Spans:
        states: Array = np.zeros((runs.groups, self.copies), self.state_dtype)
        is_hashed, highest = self.hash is not None, U64(self.state_range[1])
        _find_extremes(
            runs.items, runs.offsets, U64(self.seed), is_hashed, self.counts_zeros, highest, states
        )
        return Spans.of_rows(states).keep(np.diff(runs.offsets) > 0)

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        operation = np.maximum if self.counts_zeros else np.minimum
        return reduce_runs(operation, bodies, offsets, self.state_dtype, self.copies)

    def is_valid(self, bodies: Spans) -> Array:
        valid: Array = bodies.lengths == self.full_size
        states, (lowest, highest) = self.states(bodies[valid]), self.state_range
        valid[valid] = ((states >= lowest) & (states <= U64(highest))).all(axis=1)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        return map_filled(self._median_of_copies, bodies)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        estimates = self.estimate(bodies)
        factor = self.slack / tolerable_miss(self.copies, tail_of(confidence))
        return estimates / factor, estimates * factor

    def _median_of_copies(self, bodies: Spans) -> Array:
        medians: Array = np.median(self.estimate_copies(self.states(bodies).astype(float)), axis=1)
        return medians


class SimpleCount(ExtremeFamily):
    name = "SimpleCount"
    code = 16

    def estimate_copies(self, states: Array) -> Array:
        return self.range_size / states


class MinHash(ExtremeFamily):
    name = "MinHashCount"
    code = 17

    def estimate_copies(self, states: Array) -> Array:
        return self.range_size / states - 1


class Tidemark(ExtremeFamily):
    name = "Tidemark"
    code = 18
    slack = math.sqrt(2)
    counts_zeros = True
    state_dtype = np.uint8

    def estimate_copies(self, states: Array) -> Array:
        return 2 ** (states + 0.5)


@kernel
def _find_extremes(
    items: Array,
    offsets: Array,
    seed: int,
    is_hashed: bool,
    counts_zeros: bool,
    highest: int,
    states: Array,
) -> None:
    """The most trailing zeros, or the least hash. A hash of 0 gives `highest` in both."""
    for group in range(len(states)):
        for copy in range(states.shape[1]):
            slope, intercept = coefficient(seed, copy, 1), coefficient(seed, copy, 0)
            extreme = U64(0) if counts_zeros else highest
            for item in items[offsets[group] : offsets[group + 1]]:
                hashed = item
                if not is_hashed:
                    hashed = multiply_add_mersenne(slope, reduce_mersenne(item), intercept)
                if counts_zeros:
                    extreme = max(extreme, U64(trailing_zeros(hashed)) if hashed else highest)
                else:
                    extreme = min(extreme, hashed if hashed else highest)
            states[group, copy] = extreme
