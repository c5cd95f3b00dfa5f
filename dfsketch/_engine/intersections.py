"""The values that all sketches of a run share."""

import numpy as np

from dfsketch._base.arrays import Array, concat_ranges, offsets_of
from dfsketch._base.spans import Spans
from dfsketch._engine.merge import common_families
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family


def intersect_runs(sketches: Sketches, offsets: Array) -> Sketches:
    """As `merge_runs`, it skips missing cells, and a run of only those gives a missing one."""
    shared, is_present, parts = common_families(sketches, offsets), ~sketches.missing, []
    present, offsets = sketches.bodies[is_present], offsets_of(is_present)[offsets]
    for family, groups in shared.by_family():
        counts = offsets[groups + 1] - offsets[groups]
        bodies = present[concat_ranges(offsets[groups], counts)]
        parts.append((groups, _intersect_all(family, bodies, counts)))
    shared.bodies = Spans.assemble(len(shared), parts)
    return shared


def _intersect_all(family: Family, bodies: Spans, counts: Array) -> Spans:
    """Each round halves every run. An odd body meets itself, which changes nothing."""
    while True:
        halves, starts = (counts + 1) // 2, offsets_of(counts)
        left = np.repeat(starts[:-1], halves) + 2 * concat_ranges(0 * halves, halves)
        right = np.minimum(left + 1, np.repeat(starts[1:] - 1, halves))
        bodies, counts = family.intersect(bodies[left], bodies[right]), halves
        if len(bodies) == len(counts):
            return bodies
