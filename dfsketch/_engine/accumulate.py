"""A few large groups in one pass, with no sort.

Each thread first only drops repeats. Once it has seen many distinct items, it fills a full-size
state for each group, and sets aside the rows of the groups that may yet prove small.
"""

from collections import deque
from typing import NamedTuple, TypeGuard

import numpy as np

from dfsketch._base.arrays import U32, Array, frozen, scratch
from dfsketch._base.arrow import either
from dfsketch._base.jit import kernel
from dfsketch._base.picking import repeat_over
from dfsketch._base.spans import Spans
from dfsketch._base.threads import drained, parallel_map, thread_count
from dfsketch._engine.hashed_rows import SLICE_ROWS, Groups, Rows
from dfsketch._engine.repeats import DistinctRows
from dfsketch._states.family import Accumulating, Accumulator, Drafter

_MIN_ROWS = 1 << 13
_MAX_STATE_BYTES = 32 << 20
_TASK_SLICES = 8


class Accumulated(NamedTuple):
    """One thread's states of the groups that outgrew, and its rows of the others."""

    bodies: Spans
    items: Array
    codes: Array


def should_accumulate(drafter: Drafter, rows: Rows, groups: int) -> TypeGuard[Accumulating]:
    if not isinstance(drafter, Accumulating) or rows.length < _MIN_ROWS:
        return False
    return 0 < groups * drafter.full_size <= min(8 * rows.length, _MAX_STATE_BYTES)


def accumulate(drafter: Accumulating, rows: Rows, groups: Groups | None) -> list[Accumulated]:
    size = 1 if groups is None else groups.size
    slices = min(max(rows.length // (SLICE_ROWS * 4 * thread_count()), 1), _TASK_SLICES)
    tasks = deque(rows.slices(SLICE_ROWS * slices))

    def work(_: int) -> Accumulated:
        collector = _Collector(drafter, size)
        with drained(tasks) as parts:
            for part in parts:
                collector.add(rows, part, groups)
        return collector.result()

    # A thread's rows must outweigh its states.
    threads = min(thread_count(), len(tasks), max(rows.length // (size * drafter.full_size), 2))
    return parallel_map(work, range(threads))


class _Collector:
    def __init__(self, drafter: Accumulating, groups: int) -> None:
        self._drafter, self._groups = drafter, groups
        self._distinct = DistinctRows(groups)
        self._states: Accumulator | None = None
        self._is_small = np.ones(groups, np.bool_)
        self._aside: list[tuple[Array, Array]] = []
        self._unchecked_rows = 0

    def add(self, rows: Rows, task: slice, groups: Groups | None) -> None:
        for part in rows.slices(SLICE_ROWS, task):
            if groups is None and self._add_values(rows, slice(part.start, task.stop)):
                return
            self._add_items(*_present(rows, part, groups))

    def result(self) -> Accumulated:
        if self._states is None:
            return Accumulated(Spans.empty(self._groups), *self._distinct.rows())
        self._check(self._states)
        kept = [(np.empty(0, np.uint32), np.empty(0, np.int32))]
        if self._is_small.any():
            kept += [self._of_small_groups(*rows) for rows in self._aside]
        items, codes = map(np.concatenate, zip(*kept, strict=True))
        return Accumulated(self._states.bodies().keep(~self._is_small), items, codes)

    def _add_values(self, rows: Rows, part: slice) -> bool:
        if self._states is None or self._is_small[0] or rows.values is None:
            return False
        return self._states.add_values(rows.values.slice(part.start, part.stop - part.start))

    def _add_items(self, items: Array, codes: Array | None) -> None:
        if self._states is None:
            taken = self._distinct.add(items, codes)
            if taken == len(items):
                return
            self._states = self._drafter.accumulator(self._groups)
            known, owners = self._distinct.rows()
            self._spread(self._states, known, None if codes is None else owners)
            items, codes = items[taken:], None if codes is None else codes[taken:]
        self._spread(self._states, items, codes)

    def _spread(self, states: Accumulator, items: Array, codes: Array | None) -> None:
        states.add(items, codes)
        if not (small := np.count_nonzero(self._is_small)):
            return
        self._unchecked_rows += len(items)
        if 16 * self._unchecked_rows >= small * self._drafter.full_size:  # Rows pay for the check.
            self._check(states)
        if self._is_small.any():
            codes = frozen(np.zeros(len(items), np.int32)) if codes is None else codes
            self._aside.append(self._of_small_groups(items, codes))

    def _check(self, states: Accumulator) -> None:
        small, self._unchecked_rows = self._is_small.nonzero()[0], 0
        self._is_small[small] = ~states.has_outgrown(small)

    def _of_small_groups(self, items: Array, codes: Array) -> tuple[Array, Array]:
        if self._is_small.all():
            return items, codes
        kept = scratch(len(items), np.uint32), scratch(len(items), np.int32)
        count = _select(items, codes, self._is_small, *kept)
        return kept[0][:count].copy(), frozen(kept[1][:count].copy())


def _present(rows: Rows, part: slice, groups: Groups | None) -> tuple[Array, Array | None]:
    """The items and codes of the rows that have a value and a group."""
    items, missing = rows.read(part)
    codes = None if groups is None else groups.read(part)
    if groups is not None and codes is not None and groups.may_skip and codes.min() < 0:
        missing = either(missing, codes < 0)
    codes = None if codes is None else frozen(repeat_over(codes, missing))
    return repeat_over(items, missing), codes


@kernel
def _select(items: Array, codes: Array, is_wanted: Array, kept: Array, kept_codes: Array) -> int:
    count = U32(0)
    for row in range(len(items)):
        kept[count], kept_codes[count] = items[row], codes[row]
        count = U32(count + is_wanted[U32(codes[row])])
    return int(count)
