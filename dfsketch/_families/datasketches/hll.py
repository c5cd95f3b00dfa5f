"""DataSketches' HyperLogLog. A register is the highest rank seen; a slot's low bits pick it."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import U8, U64, Array, Word
from dfsketch._base.arrow import Column
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._families.datasketches import hll_writer
from dfsketch._families.datasketches.murmur_family import MurmurFamily, common_floats
from dfsketch._hashing.hasher import Hashed, Tokenizer
from dfsketch._states.family import Runs
from dfsketch._states.highest_ranks import HighestRankFamily
from dfsketch._states.tokens import TokenFamily

MAX_RANK = 63


@dataclasses.dataclass(frozen=True)
class Hll(MurmurFamily, TokenFamily, HighestRankFamily):
    name = "HllSketch"
    code = 5
    limits: ClassVar = {"lg_k": (4, 21)}
    reconcilers: ClassVar = {"lg_k": min, "floats": common_floats}
    max_zeros = MAX_RANK - 1

    @property
    def full_size(self) -> int:
        return 1 << self.lg_k

    @property
    def sparse_limit(self) -> int:
        """DataSketches' own, since it cannot read a longer list."""
        return hll_writer.LIST_LIMIT if self.lg_k < 8 else 3 * self.full_size // 32

    @property
    def top_rank(self) -> int:
        return MAX_RANK

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        hasher = self._hasher(dropna, for_hll=True)
        return Tokenizer(hasher, lambda tokens: tokens.astype(np.uint32)).hash_column

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        _spread(runs.items, runs.offsets, groups, targets, self.full_size)

    def spread_rows(self, tokens: Array, codes: Array, targets: Array) -> None:
        _spread_rows(tokens, codes, targets, self.full_size)

    def to_images(self, bodies: Spans) -> Spans:
        return hll_writer.write_images(self.lg_k, bodies)


@helper
def _observe(registers: Array, token: Word) -> None:
    index = U64(token) >> 6 & U64(len(registers) - 1)
    registers[index] = max(registers[index], U8((token & 63) + 1))


@kernel
def _spread(tokens: Array, offsets: Array, groups: Array, targets: Array, size: int) -> None:
    for position, group in enumerate(groups):
        registers = bytes_at(targets[position], size)
        for token in tokens[offsets[group] : offsets[group + 1]]:
            _observe(registers, token)


@kernel
def _spread_rows(tokens: Array, codes: Array, targets: Array, size: int) -> None:
    for row in range(len(tokens)):
        _observe(bytes_at(targets[U64(codes[row])], size), tokens[row])
