"""Merges of many groups of sketches at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfsketch._base.arrays import (
    Array,
    concat_ranges,
    interleaving,
    offsets_of,
    owners_of,
    rows_by_label,
)
from dfsketch._base.checks import require_length
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._engine.morsels import Groups
from dfsketch._format.cells import TASK_BYTES
from dfsketch._states.decoded_column import MISSING, Sketches
from dfsketch._states.family import Drafter, Family

# From runs of sketches to one for each run: their merge, or their intersection.
Fold: TypeAlias = Callable[[Sketches, Array], Sketches]

_MIN_FAN_IN = 64


def merge_bodies(merger: Family | Drafter, bodies: Spans, offsets: Array) -> Spans:
    """`merger.merge`, on all threads."""
    sizes = offsets_of(bodies.lengths)
    if sizes[-1] <= TASK_BYTES:
        return merger.merge(bodies, offsets)
    # Long runs are merged in pieces first, so that one large group keeps every thread busy.
    counts = np.diff(offsets)
    fan_in = max(TASK_BYTES * len(bodies) // int(sizes[-1]), _MIN_FAN_IN)
    pieces = np.maximum(-(-counts // fan_in), 1)
    piece_starts = np.repeat(offsets[:-1], pieces) + fan_in * concat_ranges(0 * pieces, pieces)
    piece_offsets = np.append(piece_starts, offsets[-1])

    def merge(part: slice) -> Spans:
        bounds = piece_offsets[part.start : part.stop + 1]
        return merger.merge(bodies[bounds[0] : bounds[-1]], bounds - bounds[0])

    merged = Spans.concat(parallel_map(merge, weighted_slices(sizes[piece_offsets], TASK_BYTES)))
    return (
        merged if len(merged) == len(counts) else merge_bodies(merger, merged, offsets_of(pieces))
    )


def merge_columns(drafter: Drafter, columns: list[Spans]) -> Spans:
    """Merge equally long columns of drafts row by row."""
    if len(columns) == 1:
        return columns[0]
    order, offsets = interleaving(len(columns[0]), len(columns))
    return merge_bodies(drafter, Spans.concat(columns)[order], offsets)


def sort_by_group(groups: Groups, rows: int) -> tuple[Array, Array]:
    """The rows in group order, without those left out, and the offsets of the groups."""
    require_length(rows, "group labels", groups.codes)
    counts = np.bincount(np.add(groups.codes, 1, dtype=np.int64), minlength=groups.size + 1)
    return np.argsort(groups.codes, kind="stable")[counts[0] :], offsets_of(counts[1:])


def merge_groups(sketches: Sketches, groups: Groups, fold: Fold | None = None) -> Sketches:
    order, offsets = sort_by_group(groups, len(sketches))
    return (fold or merge_runs)(sketches[order], offsets)


def merge_all(sketches: Sketches) -> Sketches:
    return merge_runs(sketches, np.array([0, len(sketches)]))


def merge_pairs(left: Sketches, right: Sketches) -> Sketches:
    return merge_runs(*interleave(left, right))


def interleave(left: Sketches, right: Sketches) -> tuple[Sketches, Array]:
    """Two equally long columns as runs of two."""
    order, offsets = interleaving(len(left), 2)
    return Sketches.concat([left, right])[order], offsets


def merge_runs(sketches: Sketches, offsets: Array) -> Sketches:
    """Merge the rows between `offsets`. A run with no sketch gives a missing cell."""
    require_length(len(sketches), "grouped rows", int(offsets[-1]))
    merged = common_families(sketches, offsets)
    # An empty body changes nothing, and must not cost a full-size state.
    is_filled = sketches.bodies.lengths > 0
    filled, offsets, parts = sketches.bodies[is_filled], offsets_of(is_filled)[offsets], []
    for family, groups in merged.keep(np.diff(offsets) > 0).by_family():
        counts = offsets[groups + 1] - offsets[groups]
        bodies = filled[concat_ranges(offsets[groups], counts)]
        parts.append((groups, merge_bodies(family, bodies, offsets_of(counts))))
    merged.bodies = Spans.assemble(len(merged), parts)
    return merged


def common_families(sketches: Sketches, offsets: Array) -> Sketches:
    """For each run, an empty sketch of the family that its merge has."""
    count, owners = len(offsets) - 1, owners_of(offsets)
    if len(sketches.families) < 2:
        labels = np.full(count, MISSING)
        labels[owners[~sketches.missing]] = 0
        return Sketches(sketches.families, labels, Spans.empty(count))
    positions: dict[Family, int] = {}
    # Empty sketches must be compatible too, but never lower the precision of the rest.
    of_all = _reconcile(sketches, owners, count, positions)
    of_filled = _reconcile(sketches.keep(sketches.bodies.lengths > 0), owners, count, positions)
    labels, known = of_all.copy(), list(positions)
    pairs = np.where(of_filled == MISSING, MISSING, of_filled * len(known) + of_all)
    for pair, rows in rows_by_label(pairs):
        sized, hashing = (known[position] for position in divmod(pair, len(known)))
        labels[rows] = positions.setdefault(sized.hashing_like(hashing), len(positions))
    return Sketches(list(positions), labels, Spans.empty(count))


def _reconcile(
    sketches: Sketches, owners: Array, count: int, positions: dict[Family, int]
) -> Array:
    labels, known = np.full(count, MISSING), list(positions)
    for family, rows in sketches.by_family():
        groups = np.unique(owners[rows])
        for shifted, same in rows_by_label(labels[groups] + 1):
            common = known[shifted - 1].common(family) if shifted else family
            if common not in positions:
                positions[common] = len(known)
                known.append(common)
            labels[groups[same]] = positions[common]
    return labels
