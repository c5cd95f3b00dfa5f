"""Rows to one draft for each group, on all threads.

Where order can matter, work is cut by row counts alone, so that the result never
depends on the number of threads.
"""

from functools import partial

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import from_numpy
from dfsketch._base.checks import require_length
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices, parallel_map, weighted_slices
from dfsketch._engine.accumulate import accumulate, should_accumulate
from dfsketch._engine.hashed_rows import Groups, Rows
from dfsketch._engine.merge import merge_bodies
from dfsketch._engine.partition import Partitions
from dfsketch._states.family import UNWEIGHTED, Drafter, Family, Runs

_TASK_ROWS = 1 << 18


def build_whole(family: Family, rows: Rows) -> Spans:
    drafter = family.drafter
    if should_accumulate(drafter, rows, 1):
        parts = accumulate(drafter, rows, None)
        items = np.concatenate([part.items for part in parts])
        runs = Runs(items, UNWEIGHTED, np.array([0, len(items)]))
        small = [drafter.build(runs)] if len(items) else []
        return _united(drafter, [*small, *(part.bodies for part in parts)])
    task_rows = max(_TASK_ROWS, 8 * drafter.full_size)  # A task must outweigh its merge.
    if rows.length <= task_rows:
        return _build_slice(drafter, rows, slice(0, rows.length))
    drafts = parallel_map(partial(_build_slice, drafter, rows), even_slices(rows.length, task_rows))
    return merge_bodies(drafter, Spans.concat(drafts), np.array([0, len(drafts)]))


def build_runs(family: Family, rows: Rows, offsets: Array) -> Spans:
    """For rows that already lie in group order."""
    require_length(rows.length, "grouped rows", int(offsets[-1]))
    if len(offsets) == 2:
        return build_whole(family, rows)

    def build(groups: slice) -> Spans:
        return family.drafter.build(rows.runs(offsets[groups.start : groups.stop + 1]))

    return Spans.concat(parallel_map(build, weighted_slices(offsets, _TASK_ROWS)))


def build_groups(family: Family, rows: Rows, groups: Groups) -> Spans:
    require_length(rows.length, "group labels", groups.codes)
    drafter = family.drafter
    if not should_accumulate(drafter, rows, groups.size):
        return _build_partitions(family, rows, groups)
    parts = accumulate(drafter, rows, groups)
    drafts, codes = [part.bodies for part in parts], np.concatenate([part.codes for part in parts])
    if len(codes):
        items = pa.chunked_array([from_numpy(part.items) for part in parts])
        small = Groups(codes, groups.size)
        drafts.append(_build_partitions(family, Rows.of_items(items, None), small))
    return _united(drafter, drafts)


def _united(drafter: Drafter, columns: list[Spans]) -> Spans:
    filled = [column for column in columns if column.lengths.any()] or columns[:1]
    return filled[0] if len(filled) == 1 else drafter.merge_rows(*filled)


def _build_slice(drafter: Drafter, rows: Rows, part: slice) -> Spans:
    return drafter.build(rows.runs(np.array([part.start, part.stop])))


def _build_partitions(family: Family, rows: Rows, groups: Groups) -> Spans:
    partitions = Partitions(rows, groups, family)
    largest_first = np.argsort(-partitions.sizes()).tolist()
    drafts = parallel_map(lambda part: family.drafter.build(partitions.runs(part)), largest_first)
    return Spans.concat([drafts[position] for position in np.argsort(largest_first)])
