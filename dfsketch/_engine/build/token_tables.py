"""For few groups, each thread updates a state for each group in place, and sorts nothing.

A group starts as a hash set of its tokens, because a small sketch must list them all. Once the
set is too large for a list, the group's rows go to its registers instead.
"""

from functools import partial

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import I64, U32, U64, UINT64_MAX, Array, frozen, offsets_of
from dfsketch._base.arrow import either
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import at_most64, match16, prefetch, trailing_zeros, u32_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.picking import repeat_over
from dfsketch._base.spans import Spans
from dfsketch._base.threads import PerThread, even_slices, parallel_map, thread_count
from dfsketch._engine.build.strategy import Reader, Rows, Strategy
from dfsketch._engine.morsels import BATCH_ROWS
from dfsketch._states.family import UNWEIGHTED, Runs
from dfsketch._states.tokens import TokenFamily

_VACANT = 0xFFFFFFFF  # No token counts 63 zeros.
_BUCKET_SLOTS = 16  # One cache line, which one or two instructions search.
_NO_GROUPS = frozen(np.empty(0, np.int32))
_ONLY_GROUP = np.zeros(1, np.int64)


def bytes_per_group(family: TokenFamily) -> int:
    return 4 * _slot_count(family) + family.full_size


def _slot_count(family: TokenFamily) -> int:
    """A power of two, of which a set fills at most about half."""
    return max(2 << (family.sparse_limit - 1).bit_length(), 2 * _BUCKET_SLOTS)


class TokenTables(Strategy):
    family: TokenFamily

    def __init__(self, family: TokenFamily) -> None:
        super().__init__(family)
        self._states = PerThread(partial(_States, family))

    def add(self, rows: Rows, read: Reader) -> None:
        states, values = self._states.get(), rows.values
        states.make_room(1 if rows.groups is None else rows.groups.size)
        if rows.groups is not None:
            tokens, missing = read(values)
            missing = either(missing, rows.skipped)
            states.add(
                repeat_over(tokens, missing), frozen(repeat_over(rows.groups.codes, missing))
            )
            return
        # A short first slice tells whether the set overflows, and the one-pass kernel can start.
        start, size = 0, BATCH_ROWS if states.sizes[0] else 4 * _slot_count(self.family)
        while start < len(values):
            if states.are_all_dense and states.add_values(values[start:]):
                return
            states.add(repeat_over(*read(values.slice(start, size))), _NO_GROUPS)
            start, size = start + size, BATCH_ROWS

    def end_round(self, groups: int) -> None:
        """No rows are set aside."""

    def drafts(self, groups: int) -> Spans:
        """Merge the threads' states, a range of groups to a task."""
        states = self._states.all()
        sizes, sets, registers = np.zeros((3, groups, len(states)), np.int64)
        for thread, state in enumerate(states):
            count = len(state.sizes)
            sizes[:count, thread] = state.sizes
            sets[:count, thread] = Spans.of_rows(state.sets).addresses[:count]
            registers[:count, thread] = state.registers.addresses[:count]
        alive = tuple(state.registers.owners for state in states)

        def merge(part: slice) -> Spans:
            counts = sizes[part]
            tokens = scratch(counts.sum() + 1, np.uint32)
            _list_tokens(sets[part].ravel(), counts.ravel(), _slot_count(self.family), tokens)
            runs = Runs(tokens[:-1], UNWEIGHTED, offsets_of(counts.sum(axis=1)))
            is_dense = counts > self.family.sparse_limit
            filled = registers[part][is_dense]
            arrays = Spans(filled, np.full(len(filled), self.family.full_size), alive)
            return self.family.build_with_arrays(runs, arrays, is_dense.nonzero()[0])

        return Spans.concat(
            parallel_map(merge, even_slices(groups, -(-groups // (2 * thread_count())) or 1))
        )


class _States:
    """One thread's sets and registers."""

    def __init__(self, family: TokenFamily) -> None:
        self._family = family
        self.sizes = np.zeros(0, np.int32)  # Of the sets. One over the limit marks a dense group.
        self.sets = np.empty((0, _slot_count(family)), np.uint32)
        self.registers = Spans.empty(0)
        self.are_all_dense = False

    def make_room(self, groups: int) -> None:
        if groups > len(self.sets):
            capacity, slots = max(groups, 3 * len(self.sets) // 2), self.sets.shape[1]
            sets = scratch(capacity * slots, np.uint32).reshape(capacity, slots)
            sets[: len(self.sets)], sets[len(self.sets) :] = self.sets, _VACANT
            registers = self._family.new_arrays(capacity)
            if len(self.registers):
                self.registers.copy_to(registers.addresses)
            self.sets, self.registers = sets, registers
        if groups > len(self.sizes):
            self.sizes = np.concatenate([self.sizes, np.zeros(groups - len(self.sizes), np.int32)])
            self.are_all_dense = False

    def add(self, tokens: Array, groups: Array) -> None:
        """No groups stand for a single one. Registers take all rows, since picking costs more."""
        if not self.are_all_dense:
            limit = self._family.sparse_limit
            _insert(tokens, groups, self.sets, self.sizes, limit, np.empty(64, np.int64))
            is_dense = self.sizes > limit
            if not is_dense.any():
                return
            self.are_all_dense = bool(is_dense.all())
        if len(groups):
            self._family.spread_rows(tokens, groups, self.registers.addresses)
        elif len(tokens):
            runs = Runs(tokens, UNWEIGHTED, np.array([0, len(tokens)]))
            self._family.spread(runs, _ONLY_GROUP, self.registers.addresses)

    def add_values(self, values: pa.Array) -> bool:
        return self._family.spread_values(values, self.registers.addresses[0])


@helper
def _bucket_of(token: int, group: int, slots: int) -> int:
    """The first slot of a token's bucket, counted over all sets. Tokens start with hash bits."""
    return I64(U64(group) * U64(slots) + (U64(token) * U64(slots) >> 32)) & -_BUCKET_SLOTS  # type: ignore[no-any-return]


@kernel
def _insert(
    tokens: Array, groups: Array, sets: Array, sizes: Array, limit: int, row_sizes: Array
) -> None:
    """Add tokens to the sets of those groups that are not dense yet."""
    slots, table, sparse_groups = sets.shape[1], u32_at(I64(sets.ctypes.data), sets.size), 0
    for size in sizes:
        sparse_groups += size <= limit
    for start in range(0, len(tokens), 64):
        if sparse_groups == 0:
            return
        # A branch on each row's mode would often be mispredicted, so a block's rows are flagged.
        block, owners = tokens[start : start + 64], groups[start:]
        for row in range(len(block)):
            group = U32(owners[row]) if len(groups) else U32(0)
            row_sizes[row] = sizes[group]
            bucket = _bucket_of(block[row], group, slots) if sizes[group] <= limit else 0
            prefetch(I64(sets.ctypes.data) + 4 * bucket)
        rows = at_most64(row_sizes, 0, limit) & U64(UINT64_MAX) >> U64(64 - len(block))
        while rows:
            row, rows = U64(trailing_zeros(rows)), rows & rows - U64(1)
            token, group = block[row], U32(owners[row]) if len(groups) else U32(0)
            bucket = _bucket_of(token, group, slots)
            while not match16(table, 4 * bucket, token) and sizes[group] <= limit:
                vacancies = match16(table, 4 * bucket, U32(_VACANT))
                if vacancies:
                    table[U64(bucket + trailing_zeros(vacancies))] = token
                    sizes[group] += 1
                    sparse_groups -= sizes[group] > limit
                    break
                bucket = bucket & -slots | bucket + _BUCKET_SLOTS & slots - 1


@kernel
def _list_tokens(addresses: Array, sizes: Array, slots: int, tokens: Array) -> None:
    """Copy out the tokens of one set after the other. `tokens` has one spare place."""
    count = U64(0)
    for position in range(len(sizes)):
        for token in u32_at(addresses[position], slots if sizes[position] else 0):
            tokens[count] = token
            count += U64(token != _VACANT)
