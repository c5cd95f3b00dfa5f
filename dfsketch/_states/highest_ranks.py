"""HyperLogLog's registers, each of which is the highest rank that it has seen."""

import dataclasses
import functools
from abc import abstractmethod

import numpy as np

from dfsketch._base.arrays import U8, Array
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.evidence import Evidence
from dfsketch._states.registers import RegisterFamily

ERROR_FACTOR = 1.0367  # The relative standard error, times the root of the register count.


@dataclasses.dataclass(frozen=True)
class HighestRankFamily(RegisterFamily):
    shadow = 1.0
    bias = 1.0102

    @property
    @abstractmethod
    def top_rank(self) -> int: ...

    @property
    def evidence(self) -> Evidence:
        return _evidence(self.top_rank)

    def fold(self, arrays: Spans, targets: Array) -> None:
        """A larger array wraps around, which is right where low bits pick the register."""
        _fold(arrays.addresses, arrays.lengths, targets, self.full_size)

    def are_valid_arrays(self, arrays: Spans) -> Array:
        valid = np.empty(len(arrays), np.bool_)
        _check_ranks(arrays.addresses, arrays.lengths, self.top_rank, valid)
        return valid


@functools.cache
def _evidence(top_rank: int) -> Evidence:
    return Evidence.of(top_rank, lambda rank: (rank, set(), set()))


@kernel
def _fold(sources: Array, lengths: Array, targets: Array, size: int) -> None:
    for row in range(len(sources)):
        target = bytes_at(targets[row], size)
        for start in range(0, lengths[row], size):
            source = bytes_at(sources[row] + start, size)
            for index in range(size):
                target[index] = max(target[index], source[index])


@kernel
def _check_ranks(addresses: Array, lengths: Array, top_rank: int, valid: Array) -> None:
    for row in range(len(valid)):
        registers, highest = bytes_at(addresses[row], lengths[row]), U8(0)
        for index in range(len(registers)):
            highest = max(highest, registers[index])
        valid[row] = highest <= top_rank
