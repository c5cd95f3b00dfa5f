"""Estimators that keep one number for each of several independent hash functions."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._families.classic.explicit_hashes import ExplicitHash, hash_from_parameters
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.whole_numbers import WholeNumbers
from dfsketch._states.family import SEED_RANGE, DeterministicFamily

MAX_COPIES = 2**20


@dataclasses.dataclass(frozen=True)
class CopiesFamily(DeterministicFamily):
    """With an explicit hash there is one copy, and the items are that hash's values."""

    copies: int
    seed: int
    hash: ExplicitHash | None

    state_dtype: ClassVar[type]
    limits: ClassVar = {"copies": (1, MAX_COPIES), "seed": SEED_RANGE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hash is None:
            return
        if not isinstance(self.hash, ExplicitHash):
            raise TypeError(f"hash must be a hash from dfsketch.classic, not {self.hash!r}")
        if (self.copies, self.seed) != (1, 0):
            raise ValueError(
                "an explicit hash is one fixed function, so it takes no copies or seed"
            )

    @property
    def full_size(self) -> int:
        return self.copies * int(np.dtype(self.state_dtype).itemsize)

    def parameters(self) -> tuple[int, ...]:
        return self.copies, self.seed, *(self.hash._parameters() if self.hash else ())

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        copies, seed, *of_hash = parameters
        return cls(copies, seed, hash_from_parameters(of_hash))

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        if (function := self.hash) is None:
            return super().reader(dropna)
        self._require_dropna(dropna)
        whole_numbers = WholeNumbers("the values for an explicit hash")

        def read(column: Column) -> Hashed:
            words, missing = whole_numbers.hash_column(column)
            present = slice(None) if missing is None else ~missing
            words[present] = function(words[present].view(np.int64))
            return Hashed(words, missing)

        return read

    def states(self, bodies: Spans) -> Array:
        return bodies.to_matrix(self.state_dtype, self.copies)


def reduce_runs(
    operation: np.ufunc, bodies: Spans, offsets: Array, dtype: type, width: int
) -> Spans:
    """Merge bodies that are plain arrays, element by element."""
    is_filled = bodies.lengths > 0
    starts = offsets_of(is_filled)[offsets]
    groups = np.diff(starts).nonzero()[0]
    merged = operation.reduceat(bodies[is_filled].to_matrix(dtype, width), starts[groups])
    return Spans.assemble(len(offsets) - 1, [(groups, Spans.of_rows(merged))])


def map_filled(function: Callable[[Spans], Array], bodies: Spans) -> Array:
    """`function` of the bodies that are not empty, and 0 for the others."""
    results, is_filled = np.zeros(len(bodies)), bodies.lengths > 0
    results[is_filled] = function(bodies[is_filled])
    return results


def chebyshev_bounds(
    estimates: Array, relative_variance: float, confidence: float
) -> tuple[Array, Array]:
    error = (relative_variance / (1 - confidence)) ** 0.5
    upper = estimates / (1 - error) if error < 1 else np.where(estimates > 0, np.inf, 0)
    return estimates / (1 + error), upper
