"""Answers for each row of a sketch column, or of two."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._engine.merge import common_families, interleave, merge_runs
from dfsketch._format.cells import TASK_BYTES
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family

Combination = Literal["subtract", "intersect", "difference"]
_PARTS = ("both", "left_only", "right_only")
OVERLAP_FIELDS = (*_PARTS, "jaccard", *(f"{p}_{end}" for p in _PARTS for end in ("lower", "upper")))
_PAIR_BYTES = 256  # What comparing costs, however small the sketches.


def estimate_bodies(family: Family, bodies: Spans) -> Array:
    if len(bodies) < 2:
        return family.estimate(bodies)
    parts = weighted_slices(offsets_of(bodies.lengths), TASK_BYTES // 8)
    return np.concatenate(parallel_map(lambda part: family.estimate(bodies[part]), parts))


def estimates(sketches: Sketches) -> Array:
    """NaN for a missing cell, as in the other functions here."""
    found = np.full(len(sketches), np.nan)
    for family, rows in sketches.by_family():
        found[rows] = estimate_bodies(family, sketches.bodies[rows])
    return found


def bounds(sketches: Sketches, confidence: float) -> tuple[Array, Array]:
    lower, upper = np.full((2, len(sketches)), np.nan)
    for family, rows in sketches.by_family():
        lower[rows], upper[rows] = family.bounds(sketches.bodies[rows], confidence)
    return lower, upper


def inner_products(left: Sketches, right: Sketches) -> Array:
    products = np.full(len(left), np.nan)
    for family, rows in _families_of_pairs(left, right).by_family():
        products[rows], rows = 0, _either_filled(left, right, rows)
        products[rows] = family.inner_product(left.bodies[rows], right.bodies[rows])
    return products


def inner_product_bounds(left: Sketches, right: Sketches, confidence: float) -> tuple[Array, Array]:
    products, margins = inner_products(left, right), np.zeros(len(left))
    for family, rows in _families_of_pairs(left, right).by_family():
        rows = _either_filled(left, right, rows)
        pair = left.bodies[rows], right.bodies[rows]
        margins[rows] = family.inner_product_margins(*pair, confidence)
    return products - margins, products + margins


def overlaps(left: Sketches, right: Sketches, confidence: float) -> Array:
    """A row for each of `OVERLAP_FIELDS`."""
    found, sizes = np.full((len(left), 3, 3), np.nan), left.bodies.lengths + right.bodies.lengths

    def compare(task: tuple[Family, Array]) -> None:
        family, rows = task
        found[rows] = family.overlap(left.bodies[rows], right.bodies[rows], confidence)

    tasks = [
        (family, rows[part])
        for family, rows in _families_of_pairs(left, right).by_family()
        for part in weighted_slices(offsets_of(sizes[rows] + _PAIR_BYTES), TASK_BYTES)
    ]
    parallel_map(compare, tasks)
    _fit_to_sides(found, [bounds(side, confidence) for side in (left, right)])
    counts = found[:, :, 0].T
    union, are_empty = counts.sum(axis=0), ~found.any(axis=(1, 2))
    jaccard = np.divide(counts[0], union, out=are_empty.astype(float), where=union != 0)
    return np.vstack([counts, jaccard, found[:, :, 1:].reshape(-1, 6).T])


def _fit_to_sides(found: Array, sides: list[tuple[Array, Array]]) -> None:
    """No part exceeds a side that holds it, and the two parts of an exact side add up to it."""
    both, sizes = found[:, 0], [np.where(lower == upper, upper, np.nan) for lower, upper in sides]
    for (_, upper), size, alone in zip(sides, sizes, (found[:, 1], found[:, 2]), strict=True):
        for part in (both, alone):
            part[:, :2] = np.minimum(part[:, :2], upper[:, None])
        both[:, 2] = np.where(size < both[:, 2], size, both[:, 2])
    for size, alone in zip(sizes, (found[:, 1], found[:, 2]), strict=True):
        is_exact = ~np.isnan(size)
        alone[is_exact] = size[is_exact, None] - both[is_exact][:, [0, 2, 1]]


def combine(operation: Combination, left: Sketches, right: Sketches) -> Sketches:
    combined = _families_of_pairs(left, right)
    parts = []
    for family, rows in combined.by_family():
        rows = _either_filled(left, right, rows)
        apply: Callable[[Spans, Spans], Spans] = getattr(family, operation)
        parts.append((rows, apply(left.bodies[rows], right.bodies[rows])))
    combined.bodies = Spans.assemble(len(combined), parts)
    return combined


def with_precision(sketches: Sketches, precision: int) -> Sketches:
    """A merge of one sketch, under the smaller family, gives that family's body."""
    smaller = [family.with_precision(precision) for family in sketches.families]
    relabelled = Sketches(smaller, sketches.labels, sketches.bodies)
    return merge_runs(relabelled, np.arange(len(sketches) + 1))


def _either_filled(left: Sketches, right: Sketches, rows: Array) -> Array:
    """Two empty bodies give nothing, and must not cost a full-size state."""
    filled: Array = rows[left.bodies.lengths[rows] + right.bodies.lengths[rows] > 0]
    return filled


def _families_of_pairs(left: Sketches, right: Sketches) -> Sketches:
    return common_families(*interleave(left, right)).keep(~(left.missing | right.missing))
