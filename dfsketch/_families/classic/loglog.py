"""LogLog (Durand and Flajolet, 2003)."""

import dataclasses
import math
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import U64, Array
from dfsketch._base.intrinsics import trailing_zeros
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.classic.copies import map_filled, reduce_runs
from dfsketch._states.family import SEED_RANGE, DeterministicFamily, Runs
from dfsketch._states.statistics import log_normal_bounds

ERROR_FACTOR = 1.30
REGISTER_BITS = (4, 20)


@dataclasses.dataclass(frozen=True)
class LogLog(DeterministicFamily):
    registers: int
    seed: int

    name = "LogLog"
    code = 19
    ignores_repeats = True
    limits: ClassVar = {
        "registers": (1 << REGISTER_BITS[0], 1 << REGISTER_BITS[1]),
        "seed": SEED_RANGE,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.registers.bit_count() != 1:
            raise ValueError(f"registers must be a power of two, not {self.registers}")

    @property
    def full_size(self) -> int:
        return self.registers

    @property
    def rank_bits(self) -> int:
        return 65 - self.registers.bit_length()

    def build(self, runs: Runs) -> Spans:
        states = np.zeros((runs.groups, self.registers), np.uint8)
        _find_ranks(runs.items, runs.offsets, self.rank_bits, states)
        return Spans.of_rows(states).keep(np.diff(runs.offsets) > 0)

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        return reduce_runs(np.maximum, bodies, offsets, np.uint8, self.registers)

    def is_valid(self, bodies: Spans) -> Array:
        valid: Array = bodies.lengths == self.registers
        highest = self._states(bodies[valid]).max(axis=1)
        valid[valid] = (highest > 0) & (highest <= self.rank_bits + 1)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        # The paper's constant, which tends to 0.39701 as the registers grow.
        share = 1 / self.registers
        constant = (
            math.gamma(-share) * -math.expm1(share * math.log(2)) / math.log(2)
        ) ** -self.registers
        scale = constant * self.registers
        return map_filled(lambda filled: scale * 2 ** self._states(filled).mean(axis=1), bodies)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        errors = np.full(len(bodies), ERROR_FACTOR / math.sqrt(self.registers))
        lower, upper = log_normal_bounds(self.estimate(bodies), errors, confidence)
        # While a register is untouched the estimate runs high, so only a plain count holds.
        touched = map_filled(lambda filled: (self._states(filled) > 0).sum(axis=1), bodies)
        return np.where(touched < self.registers, np.minimum(touched, lower), lower), upper

    def _states(self, bodies: Spans) -> Array:
        return bodies.to_matrix(np.uint8, self.registers)


@kernel
def _find_ranks(hashes: Array, offsets: Array, rank_bits: int, states: Array) -> None:
    for group in range(len(states)):
        for hashed in hashes[offsets[group] : offsets[group + 1]]:
            index, rank = hashed >> rank_bits, 1 + trailing_zeros(hashed | U64(1) << rank_bits)
            states[group, index] = max(states[group, index], rank)
