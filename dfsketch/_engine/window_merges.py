"""Running and rolling merges, at a cost that does not depend on the window's length."""

from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import U64, Array, concat_ranges, offsets_of, owners_of
from dfsketch._base.checks import require_length
from dfsketch._base.jit import kernel
from dfsketch._engine.merge import merge_pairs, merge_runs
from dfsketch._states.decoded_column import Sketches

_SCAN_BLOCK = 16


class Timeline(NamedTuple):
    """Each row's time, and the length of its window in the same unit, at least 1."""

    times: Array
    lengths: Array


def cumulative(sketches: Sketches, offsets: Array) -> Sketches:
    """For each row, the merge of its run up to that row.

    All blocks of rows advance together, each from the total of the blocks before it.
    """
    block_counts = -(-np.diff(offsets) // _SCAN_BLOCK)
    positions = concat_ranges(0 * block_counts, block_counts)
    rows = np.repeat(offsets[:-1], block_counts) + _SCAN_BLOCK * positions
    block_offsets = np.append(rows, offsets[-1])
    running = Sketches.all_missing(len(rows))
    if positions.any():
        totals = cumulative(merge_runs(sketches, block_offsets), offsets_of(block_counts))
        running = totals[np.arange(len(rows)) - 1].keep(positions > 0)
    stops, steps, stepped_rows = block_offsets[1:], [running[:0]], [rows[:0]]
    while len(rows):
        steps.append(merge_pairs(running, sketches[rows]))
        stepped_rows.append(rows)
        goes_on = rows + 1 < stops
        running, rows, stops = steps[-1][goes_on], rows[goes_on] + 1, stops[goes_on]
    return Sketches.concat(steps)[np.argsort(np.concatenate(stepped_rows))]


def rolling(sketches: Sketches, offsets: Array, timeline: Timeline) -> Sketches:
    """For each row at time t, the merge of its run's rows in (t - length, t].

    Consecutive windows that share a pivot are each a suffix of the rows before the pivot
    plus a prefix of the rows after it, so two running merges serve them all.
    """
    if len(sketches) == 0:
        return sketches
    for given in timeline:
        require_length(len(sketches), "times", given)
    require_length(len(sketches), "grouped rows", int(offsets[-1]))
    starts, stops, pivots = np.empty((3, len(sketches)), np.int64)
    if not _find_windows(*timeline, offsets, starts, stops, pivots):
        raise ValueError("the times of a rolling window must be sorted, within each group")
    sharing = np.flatnonzero(np.diff(pivots, prepend=-1, append=-1))  # Offsets of equal pivots.
    firsts, lasts, owners = sharing[:-1], sharing[1:] - 1, owners_of(sharing)
    before = pivots[firsts] - np.minimum.reduceat(starts, firsts)
    after = stops[lasts] - pivots[firsts]
    suffixes = cumulative(sketches[-concat_ranges(1 - pivots[firsts], before)], offsets_of(before))
    suffixes = suffixes[offsets_of(before)[owners] + pivots - starts - 1]
    if not after.any():
        return suffixes
    prefixes = cumulative(sketches[concat_ranges(pivots[firsts], after)], offsets_of(after))
    prefixes = prefixes[offsets_of(after)[owners] + stops - pivots - 1].keep(stops > pivots)
    return merge_pairs(suffixes, prefixes)


@kernel
def _find_windows(
    times: Array, lengths: Array, offsets: Array, starts: Array, stops: Array, pivots: Array
) -> bool:
    """Fill in each row's window and a pivot in (start, stop]. False if times are unsorted."""
    pivot = 0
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
            if start >= pivot:
                pivot = stop
            starts[row], stops[row], pivots[row] = start, stop, pivot
    return True
