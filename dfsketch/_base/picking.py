"""Pick from arrays, faster than NumPy's indexing and with no branch to mispredict."""

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import match64, trailing_zeros
from dfsketch._base.jit import kernel


def as_int32(codes: Array) -> Array:
    """Codes in the one form that kernels are compiled for."""
    if codes.dtype != np.int32 or not codes.flags.c_contiguous:
        codes, given = scratch(len(codes), np.int32), codes
        np.copyto(codes, given, casting="unsafe")
    return frozen(codes)


def positions_of(flags: Array) -> Array:
    """`np.flatnonzero`, as 32-bit numbers."""
    positions = scratch(len(flags), np.int32)
    count = _list_positions(frozen(np.ascontiguousarray(flags).view(np.uint8)), positions)
    return frozen(positions[:count])


def without(values: Array, missing: Array) -> Array:
    if len(values) == 0:
        return values
    kept, words = scratch(len(values), values.dtype), f"u{values.itemsize}"
    return kept[: _compact(frozen(values.view(words)), missing, kept.view(words))]


def repeat_over(values: Array, missing: Array | None) -> Array:
    """The same set of values as `without` gives, but faster: the first present one fills gaps."""
    if missing is None or len(values) == 0:
        return values
    if missing[first := missing.argmin()]:
        return values[:0]
    if values.itemsize != 4 or values.ndim > 1:
        return np.where(missing[:, None] if values.ndim > 1 else missing, values[first], values)
    return filled(values, missing, int(values.view(np.uint32)[first]))


def filled(values: Array, missing: Array, filler: int) -> Array:
    """A copy of 32-bit values, with the bits of `filler` in the missing rows."""
    copy = scratch(len(values), values.dtype)
    _fill(frozen(values.view(np.uint32)), missing, filler, copy.view(np.uint32))
    return copy


@kernel
def _list_positions(flags: Array, positions: Array) -> int:
    count, whole = U64(0), len(flags) & -64
    for start in range(0, whole, 64):
        rows = ~match64(flags, start, 0)
        while rows:
            positions[count] = start + trailing_zeros(rows)
            count, rows = count + U64(1), rows & rows - U64(1)
    for row in range(whole, len(flags)):
        positions[count] = row
        count += U64(flags[row] != 0)
    return I64(count)  # type: ignore[no-any-return]


@kernel
def _fill(values: Array, missing: Array, filler: int, copy: Array) -> None:
    for row in range(len(values)):
        value = values[row]
        copy[row] = U32(filler) if missing[row] else value


@kernel
def _compact(values: Array, missing: Array, kept: Array) -> int:
    count = 0
    for row in range(len(values)):
        kept[U64(count)] = values[row]
        count += not missing[row]
    return count
