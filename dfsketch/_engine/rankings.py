"""The most frequent values of each sketch in a column, by falling count and then by value."""

from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import U64, Array, concat_ranges, offsets_of
from dfsketch._base.arrow import from_numpy
from dfsketch._base.intrinsics import bytes_at, load8, load64, swap_bytes
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._format.cells import TASK_BYTES
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family, Kept
from dfsketch._values.tagged import Tag, Tagged
from dfsketch._values.value_reader import read_values, to_python

FIELDS = ("value", "count", "lower", "upper")


def rankings(sketches: Sketches, k: int) -> pa.Array:
    """For each row, a list of up to `k` structs of `FIELDS`."""
    tasks = [
        (family, rows[part])
        for family, rows in sketches.by_family()
        for part in weighted_slices(offsets_of(sketches.bodies.lengths[rows]), TASK_BYTES // 4)
    ]
    parts = parallel_map(partial(_rank, sketches.bodies, k), tasks)
    sizes = np.zeros(len(sketches), np.int64)
    for (_, rows), part in zip(tasks, parts, strict=True):
        sizes[rows] = np.diff(part.offsets)
    offsets, placed = offsets_of(sizes), []
    lowers, uppers = np.empty((2, offsets[-1]), np.int64)
    for (_, rows), part in zip(tasks, parts, strict=True):
        places = concat_ranges(offsets[rows], sizes[rows])
        lowers[places], uppers[places] = part.lowers, part.uppers
        placed.append((places, part.values))
    values = read_values(Tagged.assemble(offsets[-1], placed))
    # The weight that a sketch saw for a value is the one count that is never too high.
    items = pa.StructArray.from_arrays([values, *map(from_numpy, (lowers, lowers, uppers))], FIELDS)
    return pa.LargeListArray.from_arrays(
        from_numpy(offsets), items, mask=from_numpy(sketches.missing)
    )


def _rank(bodies: Spans, k: int, task: tuple[Family, Array]) -> Kept:
    offsets, lowers, uppers, values = task[0].kept(bodies[task[1]])
    keys = values
    if not values.sorts_as_bytes:
        ranks = _ranks(read_values(values)).astype(">u8")
        keys = Tagged.of(Tag.INTEGER, Spans.of_rows(ranks[:, None]))
    ends = offsets_of(np.minimum(np.diff(offsets), k))
    best = np.empty(ends[-1], np.int64)
    _select(
        offsets, (lowers, keys.tags, keys.payloads.addresses, keys.payloads.lengths), ends, best
    )
    return Kept(ends, lowers[best], uppers[best], values[best])


def _ranks(values: pa.Array) -> Array:
    """Numbers that order the values: missing ones last; if mixed, numbers and then each type."""
    ranks = np.zeros(len(values), np.int64)
    if isinstance(values, pa.UnionArray):
        objects = np.fromiter(to_python(values), object, len(values))
        is_number = np.array([isinstance(value, int | float | Decimal) for value in objects])
        ranks[is_number] = np.unique(objects[is_number], return_inverse=True)[1]
        for rows, member, positions in arrow.members_at(values, np.arange(len(values))):
            if not is_number[rows].any():
                ranks[rows] = ranks.max() + 1 + _ranks(member)[positions]
    elif isinstance(values, pa.StructArray):
        for field in (values.is_null(), *map(values.field, range(values.type.num_fields))):
            inner = _ranks(field)
            ranks = _ranks(from_numpy(ranks * (inner.max() + 1) + inner))
    elif not isinstance(values, pa.NullArray):
        ranks[:] = arrow.values_of(pc.rank(values, "ascending", tiebreaker="min"))
    return ranks


@helper
def _precedes(entries: tuple[Array, ...], left: int, right: int) -> bool:
    counts, tags, addresses, lengths = entries
    left, right = U64(left), U64(right)
    if counts[left] != counts[right]:
        return bool(counts[left] > counts[right])
    if tags[left] != tags[right]:
        return bool(tags[left] < tags[right])
    shared, position = min(lengths[left], lengths[right]), 0
    mine, theirs = bytes_at(addresses[left], shared), bytes_at(addresses[right], shared)
    while position + 8 <= shared:
        if load64(mine, position) != load64(theirs, position):
            return bool(swap_bytes(load64(mine, position)) < swap_bytes(load64(theirs, position)))
        position += 8
    while position < shared:
        if load8(mine, position) != load8(theirs, position):
            return bool(load8(mine, position) < load8(theirs, position))
        position += 1
    return bool(lengths[left] < lengths[right])


@helper
def _sink(entries: tuple[Array, ...], heap: Array, position: int, entry: int) -> None:
    """Put an entry at or below a position of a heap whose root comes last in rank."""
    place = position
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += _precedes(entries, heap[child], heap[child + 1])
        if not _precedes(entries, entry, heap[child]):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = entry


@kernel
def _select(offsets: Array, entries: tuple[Array, ...], ends: Array, best: Array) -> None:
    for row in range(len(ends) - 1):
        heap, first = best[ends[row] : ends[row + 1]], offsets[row]
        for position in range(len(heap) - 1, -1, -1):
            _sink(entries, heap, position, first + position)
        for entry in range(first + len(heap), offsets[row + 1] if len(heap) else 0):
            if _precedes(entries, entry, heap[0]):
                _sink(entries, heap, 0, entry)
        for size in range(len(heap) - 1, 0, -1):
            entry, heap[size] = heap[size], heap[0]
            _sink(entries, heap[:size], 0, entry)
