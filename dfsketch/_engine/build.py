"""Rows to one draft for each group, on all threads.

Work is cut by row counts alone, so the result never depends on the number of threads.
"""

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices, parallel_map, weighted_slices
from dfsketch._engine.merge import merge_bodies
from dfsketch._engine.partition import Partitions
from dfsketch._engine.rows import Groups, Rows
from dfsketch._sketches.family import Family, Runs

_TASK_ROWS = 1 << 18


def build_whole(family: Family, rows: Rows) -> Spans:
    summary = family.summary

    def build(part: slice) -> Spans:
        items, weights, _ = rows.present(part)
        return summary.build(Runs(items, weights, np.array([0, len(items)])))

    # A task must outweigh the merging of its result.
    drafts = parallel_map(build, even_slices(rows.length, max(_TASK_ROWS, 2 * summary.full_size)))
    if len(drafts) == 1:
        return drafts[0]
    return merge_bodies(summary, Spans.concat(drafts), np.array([0, len(drafts)]))


def build_runs(family: Family, rows: Rows, offsets: Array) -> Spans:
    """For rows that already lie in group order."""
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
    partitions = Partitions(rows, groups, family.item_dtype)
    largest_first = np.argsort(-partitions.sizes()).tolist()
    drafts = parallel_map(lambda part: family.summary.build(partitions.runs(part)), largest_first)
    return Spans.concat([drafts[position] for position in np.argsort(largest_first)])
