"""Sums of floats that do not depend on the order in which rows are added.

They are binned, as in Demmel and Nguyen, "Parallel reproducible summation" (2015):
https://doi.org/10.1109/TC.2014.2345391. The range of doubles is cut into fixed bins of 26 bits.
Each bin adds up its part of every value exactly. A group keeps the five bins that end with the
highest of any of its values, so at least 104 bits, and has room for 2**37 rows.
"""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.intrinsics import prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._engine.morsels import Groups
from dfsketch._engine.totals.reducers import TableReducer, words_of

_WIDTH = 8
_LOOKAHEAD = 16  # Rows.
_BIN_BITS, _BINS = 26, 5
_DROPPED, _FIRST_BIN, _INFINITIES = 0, 6, 7  # The bins lie in 1 to 5, and `_FIRST_BIN` numbers 1.
_SMALLEST_EXPONENT = -1074


class FloatSums(TableReducer):
    def __init__(self) -> None:
        super().__init__(_WIDTH)

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        floats = arrow.values_of(values)
        if (nulls := arrow.nulls_of(values)) is not None:
            floats = np.where(nulls, 0, floats)
        words = frozen(floats.astype(np.float64, copy=False).view(np.int64))
        _add_floats(words, groups.codes, self._table(groups.size))

    def _merge_rows(self, rows: Array, codes: Array, table: Array) -> None:
        _add_states(rows, codes, table)


def rounded_sums(states: pa.Array) -> Array:
    table = words_of(states)
    bins = table[:, 1 : _BINS + 1].T.copy()
    for low in range(_BINS - 1):
        carries, bins[low] = np.divmod(bins[low], 1 << _BIN_BITS)
        bins[low + 1] += carries
    sums = np.zeros(len(table))
    for digits in bins[::-1]:
        sums = sums * 2.0**_BIN_BITS + digits
    exponents = (_BIN_BITS * table[:, _FIRST_BIN] + _SMALLEST_EXPONENT).astype(np.int32)
    with np.errstate(over="ignore"):
        sums = np.ldexp(sums, exponents)
    infinities = table[:, _INFINITIES]
    return np.where(infinities, np.array([0, np.inf, -np.inf, np.nan])[infinities], sums)


@helper
def _raise_first_bin(state: Array, first_bin: int) -> None:
    rise = first_bin - state[_FIRST_BIN]
    if rise > 0:
        for place in range(1, _BINS + 1):
            state[place] = state[place + rise] if place + rise <= _BINS else 0
        state[_FIRST_BIN] = first_bin


@kernel
def _add_floats(words: Array, groups: Array, table: Array) -> None:
    """NaNs are skipped."""
    mask = (1 << _BIN_BITS) - 1
    for row in range(len(words)):
        upcoming = (
            I64(table.ctypes.data) + 8 * _WIDTH * groups[min(row + _LOOKAHEAD, len(words) - 1)]
        )
        prefetch(upcoming)
        prefetch(upcoming + 8 * _WIDTH - 1)  # A state may straddle two cache lines.
        word, state = words[row], table[U32(groups[row])]
        sign, exponent, fraction = word >> 63, word >> 52 & 0x7FF, word & (1 << 52) - 1
        if exponent == 0x7FF:
            state[_INFINITIES] |= 0 if fraction else 1 - sign
            continue
        # The value is `mantissa << position`, in units of the smallest double.
        mantissa, position = fraction | I64(exponent > 0) << 52, U32(max(exponent - 1, 0))
        lowest_bin, shift = I64(position // U32(_BIN_BITS)), I64(position % U32(_BIN_BITS))
        _raise_first_bin(state, lowest_bin + 3 - _BINS)
        place = lowest_bin - state[_FIRST_BIN] + 1
        low, rest = I64(U64(mantissa) << U64(shift)) & mask, mantissa >> _BIN_BITS - shift
        state[U64(max(place, _DROPPED))] += (low ^ sign) - sign
        state[U64(max(place + 1, _DROPPED))] += (rest & mask ^ sign) - sign
        state[U64(max(place + 2, _DROPPED))] += (rest >> _BIN_BITS ^ sign) - sign


@kernel
def _add_states(states: Array, groups: Array, table: Array) -> None:
    for row in range(len(states)):
        added, state = states[row], table[U32(groups[row])]
        _raise_first_bin(state, added[_FIRST_BIN])
        drop = state[_FIRST_BIN] - added[_FIRST_BIN]
        for place in range(1 + drop, _BINS + 1):
            state[place - drop] += added[place]
        state[_INFINITIES] |= added[_INFINITIES]
