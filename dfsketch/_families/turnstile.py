"""A linear sketch of the number of keys whose net weight is not zero.

After Kane, Nelson and Woodruff (PODS 2010): a hash picks a bucket and a level, and the
residue there sums weight times a fingerprint, modulo a prime. A residue is zero when its keys
have all cancelled, so the pattern of residues gives a maximum-likelihood count.
"""

import dataclasses
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import U64, Array
from dfsketch._base.intrinsics import leading_zeros, multiply_high, u32_at
from dfsketch._base.jit import kernel
from dfsketch._base.mixing import mix
from dfsketch._base.spans import Spans
from dfsketch._states.family import SEED_RANGE, Runs
from dfsketch._states.likelihood import LEVELS, MAX_COUNT, count_bounds, solve_load
from dfsketch._states.linear import LinearFamily, key_of
from dfsketch._states.two_modes import split_modes

ERROR_FACTOR = 0.6491  # The relative standard error, times the root of the bucket count.
_PRIME = 2**32 - 5
_LEVELS = 32


@dataclasses.dataclass(frozen=True)
class Turnstile(LinearFamily):
    precision: int
    seed: int

    name = "TurnstileSketch"
    code = 4
    limits: ClassVar = {"precision": (4, 16), "seed": SEED_RANGE}

    @property
    def buckets(self) -> int:
        return 1 << self.precision

    @property
    def dense_step(self) -> int:
        return 4 * self.buckets

    @property
    def full_size(self) -> int:
        return _LEVELS * self.dense_step

    @property
    def sparse_limit(self) -> int:
        return 4 * self.buckets

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        _spread(*runs.arrays, groups, targets, self.precision)

    def fold(self, arrays: Spans, targets: Array) -> None:
        _add_residues(arrays.addresses, arrays.lengths, targets)

    def negate_arrays(self, arrays: Spans) -> None:
        _negate_residues(arrays.addresses, arrays.lengths)

    def are_valid_arrays(self, arrays: Spans) -> Array:
        valid = np.empty(len(arrays), np.bool_)
        _check_residues(arrays.addresses, arrays.lengths, valid)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        is_dense, contents = split_modes(bodies)
        estimates: Array = contents.lengths / self.entry_size
        arrays, loads = contents[is_dense], np.empty(is_dense.sum())
        _find_loads(arrays.addresses, arrays.lengths, self.buckets, np.empty(LEVELS), loads)
        estimates[is_dense] = np.minimum(self.buckets * loads, MAX_COUNT)
        return estimates

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        estimates, (is_dense, _) = self.estimate(bodies), split_modes(bodies)
        lower, upper = count_bounds(estimates, self.buckets, 0.0, confidence)
        return np.where(is_dense, lower, estimates), np.where(is_dense, upper, estimates)


@kernel
def _spread(
    hashes: Array, weights: Array, offsets: Array, groups: Array, targets: Array, precision: int
) -> None:
    for position in range(len(groups)):
        residues = u32_at(targets[position], _LEVELS << precision)
        for row in range(offsets[groups[position]], offsets[groups[position] + 1]):
            key = key_of(hashes[row])
            level = min(leading_zeros(key << precision), _LEVELS - 1)
            index = U64(level << precision) + (key >> 64 - precision)
            fingerprint = multiply_high(mix(key), U64(_PRIME - 1)) + U64(1)
            weight = U64(weights[row] % _PRIME if len(weights) else 1)
            residues[index] = (residues[index] + weight * fingerprint) % U64(_PRIME)


@kernel
def _add_residues(sources: Array, lengths: Array, targets: Array) -> None:
    for row in range(len(sources)):
        count = lengths[row] >> 2
        source, target = u32_at(sources[row], count), u32_at(targets[row], count)
        for index in range(count):
            total = U64(source[index]) + U64(target[index])
            target[index] = min(total, total - U64(_PRIME))


@kernel
def _negate_residues(addresses: Array, lengths: Array) -> None:
    for row in range(len(addresses)):
        residues = u32_at(addresses[row], lengths[row] >> 2)
        for index in range(len(residues)):
            if residues[index]:
                residues[index] = _PRIME - residues[index]


@kernel
def _check_residues(addresses: Array, lengths: Array, valid: Array) -> None:
    for row in range(len(valid)):
        residues, is_valid = u32_at(addresses[row], lengths[row] >> 2), True
        for index in range(len(residues)):
            is_valid &= residues[index] < _PRIME
        valid[row] = is_valid


@kernel
def _find_loads(addresses: Array, lengths: Array, buckets: int, seen: Array, loads: Array) -> None:
    for row in range(len(loads)):
        residues = u32_at(addresses[row], lengths[row] >> 2)
        for level in range(len(seen)):
            seen[level] = 0
        unseen = 0.0
        for level in range(_LEVELS):
            occupied = 0
            for residue in residues[level * buckets : (level + 1) * buckets]:
                occupied += residue != 0
            rarity = min(level + 1, _LEVELS - 1)
            seen[rarity] += occupied
            unseen += (buckets - occupied) / (1 << rarity)
        loads[row] = solve_load(unseen, seen)
