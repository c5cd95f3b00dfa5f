"""The F2 estimator of Alon, Matias and Szegedy (1996): sums of 4-wise independent signs."""

import numpy as np

from dfsketch._base.arrays import U64, Array, owners_of
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.classic.copies import CopiesFamily, chebyshev_bounds, map_filled
from dfsketch._families.classic.modular import coefficient, multiply_add_mersenne, reduce_mersenne
from dfsketch._states import counters
from dfsketch._states.counters import add_to
from dfsketch._states.family import Runs
from dfsketch._states.linear import join_variance

COPY_VARIANCE = 2.0  # Of one copy, over F2 squared.


class TugOfWar(CopiesFamily):
    name = "TugOfWar"
    code = 21
    takes_weights = True
    state_dtype = np.int64

    def build(self, runs: Runs) -> Spans:
        sums = np.zeros((runs.groups, self.copies), np.int64)
        counters.raise_if(_pull(*runs.arrays, U64(self.seed), self.hash is not None, sums))
        return _bodies_of(sums)

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        sums = np.zeros((len(offsets) - 1, self.copies), np.int64)
        counters.add_arrays(bodies, Spans.of_rows(sums).addresses[owners_of(offsets)])
        return _bodies_of(sums)

    def subtract(self, left: Spans, right: Spans) -> Spans:
        return self.merge_rows(left, _bodies_of(-self.states(right)))

    def inner_product(self, left: Spans, right: Spans) -> Array:
        products: Array = (self.states(left).astype(float) * self.states(right)).mean(axis=1)
        return products

    def inner_product_margins(self, left: Spans, right: Spans, confidence: float) -> Array:
        variance = join_variance(self, left, right, confidence) / self.copies
        return np.sqrt(variance / (1 - confidence))

    def is_valid(self, bodies: Spans) -> Array:
        valid: Array = (bodies.lengths == self.full_size) & counters.are_in_range(bodies)
        valid[valid] = self.states(bodies[valid]).any(axis=1)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        return map_filled(lambda filled: self.inner_product(filled, filled), bodies)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        return chebyshev_bounds(self.estimate(bodies), COPY_VARIANCE / self.copies, confidence)


def _bodies_of(sums: Array) -> Spans:
    return Spans.of_rows(sums).keep(np.asarray(sums.any(axis=1)))


@kernel
def _pull(
    items: Array, weights: Array, offsets: Array, seed: int, is_hashed: bool, sums: Array
) -> bool:
    """An odd hash pulls up, and an even one down."""
    overflowed = False
    for group in range(len(sums)):
        for copy in range(sums.shape[1]):
            cubic, square = coefficient(seed, copy, 3), coefficient(seed, copy, 2)
            linear, constant = coefficient(seed, copy, 1), coefficient(seed, copy, 0)
            for row in range(offsets[group], offsets[group + 1]):
                hashed = items[row]
                if not is_hashed:
                    x = reduce_mersenne(hashed)
                    hashed = multiply_add_mersenne(cubic, x, square)
                    hashed = multiply_add_mersenne(hashed, x, linear)
                    hashed = multiply_add_mersenne(hashed, x, constant)
                weight = weights[row] if len(weights) else 1
                overflowed |= add_to(sums[group], copy, weight if hashed & U64(1) else -weight)
    return overflowed
