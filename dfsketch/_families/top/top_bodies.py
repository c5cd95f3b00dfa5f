"""The body of a `TopSketch`, to arrays and back. docs/format.md has the layout."""

from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import I64, U64, Array, offsets_of
from dfsketch._base.intrinsics import bytes_at, copy_bytes, prefetch, u64_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.varints import MAX_VARINT_BYTES, read_varint, write_varint
from dfsketch._values.tagged import MAX_PAYLOAD, Tag, Tagged

_LOOKAHEAD = 16
_MAX_TAG = int(max(Tag))


class Counted(NamedTuple):
    """A value's true weight lies from `lower` to `counter + floor`. One not kept has both at 0."""

    totals: Array
    floors: Array
    offsets: Array  # Of each sketch's entries, which ascend by hash.
    hashes: Array
    lowers: Array
    counters: Array
    values: Tagged


def read_totals(bodies: Spans) -> Array:
    return _heads_of(bodies)[0]  # type: ignore[no-any-return]


def read_bodies(bodies: Spans) -> Counted:
    totals, floors, sizes = _heads_of(bodies)
    offsets = offsets_of(sizes)
    hashes, (lowers, counters) = np.empty(offsets[-1], U64), np.empty((2, offsets[-1]), np.int64)
    tags, payloads = np.empty(offsets[-1], np.uint8), Spans.empty(offsets[-1], *bodies.owners)
    columns = hashes, lowers, counters, tags, payloads.addresses, payloads.lengths
    _read_entries(bodies.addresses, bodies.lengths, *columns)
    return Counted(totals, floors, offsets, hashes, lowers, counters, Tagged(tags, payloads))


def write_bodies(counted: Counted) -> Spans:
    tags, payloads = counted.values.tags, counted.values.payloads
    numbers = 3 * len(counted.totals) + 4 * len(tags)
    space = np.empty(MAX_VARINT_BYTES * numbers + payloads.lengths.sum(), np.uint8)
    starts = np.zeros(len(counted.offsets), np.int64)
    _write_entries(*counted[:-1], tags, payloads.addresses, payloads.lengths, space, starts)
    return Spans.of_packed(space[: starts[-1]].copy(), starts)


def are_valid(bodies: Spans, capacity: int) -> Array:
    """Values are only copied until they are asked for, and are checked then."""
    valid = np.empty(len(bodies), np.bool_)
    _check_bodies(bodies.addresses, bodies.lengths, capacity, valid)
    return valid


def _heads_of(bodies: Spans) -> Array:
    heads = np.empty((3, len(bodies)), np.int64)
    _read_heads(bodies.addresses, bodies.lengths, heads)
    return heads


@helper
def _three_numbers(body: Array, position: int) -> tuple[int, int, int, int]:
    """Zeros, and a position past the end, where the body is cut off."""
    first, position = read_varint(body, position)
    second, position = read_varint(body, position)
    third, position = read_varint(body, position)
    return first, second, third, position


@kernel
def _read_heads(addresses: Array, lengths: Array, heads: Array) -> None:
    for row in range(len(lengths)):
        body = bytes_at(addresses[row], lengths[row])
        heads[0, row], heads[1, row], heads[2, row], _ = _three_numbers(body, 0)


@kernel
def _read_entries(
    addresses: Array,
    lengths: Array,
    hashes: Array,
    lowers: Array,
    counters: Array,
    tags: Array,
    payloads: Array,
    payload_lengths: Array,
) -> None:
    entry = 0
    for row in range(len(lengths)):
        body = bytes_at(addresses[row], lengths[row])
        _, floor, size, position = _three_numbers(body, 0)
        for _ in range(size):
            hashes[entry], tags[entry] = u64_at(addresses[row] + position, 1)[0], body[position + 8]
            lower, slack, length, position = _three_numbers(body, position + 9)
            lowers[entry], counters[entry] = lower, lower + slack - floor
            payloads[entry], payload_lengths[entry] = addresses[row] + position, length
            position, entry = position + length, entry + 1


@kernel
def _write_entries(
    totals: Array,
    floors: Array,
    offsets: Array,
    hashes: Array,
    lowers: Array,
    counters: Array,
    tags: Array,
    payloads: Array,
    lengths: Array,
    space: Array,
    starts: Array,
) -> None:
    base, position = I64(space.ctypes.data), 0
    for row in range(len(totals)):
        if totals[row]:
            for number in (totals[row], floors[row], offsets[row + 1] - offsets[row]):
                position = write_varint(space, position, number)
        for entry in range(offsets[row], offsets[row + 1]):
            prefetch(payloads[min(entry + _LOOKAHEAD, len(payloads) - 1)])
            u64_at(base + position, 1)[0], space[position + 8] = hashes[entry], tags[entry]
            position = write_varint(space, position + 9, lowers[entry])
            position = write_varint(space, position, counters[entry] + floors[row] - lowers[entry])
            position = write_varint(space, position, lengths[entry])
            copy_bytes(base + position, payloads[entry], lengths[entry])
            position += lengths[entry]
        starts[row + 1] = position


@kernel
def _check_bodies(addresses: Array, lengths: Array, capacity: int, valid: Array) -> None:
    for row in range(len(valid)):
        body = bytes_at(addresses[row], lengths[row])
        total, floor, size, position = _three_numbers(body, 0)
        is_valid = 0 < size <= capacity and 0 <= floor <= total // (capacity + 1)
        # The weight that the lower bounds, and the counters with the floor, have yet to claim.
        unclaimed, uncounted, previous = total, total - floor * (capacity + 1), U64(0)
        entry = 0
        while is_valid and entry < size and position + 9 < len(body):
            item, tag = u64_at(addresses[row] + position, 1)[0], body[position + 8]
            lower, slack, length, position = _three_numbers(body, position + 9)
            is_valid = (
                (entry == 0 or item > previous)
                and tag <= _MAX_TAG
                and 0 <= length <= MAX_PAYLOAD
                and 0 < lower <= unclaimed
                and 0 <= slack <= floor
                and 0 <= lower - (floor - slack) <= uncounted
            )
            unclaimed, uncounted = unclaimed - lower, uncounted - (lower - (floor - slack))
            previous, position, entry = item, position + length, entry + 1
        valid[row] = is_valid and entry == size and position == len(body)
