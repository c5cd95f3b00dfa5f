"""UltraLogLog as a family of sketches."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import U8, Array
from dfsketch._base.arrow import Column, values_of
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.distinct import bulk_updates, ultraloglog
from dfsketch._hashing.hasher import Hashed, Tokenizer
from dfsketch._hashing.kinds import Kind, kind_key
from dfsketch._hashing.values import ValueHasher, missing_hash
from dfsketch._states.evidence import Evidence
from dfsketch._states.family import SEED_RANGE, Runs
from dfsketch._states.tokens import TokenFamily

MIN_PRECISION, MAX_PRECISION = 4, 20


@dataclasses.dataclass(frozen=True)
class Distinct(TokenFamily):
    precision: int
    seed: int

    name = "DistinctSketch"
    code = 1
    limits: ClassVar = {"precision": (MIN_PRECISION, MAX_PRECISION), "seed": SEED_RANGE}
    reconcilers: ClassVar = {"precision": min}
    max_zeros = ultraloglog.TAIL_BITS
    shadow = 0.25
    bias = ultraloglog.BIAS

    @property
    def full_size(self) -> int:
        return 1 << self.precision

    @property
    def sparse_limit(self) -> int:
        return 1 << self.precision - 2

    @property
    def evidence(self) -> Evidence:
        return ultraloglog.evidence(self.precision)

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        hash_column = Tokenizer(ValueHasher(self.seed), tokens_of).hash_column
        if dropna:
            return hash_column
        token_of_missing = tokens_of(np.array([missing_hash(self.seed)]))[0]
        return lambda column: Hashed(hash_column(column).filled(token_of_missing), None)

    @property
    def value_seed(self) -> int:
        return self.seed

    def items_of(self, hashes: Array) -> Array:
        return tokens_of(hashes)

    def with_precision(self, precision: int) -> "Distinct":
        if precision > self.precision:
            raise ValueError(
                f"cannot raise a sketch's precision from {self.precision} to {precision}; "
                "build it again from its rows"
            )
        return dataclasses.replace(self, precision=precision)

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        bulk_updates.add_runs(runs, groups, targets, self.precision)

    def spread_rows(self, tokens: Array, groups: Array, targets: Array) -> None:
        bulk_updates.add_rows(tokens, groups, targets, self.precision)

    def spread_values(self, values: pa.Array, target: int) -> bool:
        if values.type != pa.int64() or values.null_count:
            return False
        key = kind_key(Kind.INTEGER, self.seed)
        bulk_updates.add_integers(values_of(values), key, target, self.precision)
        return True

    def fold(self, arrays: Spans, targets: Array) -> None:
        is_finer = arrays.lengths > self.full_size
        ultraloglog.fold(arrays.addresses[~is_finer], targets[~is_finer], self.full_size)
        if is_finer.any():
            finer = arrays[is_finer]
            ultraloglog.fold_finer(
                finer.addresses, finer.lengths, targets[is_finer], self.full_size
            )

    def are_valid_arrays(self, arrays: Spans) -> Array:
        valid = np.empty(len(arrays), np.bool_)
        _check_registers(arrays.addresses, arrays.lengths, 4 * (65 - self.precision) + 3, valid)
        return valid


def tokens_of(hashes: Array) -> Array:
    tokens = scratch(len(hashes), np.uint32)
    ultraloglog.tokenize(hashes, tokens)
    return tokens


@kernel
def _check_registers(addresses: Array, lengths: Array, highest: int, valid: Array) -> None:
    for row in range(len(valid)):
        registers = bytes_at(addresses[row], lengths[row])
        top = stray = U8(0)
        for index in range(len(registers)):
            register = registers[index]
            top = max(top, register)
            # Flags for ranks below 1 cannot be set.
            stray = U8(stray | register & (3 if register < 8 else 1 if register < 12 else 0))
        valid[row] = top <= highest and stray == 0
