"""Rows to one draft for each group, on all threads.

Where order can matter, work is cut by row counts alone, so that the result never
depends on the number of threads.
"""

from functools import partial
from typing import TypeGuard

import numpy as np

from dfsketch._base.arrays import Array, frozen
from dfsketch._base.checks import require_length
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices, parallel_map, weighted_slices
from dfsketch._engine.merge import merge_bodies
from dfsketch._engine.partition import Partitions
from dfsketch._engine.rows import SLICE_ROWS, Groups, Rows, repeat_over, without
from dfsketch._sketches.family import Accumulating, Accumulator, Family, Runs, Summary

_TASK_ROWS = 1 << 18
_PROBE_ROWS = 1 << 15
_MAX_ACCUMULATOR_BYTES = 16 << 20


def build_whole(family: Family, rows: Rows) -> Spans:
    summary = family.summary
    task_rows = max(_TASK_ROWS, 8 * summary.full_size)  # A task must outweigh its merge.
    if rows.length <= task_rows:
        return _build_slice(summary, rows, slice(0, rows.length))
    if _should_accumulate(summary, rows, 1):
        return _accumulate(summary, rows, None)
    parts = parallel_map(partial(_build_slice, summary, rows), even_slices(rows.length, task_rows))
    return merge_bodies(summary, Spans.concat(parts), np.array([0, len(parts)]))


def build_runs(family: Family, rows: Rows, offsets: Array) -> Spans:
    """For rows that already lie in group order."""
    require_length(rows.length, "grouped rows", int(offsets[-1]))
    if len(offsets) == 2:
        return build_whole(family, rows)

    def build(groups: slice) -> Spans:
        bounds = offsets[groups.start : groups.stop + 1]
        items, weights, missing = rows.present(slice(bounds[0], bounds[-1]))
        bounds = bounds - bounds[0]
        if missing is not None:
            bounds -= np.searchsorted(missing.nonzero()[0], bounds)
        return family.summary.build(Runs(items, weights, bounds))

    return Spans.concat(parallel_map(build, weighted_slices(offsets, _TASK_ROWS)))


def build_groups(family: Family, rows: Rows, groups: Groups) -> Spans:
    require_length(rows.length, "group labels", groups.codes)
    summary = family.summary
    if not _should_accumulate(summary, rows, groups.size):
        return _build_partitions(family, rows, groups)
    drafts = _accumulate(summary, rows, groups)
    is_unproved = ~summary.has_outgrown(drafts) & (drafts.lengths > 0)
    if not is_unproved.any():
        return drafts
    small = is_unproved.nonzero()[0]
    renumbered = np.full(groups.size + 1, -1)
    renumbered[small] = np.arange(len(small))
    rebuilt = _build_partitions(family, rows, Groups.of(renumbered[groups.codes], len(small)))
    return Spans.assemble(groups.size, [(slice(None), drafts), (small, rebuilt)])


def _build_slice(summary: Summary, rows: Rows, part: slice) -> Spans:
    items, weights, _ = rows.present(part)
    return summary.build(Runs(items, weights, np.array([0, len(items)])))


def _build_partitions(family: Family, rows: Rows, groups: Groups) -> Spans:
    partitions = Partitions(rows, groups, family.item_dtype)
    largest_first = np.argsort(-partitions.sizes()).tolist()
    drafts = parallel_map(lambda part: family.summary.build(partitions.runs(part)), largest_first)
    return Spans.concat([drafts[position] for position in np.argsort(largest_first)])


def _should_accumulate(summary: Summary, rows: Rows, groups: int) -> TypeGuard[Accumulating]:
    """Whether the groups are few and the first rows alone would fill a state."""
    if not isinstance(summary, Accumulating) or len(rows.weights):
        return False
    if not 0 < groups * summary.full_size <= min(rows.length, _MAX_ACCUMULATOR_BYTES):
        return False
    probe = slice(0, min(max(_PROBE_ROWS, 2 * summary.full_size), rows.length))
    return bool(summary.has_outgrown(_build_slice(summary, rows, probe))[0])


def _accumulate(summary: Accumulating, rows: Rows, groups: Groups | None) -> Spans:
    count = 1 if groups is None else groups.size
    idle: list[Accumulator] = []  # One comes into being for each thread.

    def add(part: slice) -> None:
        items, missing = rows.read(part)
        codes = None if groups is None else groups.codes[part]
        if missing is not None and codes is not None:
            items, codes = without(items, missing), frozen(without(codes, missing))
        elif missing is not None:
            items = repeat_over(items, missing)
        try:
            accumulator = idle.pop()
        except IndexError:
            accumulator = summary.accumulator(count)
        accumulator.add(items, codes)
        idle.append(accumulator)

    parallel_map(add, even_slices(rows.length, SLICE_ROWS))
    return summary.merge_rows(*(accumulator.bodies() for accumulator in idle))
