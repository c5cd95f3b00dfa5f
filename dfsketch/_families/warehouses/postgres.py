"""The `hll` type of postgresql-hll: whole hashes while they are few, and then registers.

The low bits of a hash pick a register, and its rank is 1 plus the trailing zeros of the rest.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import I64, U8, U64, Array
from dfsketch._base.arrow import Column
from dfsketch._base.errors import IncompatibleSketchError
from dfsketch._base.intrinsics import bytes_at, i64_at, trailing_zeros, u64_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.warehouses import postgres_writer
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.kinds import Kind
from dfsketch._hashing.postgres_hasher import INTEGER_WIDTHS, PostgresHasher
from dfsketch._states.family import Runs
from dfsketch._states.highest_ranks import HighestRankFamily
from dfsketch._states.ordered_table import VACANT, clear, drain, home_of, insert, new_table
from dfsketch._states.two_modes import SPARSE

_MAX_EXPLICIT = 16_383
_INTEGERS = (None, *INTEGER_WIDTHS)
_SIGN_BIT = U64(1 << 63)


def _unless_unknown(name: str) -> Callable[[Any, Any], Any]:
    """The server's bytes do not say how they were hashed, so they go with any setting."""

    def reconcile(mine: object, theirs: object) -> object:
        if mine is not None and theirs is not None:
            raise IncompatibleSketchError(
                f"cannot combine sketches of different {name}: {mine!r} and {theirs!r}"
            )
        return theirs if mine is None else mine

    return reconcile


@dataclasses.dataclass(frozen=True)
class Postgres(HighestRankFamily):
    log2m: int
    regwidth: int
    expthresh: int
    sparseon: bool
    integers: str | None
    seed: int | None

    name = "PostgresSketch"
    code = 9
    image_format = "postgres"
    entry_size = 8
    ignores_repeats = True
    limits: ClassVar = {"log2m": (4, 17), "regwidth": (1, 7), "expthresh": (-1, _MAX_EXPLICIT)}
    hash_settings = ("integers", "seed")
    reconcilers: ClassVar = {name: _unless_unknown(name) for name in hash_settings}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.expthresh > 0 and self.expthresh.bit_count() > 1:
            raise ValueError(f"expthresh must be -1, 0 or a power of two, not {self.expthresh}")
        if self.sparseon not in (False, True):
            raise ValueError(f"sparseon must be true or false, not {self.sparseon!r}")
        object.__setattr__(self, "sparseon", bool(self.sparseon))
        if self.integers not in _INTEGERS:
            raise ValueError(f"integers must be one of {_INTEGERS}, not {self.integers!r}")
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, 2**31 - 1))

    def parameters(self) -> tuple[int, ...]:
        hashing = _INTEGERS.index(self.integers), 0 if self.seed is None else self.seed + 1
        return self.log2m, self.regwidth, self.expthresh + 1, int(self.sparseon), *hashing

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        log2m, regwidth, threshold, sparseon, integers, seed = parameters
        hashing = _INTEGERS[integers % len(_INTEGERS)], seed - 1 if seed else None
        return cls(log2m, regwidth, threshold - 1, bool(sparseon), *hashing)

    @property
    def full_size(self) -> int:
        return 1 << self.log2m

    @property
    def sparse_limit(self) -> int:
        automatic = min(self.regwidth * self.full_size // 64, _MAX_EXPLICIT)
        return automatic if self.expthresh < 0 else self.expthresh

    @property
    def top_rank(self) -> int:
        return min((1 << self.regwidth) - 1, 64 - self.log2m)

    @property
    def collision(self) -> float:
        return 0.0

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        self._require_dropna(dropna)
        return PostgresHasher(self.integers, self.seed or 0).hash_column

    def tells_apart(self, kinds: set[Kind]) -> bool:
        return kinds not in ({Kind.INTEGER, Kind.FLOAT}, {Kind.TEXT, Kind.BYTES})

    def collect(self, runs: Runs, is_dense: Array) -> Spans:
        limit, space, bodies = self.sparse_space(runs)
        places = space, bodies.addresses, bodies.lengths
        _collect(runs.items, runs.offsets, limit, is_dense, new_table(limit), *places)
        return bodies

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        _spread(runs.items, runs.offsets, groups, targets, self.log2m, self.top_rank)

    def are_valid_entries(self, entries: Spans) -> Array:
        valid = np.empty(len(entries), np.bool_)
        _check_order(entries.addresses, entries.lengths, valid)
        return valid

    def to_images(self, bodies: Spans) -> Spans:
        settings = self.log2m, self.regwidth, self.expthresh, self.sparseon
        return postgres_writer.write_images(*settings, bodies)


@kernel
def _collect(
    hashes: Array,
    offsets: Array,
    limit: int,
    is_dense: Array,
    table: Array,
    space: Array,
    addresses: Array,
    lengths: Array,
) -> None:
    """The entries ascend as signed numbers."""
    target = I64(space.ctypes.data)
    for group in range(len(is_dense)):
        run = hashes[offsets[group] : offsets[group + 1]]
        if is_dense[group] or len(run) == 0:
            continue
        # SQL can add any number as a hash, even the one that the table cannot hold.
        capacity, count, has_last = min(len(run), limit), 0, False
        for item in run:
            key = item ^ _SIGN_BIT
            count += insert(table, home_of(key, capacity), key)
            has_last |= key == VACANT
            if count + has_last > limit:
                break
        if count + has_last > limit:
            is_dense[group] = True
            clear(table, capacity)
            continue
        bytes_at(target, 1)[0], entries = SPARSE, u64_at(target + 1, count + has_last)
        drain(table, count, entries, 0)
        for position in range(len(entries)):
            entries[position] = (entries[position] if position < count else VACANT) ^ _SIGN_BIT
        addresses[group], lengths[group] = target, 1 + 8 * len(entries)
        target += lengths[group]


@kernel
def _spread(
    hashes: Array, offsets: Array, groups: Array, targets: Array, log2m: int, top_rank: int
) -> None:
    for position, group in enumerate(groups):
        registers = bytes_at(targets[position], 1 << log2m)
        for item in hashes[offsets[group] : offsets[group + 1]]:
            index, rest = item & U64(len(registers) - 1), item >> U64(log2m)
            rank = min(trailing_zeros(rest) + 1, top_rank) if rest else 0
            registers[index] = max(registers[index], U8(rank))


@kernel
def _check_order(addresses: Array, lengths: Array, valid: Array) -> None:
    for row in range(len(valid)):
        entries, ascends = i64_at(addresses[row], lengths[row] >> 3), True
        for position in range(1, len(entries)):
            ascends &= entries[position - 1] < entries[position]
        valid[row] = ascends
