"""Running and rolling merges, at a cost that does not depend on the window's length."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from dfsketch._base.arrays import U64, Array, concat_ranges, offsets_of, owners_of
from dfsketch._base.checks import require_length
from dfsketch._base.jit import kernel
from dfsketch._engine.merge import merge_runs
from dfsketch._states.decoded_column import Sketches

States = TypeVar("States", bound=Any)  # Indexed by an array of rows, it gives those rows.

_SCAN_BLOCK = 16


class Merger(NamedTuple, Generic[States]):
    """How one kind of states is joined end to end, and merged in runs that may be empty."""

    concat: Callable[[Sequence[States]], States]
    merge_runs: Callable[[States, Array], States]

    def merge_pairs(self, left: States, lefts: Array, right: States, rights: Array) -> States:
        """Merge the rows that are picked from two columns, pair by pair. -1 picks none."""
        order = np.column_stack([lefts, np.where(rights < 0, -1, len(left) + rights)])
        is_picked, both = order >= 0, self.concat([left, right])
        return self.merge_runs(both[order[is_picked]], offsets_of(is_picked.sum(axis=1)))


SKETCHES = Merger[Sketches](Sketches.concat, merge_runs)


class Timeline(NamedTuple):
    """Each row's time, and the length of its window in the same unit, at least 1."""

    times: Array
    lengths: Array


def cumulative(merger: Merger[States], states: States, offsets: Array) -> States:
    """For each row, the merge of its run up to that row.

    All blocks of rows advance together, each from the total of the blocks before it.
    """
    block_counts = -(-np.diff(offsets) // _SCAN_BLOCK)
    positions = concat_ranges(0 * block_counts, block_counts)
    rows = np.repeat(offsets[:-1], block_counts) + _SCAN_BLOCK * positions
    block_offsets = np.append(rows, offsets[-1])
    running, picked = states[rows[:0]], np.where(positions > 0, np.arange(len(rows)) - 1, -1)
    if positions.any():
        totals = merger.merge_runs(states, block_offsets)
        running = cumulative(merger, totals, offsets_of(block_counts))
    stops, steps, stepped_rows = block_offsets[1:], [states[rows[:0]]], [rows[:0]]
    while len(rows):
        running = merger.merge_pairs(running, picked, states[rows], np.arange(len(rows)))
        steps.append(running)
        stepped_rows.append(rows)
        (picked,) = (rows + 1 < stops).nonzero()
        rows, stops = rows[picked] + 1, stops[picked]
    merged: States = merger.concat(steps)[np.argsort(np.concatenate(stepped_rows))]
    return merged


def rolling(sketches: Sketches, offsets: Array, timeline: Timeline) -> Sketches:
    """For each row at time t, the merge of its run's rows in (t - length, t]."""
    for given in timeline:
        require_length(len(sketches), "times", given)
    require_length(len(sketches), "grouped rows", int(offsets[-1]))
    starts, stops = np.empty((2, len(sketches)), np.int64)
    if not _find_windows(*timeline, offsets, starts, stops):
        raise ValueError("the times of a rolling window must be sorted, within each group")
    return merge_ranges(SKETCHES, sketches, starts, stops)


def merge_ranges(merger: Merger[States], states: States, starts: Array, stops: Array) -> States:
    """The merge of each range of rows. None is empty, and their stops never fall.

    Consecutive ranges that share a pivot are each a suffix of the rows before the pivot
    plus a prefix of the rows after it, so two running merges serve them all.
    """
    if len(starts) == 0:
        return states[starts]  # type: ignore[no-any-return]
    pivots = np.empty(len(starts), np.int64)
    _find_pivots(starts, stops, pivots)
    sharing = np.flatnonzero(np.diff(pivots, prepend=-1, append=-1))  # Offsets of equal pivots.
    firsts, lasts, owners = sharing[:-1], sharing[1:] - 1, owners_of(sharing)
    before = pivots[firsts] - np.minimum.reduceat(starts, firsts)
    after = stops[lasts] - pivots[firsts]
    backwards = states[-concat_ranges(1 - pivots[firsts], before)]
    suffixes: States = cumulative(merger, backwards, offsets_of(before))[
        offsets_of(before)[owners] + pivots - starts - 1
    ]
    if not after.any():
        return suffixes
    prefixes = cumulative(merger, states[concat_ranges(pivots[firsts], after)], offsets_of(after))
    picked = np.where(stops > pivots, offsets_of(after)[owners] + stops - pivots - 1, -1)
    return merger.merge_pairs(suffixes, np.arange(len(picked)), prefixes, picked)


@kernel
def _find_windows(
    times: Array, lengths: Array, offsets: Array, starts: Array, stops: Array
) -> bool:
    """Fill in each row's window. False if times are unsorted."""
    for run in range(len(offsets) - 1):
        start = stop = offsets[run]
        for row in range(offsets[run], offsets[run + 1]):
            if row > offsets[run] and times[row] < times[row - 1]:
                return False
            now, length = U64(times[row]), U64(lengths[row])
            while now - U64(times[start]) >= length:
                start += 1
            # A month back from the 29th and from the 30th can be one day, so starts may recede.
            while start > offsets[run] and now - U64(times[start - 1]) < length:
                start -= 1
            while stop < offsets[run + 1] and times[stop] <= times[row]:
                stop += 1
            starts[row], stops[row] = start, stop
    return True


@kernel
def _find_pivots(starts: Array, stops: Array, pivots: Array) -> None:
    """Each lies in (start, stop], and stays for as long as it can."""
    pivot = 0
    for row in range(len(pivots)):
        if starts[row] >= pivot:
            pivot = stops[row]
        pivots[row] = pivot
