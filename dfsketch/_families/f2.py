"""Fast-AMS (Cormode and Garofalakis, 2005): rows of signed counters, and their median."""

import dataclasses
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array, Word
from dfsketch._base.intrinsics import i64_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import draw
from dfsketch._base.spans import Spans
from dfsketch._states import counters
from dfsketch._states.counters import add_to
from dfsketch._states.family import SEED_RANGE, Runs
from dfsketch._states.linear import LinearFamily, join_variance, key_of
from dfsketch._states.statistics import normal_quantile, tail_of, tolerable_miss
from dfsketch._states.two_modes import split_modes

MAX_COUNTERS = 2**24
MAX_DEPTH = 63
_BLOCK_ROWS = 4096  # Hashes stay in cache while each row of counters takes its turn.


@dataclasses.dataclass(frozen=True)
class F2(LinearFamily):
    width: int
    depth: int
    seed: int

    name = "F2Sketch"
    code = 2
    limits: ClassVar = {"width": (1, MAX_COUNTERS), "depth": (1, MAX_DEPTH), "seed": SEED_RANGE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width * self.depth > MAX_COUNTERS:
            raise ValueError(
                f"width * depth must be at most {MAX_COUNTERS:,}, not {self.width * self.depth:,}"
            )

    @property
    def full_size(self) -> int:
        return 8 * self.width * self.depth

    @property
    def sparse_limit(self) -> int:
        return max(self.full_size // self.entry_size, 1)

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        buckets, signs = np.empty(_BLOCK_ROWS, np.uint32), np.empty(_BLOCK_ROWS, np.int8)
        counters.raise_if(
            _spread(*runs.arrays, groups, targets, self.width, self.depth, buckets, signs)
        )

    def fold(self, arrays: Spans, targets: Array) -> None:
        counters.add_arrays(arrays, targets)

    def negate_arrays(self, arrays: Spans) -> None:
        counters.negate(arrays)

    def are_valid_arrays(self, arrays: Spans) -> Array:
        return counters.are_in_range(arrays)

    def estimate(self, bodies: Spans) -> Array:
        return self.inner_product(bodies, bodies)

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        lower = self.estimate(bodies)
        upper = lower.copy()
        is_dense, contents = split_modes(bodies)
        if is_dense.any():
            row_tail = tolerable_miss(self.depth - 1 | 1, tail_of(confidence))
            deviation, step = self._row_errors(contents[is_dense], row_tail)
            # A continuity correction, up to Chebyshev's bound for a symmetric error.
            margin = normal_quantile(row_tail) * deviation + step / 2
            margin = np.minimum(margin, deviation / np.sqrt(2 * row_tail))
            # A row over F2 is about chi-squared; Wilson and Hilferty give its quantiles.
            variance, reach = (deviation / 3) ** 2, margin / 3
            with np.errstate(divide="ignore", invalid="ignore"):
                lower[is_dense] /= np.maximum(1 - variance + reach, 1) ** 3
                upper[is_dense] /= np.maximum(1 - variance - reach, 0) ** 3
            upper[np.isnan(upper)] = np.inf
        return lower, upper

    def _row_errors(self, arrays: Spans, row_tail: float) -> tuple[Array, Array]:
        """One row's standard error over F2, and the size of the steps that it moves in."""
        cubes, fourths = moments = np.empty((2, len(arrays)))
        _measure_moments(arrays.addresses, self.width, self.depth, moments)
        # This is 1 - F4 / F2². Colliding values add 3 (F2² - F4) / width to the fourth powers.
        spread = (1 - fourths) / (1 - 3 / self.width) if self.width > 32 else np.ones(len(arrays))
        evenness = np.clip(spread, 1 / self.width, 1)
        # Two of n equally heavy values in one counter move a row by 2 / n. Unequal weights blur
        # those steps, and with few heavy values too few rows take one to move the median.
        share, deviation = 1 - evenness, np.sqrt(2 * evenness / self.width)
        equality = cubes**2 / np.maximum(fourths, 1 / self.width)  # F3² / (F2 F4), at most 1.
        is_likely = 2 * self.width * share**2 * row_tail < 1
        # One dominant value moves a row in steps too, by each light value that joins it.
        return deviation, 2 * share * (equality**4 * is_likely + deviation)

    def inner_product(self, left: Spans, right: Spans) -> Array:
        (left_dense, left), (right_dense, right) = split_modes(left), split_modes(right)
        products = np.empty(len(left))
        exact = ~(left_dense | right_dense)
        lefts, rights = left.keep(exact), right.keep(exact)
        _join_pairs(lefts.addresses, lefts.lengths, rights.addresses, rights.lengths, products)
        if not exact.all():
            swap = right_dense[~exact]
            left, right = left[~exact], right[~exact]
            by_row = np.empty((len(left), self.depth))
            _multiply_rows(
                np.where(swap, right.addresses, left.addresses),
                np.where(swap, left.addresses, right.addresses),
                np.where(swap, left.lengths, right.lengths),
                (left_dense & right_dense)[~exact],
                self.width,
                by_row,
            )
            products[~exact] = np.median(by_row, axis=1)
        return products

    def inner_product_margins(self, left: Spans, right: Spans, confidence: float) -> Array:
        # A few heavy values move a row in steps, so this is Chebyshev's bound for one side of a
        # symmetric error, and not a normal quantile.
        row_tail = tolerable_miss(self.depth - 1 | 1, tail_of(confidence))
        is_exact = ~(split_modes(left)[0] | split_modes(right)[0])
        variance = join_variance(self, left, right, confidence) / self.width
        return np.where(is_exact, 0, np.sqrt(variance / (2 * row_tail)))

    def frequency(self, body: Spans, hashes: Array) -> Array:
        """The net weight of each hash in one sketch."""
        is_dense, contents = split_modes(body)
        words = contents.pack()[0].view(np.int64)
        if is_dense[0]:
            by_row = np.empty((len(hashes), self.depth), np.int64)
            _look_up(words.reshape(self.depth, self.width), hashes, by_row)
            by_row.sort(axis=1)
            low, high = by_row[:, (self.depth - 1) // 2], by_row[:, self.depth // 2]
            return (low >> 1) + (high >> 1) + (low & high & 1)  # type: ignore[no-any-return]
        if len(words) == 0:
            return np.zeros(len(hashes), np.int64)
        keys = words[::2].view(np.uint64)
        nearest = np.searchsorted(keys, hashes).clip(max=len(keys) - 1)
        return np.where(keys[nearest] == hashes, words[1::2][nearest], 0)


@helper
def _multiplier(level: int) -> Word:
    return draw(U64(0), level) | U64(1)


@helper
def _place(item: Word, multiplier: Word, width: int) -> tuple[Word, Word]:
    """The counter and the sign, 1 or -1, that a hash has in one row."""
    mixed = key_of(item) * multiplier
    return (mixed << 1 >> 32) * U64(U32(width)) >> 32, I64(mixed) >> 63 | 1


@kernel
def _spread(
    hashes: Array,
    weights: Array,
    offsets: Array,
    groups: Array,
    targets: Array,
    width: int,
    depth: int,
    buckets: Array,
    signs: Array,
) -> bool:
    overflowed = False
    for position in range(len(groups)):
        stop = offsets[groups[position] + 1]
        for start in range(offsets[groups[position]], stop, _BLOCK_ROWS):
            block = hashes[start : min(start + _BLOCK_ROWS, stop)]
            for level in range(depth):
                multiplier = _multiplier(level)
                for index in range(len(block)):  # On its own, this loop vectorizes.
                    buckets[index], signs[index] = _place(block[index], multiplier, width)
                row = i64_at(targets[position] + 8 * level * width, width)
                if len(weights):
                    for index in range(len(block)):
                        amount = signs[index] * weights[start + index]
                        overflowed |= add_to(row, buckets[index], amount)
                else:  # These counters start at 0, so rows of weight 1 cannot overflow them.
                    for index in range(len(block)):
                        row[buckets[index]] += signs[index]
    return overflowed


@kernel
def _join_pairs(
    lefts: Array, left_lengths: Array, rights: Array, right_lengths: Array, products: Array
) -> None:
    for sketch in range(len(products)):
        left = i64_at(lefts[sketch], left_lengths[sketch] >> 3)
        right = i64_at(rights[sketch], right_lengths[sketch] >> 3)
        product, here, there = 0.0, 0, 0
        while here < len(left) and there < len(right):
            mine, theirs = U64(left[here]), U64(right[there])
            if mine == theirs:
                product += float(left[here + 1]) * float(right[there + 1])
            here += 2 * (mine <= theirs)
            there += 2 * (theirs <= mine)
        products[sketch] = product


@kernel
def _multiply_rows(
    arrays: Array, others: Array, lengths: Array, is_dense: Array, width: int, products: Array
) -> None:
    """Each row's inner product with the other sketch, which is dense or holds pairs."""
    for sketch in range(len(products)):
        other = i64_at(others[sketch], lengths[sketch] >> 3)
        for level in range(products.shape[1]):
            row, product = i64_at(arrays[sketch] + 8 * level * width, width), 0.0
            if is_dense[sketch]:
                for bucket in range(width):
                    product += float(row[bucket]) * float(other[level * width + bucket])
            else:
                for index in range(0, len(other), 2):
                    place, sign = _place(U64(other[index]), _multiplier(level), width)
                    product += float(row[place]) * float(sign * other[index + 1])
            products[sketch, level] = product


@kernel
def _measure_moments(arrays: Array, width: int, depth: int, moments: Array) -> None:
    """The means over the rows of Σ|c|³ and Σc⁴, for counters scaled so that Σc² is 1."""
    for sketch in range(len(arrays)):
        moments[0, sketch] = moments[1, sketch] = 0.0
        for level in range(depth):
            squares = cubes = fourths = 0.0
            for counter in i64_at(arrays[sketch] + 8 * level * width, width):
                size = abs(float(counter))
                squares += size * size
                cubes += size * size * size
                fourths += size * size * (size * size)
            moments[0, sketch] += cubes / max(squares, 1.0) ** 1.5 / depth
            moments[1, sketch] += fourths / max(squares, 1.0) ** 2 / depth


@kernel
def _look_up(rows: Array, hashes: Array, found: Array) -> None:
    for index in range(len(hashes)):
        for level in range(len(rows)):
            bucket, sign = _place(hashes[index], _multiplier(level), rows.shape[1])
            found[index, level] = sign * rows[level, bucket]
