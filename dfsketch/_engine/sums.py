"""Sums for each group that do not depend on the order in which rows are added."""

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.intrinsics import i64_at, prefetch
from dfsketch._base.jit import kernel

# An integer sum is a word that wraps, and a count of its wraps: a multiple of 2**64 to add.
INTEGER_WIDTH = 2
_LOW, _WRAPS = range(2)
_READ_AHEAD = 4096  # Bytes.

# A float sum is binned, as in Demmel and Nguyen, "Parallel reproducible summation" (2015):
# https://doi.org/10.1109/TC.2014.2345391. The range of doubles is cut into fixed bins of 26 bits.
# Each bin adds up its part of every value exactly. A group keeps the five bins that end with the
# highest of any of its values, so at least 104 bits, and has room for 2**37 rows.
FLOAT_WIDTH = 8
_BIN_BITS, _BINS = 26, 5
_DROPPED, _FIRST_BIN, _INFINITIES = 0, 6, 7  # The bins lie in 1 to 5, and `_FIRST_BIN` numbers 1.
_SMALLEST_EXPONENT = -1074


def add_integers(values: Array, groups: Array, table: Array) -> None:
    """Add int64 or uint64 values."""
    _add_integers(frozen(values.view(np.int64)), values.dtype == np.uint64, groups, table)


def integer_sums(tables: list[Array], is_unsigned: bool) -> Array:
    """The sums of equally long tables, as int64 words."""
    total, groups = tables[0].copy(), frozen(np.arange(len(tables[0]), dtype=np.int32))
    for table in tables[1:]:
        add_integers(table[:, _LOW].copy(), groups, total)
        total[:, _WRAPS] += table[:, _WRAPS]
    if (total[:, _WRAPS] != (is_unsigned & (total[:, _LOW] < 0))).any():
        raise OverflowError("a sum does not fit in 64 bits; cast the column to floats or decimals")
    return total[:, _LOW]


def add_floats(values: Array, groups: Array, table: Array) -> None:
    """Add float64 values. NaNs are skipped."""
    _add_floats(frozen(values.view(np.int64)), groups, table)


def float_sums(tables: list[Array]) -> Array:
    first_bins = np.max([table[:, _FIRST_BIN] for table in tables], axis=0)
    bins = np.zeros((len(first_bins), _BINS), np.int64)
    for table in tables:
        places = np.arange(1, _BINS + 1) + (first_bins - table[:, _FIRST_BIN])[:, None]
        bins += np.take_along_axis(table, np.minimum(places, _BINS), 1) * (places <= _BINS)
    for low in range(_BINS - 1):
        carries, bins[:, low] = np.divmod(bins[:, low], 1 << _BIN_BITS)
        bins[:, low + 1] += carries
    sums = np.zeros(len(bins))
    for digits in bins.T[::-1]:
        sums = sums * 2.0**_BIN_BITS + digits
    infinities = np.bitwise_or.reduce([table[:, _INFINITIES] for table in tables])
    with np.errstate(over="ignore"):
        sums = np.ldexp(sums, (_BIN_BITS * first_bins + _SMALLEST_EXPONENT).astype(np.int32))
    return np.asarray(
        np.where(infinities, np.array([0, np.inf, -np.inf, np.nan])[infinities], sums)
    )


@kernel
def _add_integers(values: Array, is_unsigned: bool, groups: Array, table: Array) -> None:
    words = i64_at(I64(table.ctypes.data), table.size)
    for row in range(len(values)):
        prefetch(I64(values.ctypes.data) + 8 * row + _READ_AHEAD)
        value, low = values[row], U64(INTEGER_WIDTH) * U32(groups[row])
        before = words[low]
        words[low] = after = I64(U64(before) + U64(value))  # Unsigned addition wraps.
        if (before ^ after) & (value ^ after) < 0:
            words[low + U64(_WRAPS)] += 1 if value > 0 else -1
        if is_unsigned:  # A large value was taken for a negative one.
            words[low + U64(_WRAPS)] += value < 0


@kernel
def _add_floats(words: Array, groups: Array, table: Array) -> None:
    mask = (1 << _BIN_BITS) - 1
    for row in range(len(words)):
        word, state = words[row], table[U32(groups[row])]
        sign, exponent, fraction = word >> 63, word >> 52 & 0x7FF, word & (1 << 52) - 1
        if exponent == 0x7FF:
            state[_INFINITIES] |= 0 if fraction else 1 - sign
            continue
        # The value is `mantissa << position`, in units of the smallest double.
        mantissa, position = fraction | I64(exponent > 0) << 52, U32(max(exponent - 1, 0))
        lowest_bin, shift = I64(position // U32(_BIN_BITS)), I64(position % U32(_BIN_BITS))
        rise = lowest_bin + 3 - _BINS - state[_FIRST_BIN]
        if rise > 0:
            for place in range(1, _BINS + 1):
                state[place] = state[place + rise] if place + rise <= _BINS else 0
            state[_FIRST_BIN] += rise
        place = lowest_bin - state[_FIRST_BIN] + 1
        low, rest = I64(U64(mantissa) << U64(shift)) & mask, mantissa >> _BIN_BITS - shift
        state[U64(max(place, _DROPPED))] += (low ^ sign) - sign
        state[U64(max(place + 1, _DROPPED))] += (rest & mask ^ sign) - sign
        state[U64(max(place + 2, _DROPPED))] += (rest >> _BIN_BITS ^ sign) - sign
