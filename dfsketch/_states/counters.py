"""Signed 64-bit counters that refuse to wrap. Their range is symmetric, so negation is safe."""

import numpy as np

from dfsketch._base.arrays import I64, INT64_MAX, U64, Array, Word
from dfsketch._base.intrinsics import i64_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans


def raise_if(overflowed: bool) -> None:
    if overflowed:
        raise OverflowError("a counter would overflow 64 bits; use smaller weights")


@helper
def add_to(counters: Array, index: Word, amount: Word) -> bool:
    """Add to one counter, and tell whether it overflowed."""
    before = counters[index]
    after = I64(U64(before) + U64(amount))  # Signed overflow is undefined; unsigned wraps.
    counters[index] = after
    return ((before ^ after) & (amount ^ after) < 0) | (after < -INT64_MAX)  # type: ignore[no-any-return]


def add_arrays(arrays: Spans, targets: Array) -> None:
    """Add each array of counters to the one at its target address."""
    raise_if(_add_arrays(arrays.addresses, arrays.lengths, targets))


def sums_of_runs(amounts: Array, offsets: Array) -> Array:
    sums = np.zeros(len(offsets) - 1, np.int64)
    raise_if(_add_runs(amounts, offsets, sums))
    return sums


def negate(arrays: Spans, first: int = 0, step: int = 1) -> None:
    """Negate in place every `step`-th counter, from the one at `first`."""
    _negate(arrays.addresses, arrays.lengths, first, step)


def are_in_range(arrays: Spans) -> Array:
    valid = arrays.lengths % 8 == 0
    _check_range(arrays.addresses, arrays.lengths, valid)
    return valid  # type: ignore[no-any-return]


@kernel
def _add_runs(amounts: Array, offsets: Array, sums: Array) -> bool:
    overflowed = False
    for run in range(len(sums)):
        for amount in amounts[offsets[run] : offsets[run + 1]]:
            overflowed |= add_to(sums, run, amount)
    return overflowed


@kernel
def _add_arrays(sources: Array, lengths: Array, targets: Array) -> bool:
    overflowed = False
    for row in range(len(sources)):
        count = lengths[row] >> 3
        source, target = i64_at(sources[row], count), i64_at(targets[row], count)
        for index in range(count):
            overflowed |= add_to(target, index, source[index])
    return overflowed


@kernel
def _negate(addresses: Array, lengths: Array, first: int, step: int) -> None:
    for row in range(len(addresses)):
        counters = i64_at(addresses[row], lengths[row] >> 3)
        for index in range(first, len(counters), step):
            counters[index] = -counters[index]


@kernel
def _check_range(addresses: Array, lengths: Array, valid: Array) -> None:
    for row in range(len(valid)):
        counters = i64_at(addresses[row], lengths[row] >> 3)
        lowest = 0
        for index in range(len(counters)):
            lowest = min(lowest, counters[index])
        valid[row] &= lowest >= -INT64_MAX
