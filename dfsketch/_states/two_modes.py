"""Families that list their entries while small and switch to a fixed array when full.

A body is a mode byte and then the sorted entries or the array.
"""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from dfsketch._base.arrays import Array, owners_of
from dfsketch._base.buffers import lasting, scratch
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.family import DeterministicFamily, Runs

SPARSE, DENSE = 0, 1
_ALIGNMENT = 8


@dataclasses.dataclass(frozen=True)
class TwoModeFamily(DeterministicFamily):
    entry_size: ClassVar[int]

    @property
    @abstractmethod
    def sparse_limit(self) -> int:
        """The most entries that a sparse body holds."""

    @property
    def dense_step(self) -> int:
        """Zeros at the end of a dense array are dropped in blocks of this many bytes."""
        return self.full_size

    @abstractmethod
    def collect(self, runs: Runs, is_dense: Array) -> Spans:
        """Sparse bodies. Skips the groups marked in `is_dense`, and marks those that overflow."""

    @abstractmethod
    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        """Add the rows of each of `groups` to the dense array at its target address."""

    @abstractmethod
    def fold(self, arrays: Spans, targets: Array) -> None:
        """Merge each dense array into the one at its target address."""

    @abstractmethod
    def read_entries(self, data: Array, offsets: Array) -> Runs:
        """Packed sparse entries as the rows that `collect` and `spread` take."""

    @abstractmethod
    def are_valid_entries(self, entries: Spans) -> Array: ...

    @abstractmethod
    def are_valid_arrays(self, arrays: Spans) -> Array: ...

    def build(self, runs: Runs) -> Spans:
        return self._bodies_of(runs, np.zeros(runs.groups, np.bool_))

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        holds_array, contents = split_modes(bodies)
        data, starts = contents.keep(~holds_array).pack()
        runs = self.read_entries(data, starts[offsets] // self.entry_size)
        owners = owners_of(offsets)
        is_dense = np.zeros(runs.groups, np.bool_)
        is_dense[owners[holds_array | (contents.lengths > self._sparse_bytes)]] = True
        return self._bodies_of(runs, is_dense, (contents[holds_array], owners[holds_array]))

    def build_with_arrays(self, runs: Runs, arrays: Spans, owners: Array) -> Spans:
        """`build`, for groups that have also filled dense arrays. `owners` names each one's."""
        is_dense = np.zeros(runs.groups, np.bool_)
        is_dense[owners] = True
        return self._bodies_of(runs, is_dense, (arrays, owners))

    def _bodies_of(
        self, runs: Runs, is_dense: Array, filled: tuple[Spans, Array] | None = None
    ) -> Spans:
        bodies = self.collect(runs, is_dense)
        groups = is_dense.nonzero()[0]
        if len(groups) == 0:
            return bodies
        arrays = self.new_arrays(len(groups))
        if filled is not None:
            self.fold(filled[0], arrays.addresses[np.searchsorted(groups, filled[1])])
        self.spread(runs, groups, arrays.addresses)
        dense = self.dense_bodies(arrays)
        return Spans.assemble(len(bodies), [(slice(None), bodies), (groups, dense)])

    def is_valid(self, bodies: Spans) -> Array:
        modes, contents = bodies.byte(0), bodies.skip(1)
        sizes = contents.lengths
        sparse = (modes == SPARSE) & (sizes % self.entry_size == 0) & (sizes <= self._sparse_bytes)
        dense = (modes == DENSE) & (sizes % self.dense_step == 0) & (sizes <= self.full_size)
        valid = np.zeros(len(bodies), np.bool_)
        if sparse.any():
            valid[sparse] = self.are_valid_entries(contents[sparse])
        if dense.any():
            arrays = contents[dense]
            is_trimmed = self._trimmed_sizes(arrays) == arrays.lengths
            valid[dense] = is_trimmed & self.are_valid_arrays(arrays)
        return valid & (sizes > 0)

    def new_arrays(self, count: int) -> Spans:
        """Zeroed, aligned dense arrays, each right behind its mode byte."""
        words = 1 + self.full_size // _ALIGNMENT
        rows = scratch(count * words, np.uint64).reshape(count, words).view(np.uint8)
        rows.fill(0)
        rows[:, _ALIGNMENT - 1] = DENSE
        return Spans.of_rows(rows[:, _ALIGNMENT:])

    def arrays_of(self, bodies: Spans) -> Spans:
        """Each body as a dense array of this family's size."""
        holds_array, contents = split_modes(bodies)
        arrays, (data, starts) = self.new_arrays(len(bodies)), contents.keep(~holds_array).pack()
        self.fold(contents[holds_array], arrays.addresses[holds_array])
        listed = (~holds_array).nonzero()[0]
        runs = self.read_entries(data, starts // self.entry_size)
        self.spread(runs, listed, arrays.addresses[listed])
        return arrays

    def dense_bodies(self, arrays: Spans) -> Spans:
        """The bodies that hold arrays from `new_arrays`."""
        sizes = self._trimmed_sizes(arrays)
        return Spans(arrays.addresses - 1, sizes + (sizes > 0), arrays.owners)

    def sparse_space(self, runs: Runs) -> tuple[int, Array, Spans]:
        """For `collect`: the most entries of one group, bytes for all, and spans to fill in."""
        rows, limit = int(runs.offsets[-1] - runs.offsets[0]), self.sparse_limit
        space = lasting(min(rows, runs.groups * limit) * self.entry_size + runs.groups, np.uint8)
        return min(rows, limit), space, Spans.empty(runs.groups, space)

    @property
    def _sparse_bytes(self) -> int:
        return self.sparse_limit * self.entry_size

    def _trimmed_sizes(self, arrays: Spans) -> Array:
        sizes = np.empty(len(arrays), np.int64)
        _trim(arrays.addresses, arrays.lengths, self.dense_step, sizes)
        return sizes


def split_modes(bodies: Spans) -> tuple[Array, Spans]:
    """Which bodies are dense, and what follows the mode byte."""
    return bodies.byte(0) == DENSE, bodies.skip(1)


@kernel
def _trim(addresses: Array, lengths: Array, step: int, sizes: Array) -> None:
    for row in range(len(sizes)):
        size = lengths[row]
        array = bytes_at(addresses[row], size)
        while size > 0 and array[size - 1] == 0:
            size -= 1
        sizes[row] = (size + step - 1) // step * step
