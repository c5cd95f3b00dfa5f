"""NumPy names and small array helpers."""

from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A machine integer in a kernel. Its arithmetic wraps, which no Python type describes.
Word: TypeAlias = Any

# Numba turns a mix of signed and unsigned words into a signed word or a float,
# so kernels cast with these wherever the two meet.
U8: Any = np.uint8
U32: Any = np.uint32
U64: Any = np.uint64
I64: Any = np.int64

INT64_MAX = 2**63 - 1
UINT64_MAX = 2**64 - 1
NONE_MISSING: Array = np.empty(0, np.bool_)  # A kernel's stand-in for an absent mask.


def address_of(array: Array) -> int:
    return array.ctypes.data


def frozen(array: Array) -> Array:
    """A read-only view. Numba compiles a kernel once for each mutability of an argument."""
    view = array.view()
    view.setflags(write=False)
    return view


def writable(array: Array) -> Array:
    """A view that claims to be writable, for a kernel that is compiled for such and only reads."""
    if array.flags.writeable:
        return array
    interface = array.__array_interface__ | {"data": (address_of(array), False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


def with_room(array: Array, count: int) -> Array:
    """The array if it has `count` rows, or else a copy with twice that many. New rows are zero."""
    if count <= len(array):
        return array
    grown = np.zeros((2 * count, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


def offsets_of(lengths: Array) -> Array:
    """The boundaries of consecutive runs with these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def owners_of(offsets: Array) -> Array:
    """For each row, the number of the run that holds it."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def concat_ranges(starts: Array, lengths: Array) -> Array:
    """The ranges that begin at `starts`, one after the other."""
    offsets = offsets_of(lengths)
    rows: Array = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)
    return rows


def interleaving(rows: int, columns: int) -> tuple[Array, Array]:
    """The order that turns stacked columns into a run for each row, and those runs' offsets."""
    return np.arange(rows * columns).reshape(columns, rows).T.ravel(), np.arange(rows + 1) * columns


def rows_by_label(labels: Array) -> list[tuple[int, Array]]:
    """Each label that is not negative, with the rows that carry it."""
    if len(labels) == 0:
        return []
    order = np.argsort(labels, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [(int(labels[rows[0]]), rows) for rows in parts if labels[rows[0]] >= 0]
