"""Snappy's raw format: each tag byte starts a literal, or a copy of earlier output."""

import numpy as np

from dfsketch._base.arrays import I64, U64, Array
from dfsketch._base.intrinsics import bytes_at, load8, load32, move16
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.varints import read_varint
from dfsketch._parquet.declining import expect

_LITERAL, _NEAR_COPY, _COPY, _FAR_COPY = range(4)
_LONGEST_IN_TAG = 60


def _describe(tag: int) -> tuple[int, int, int, int]:
    """A length; the distance's bits in the tag; the mask of those that follow; padding."""
    if tag & 3 == _NEAR_COPY:
        return (tag >> 2 & 7) + 4, tag >> 5 << 8, 0xFF, 0
    return (tag >> 2) + 1, 0, (0, 0, 0xFFFF, 0xFFFFFFFF)[tag & 3], 0


_TAGS = np.array([_describe(tag) for tag in range(256)])


def decompress(sources: Spans, targets: Spans) -> None:
    """Targets lie in rising order. Both need slack."""
    expect(
        _expand_all(sources.addresses, sources.lengths, targets.addresses, targets.lengths, _TAGS)
    )


@kernel
def _expand_all(sources: Array, lengths: Array, targets: Array, sizes: Array, tags: Array) -> bool:
    for row in range(len(sizes)):
        size, start = read_varint(bytes_at(sources[row], lengths[row]), 0)
        source, end = sources[row] + start, sources[row] + lengths[row]
        if size != sizes[row] or not _expand(source, end, targets[row], size, tags):
            return False
    return True


@helper
def _expand(source: int, source_end: int, start: int, size: int, tags: Array) -> bool:
    target, end = start, start + size
    while source < source_end:
        # Literals and copies alternate at random, so short ones share a path with no branch.
        tag, following = I64(load8(source)), I64(load32(source + 1))
        kind, length = tag & 3, tags[U64(tag), 0]
        if_literal = (kind - 1) >> 63
        distance = tags[U64(tag), 1] | following & tags[U64(tag), 2]
        origin = target - distance
        is_outside = (origin < start) | (target + length > end)
        is_slow = (length > 16) | ((distance | if_literal & 16) < length) | (kind == _FAR_COPY)
        origin ^= (origin ^ source + 1) & if_literal
        source += 1 + (kind | (tag >> 2) + 1 & if_literal)
        if is_outside | is_slow:
            source += kind == _FAR_COPY
            if kind == _LITERAL and length > _LONGEST_IN_TAG:
                origin += length - _LONGEST_IN_TAG
                length = (following & (1 << 8 * (length - _LONGEST_IN_TAG)) - 1) + 1
                source = origin + length
            is_copy_valid = kind == _LITERAL or 0 < distance <= target - start
            if source > source_end or target + length > end or not is_copy_valid:
                return False
            _move(target, origin, length)
        else:
            move16(target, origin)
        target += length
    return source == source_end and target == end


@helper
def _move(target: int, origin: int, length: int) -> None:
    """Bytes that overlap their copy repeat."""
    done, step = 0, target - origin if 0 < target - origin < 16 else 16
    while done < length:
        move16(target + done, origin + done)
        done += step
