"""Snappy's raw format: https://github.com/google/snappy/blob/main/format_description.txt

Each tag byte starts a literal, or a copy of earlier output.
"""

import numpy as np

from dfsketch._base.arrays import I64, U64, Array
from dfsketch._base.intrinsics import load8, load32, move16, move16_either, move64
from dfsketch._base.jit import helper, kernel
from dfsketch._base.varints import read_varint
from dfsketch._sources.parquet.declining import expect

_LITERAL, _NEAR_COPY, _COPY, _FAR_COPY = range(4)
_LONGEST_IN_TAG = 60


def _describe(tag: int) -> tuple[int, int, int, int]:
    """A length; the distance's bits in the tag; the mask of those that follow; padding."""
    if tag & 3 == _NEAR_COPY:
        return (tag >> 2 & 7) + 4, tag >> 5 << 8, 0xFF, 0
    return (tag >> 2) + 1, 0, (0, 0, 0xFFFF, 0xFFFFFFFF)[tag & 3], 0


_TAGS = np.array([_describe(tag) for tag in range(256)])


def decompress(stored: Array, blocks: Array, output: Array) -> None:
    """Write the blocks' output end to end. Both arrays end with slack.

    Each block is where its bytes start and stop in `stored`, and the size of its output.
    """
    expect(_expand_all(stored, blocks, output, _TAGS))


@kernel
def _expand_all(stored: Array, blocks: Array, output: Array, tags: Array) -> bool:
    start = 0
    for block in range(len(blocks)):
        stop, size = blocks[block, 1], blocks[block, 2]
        claimed, source = read_varint(stored[:stop], blocks[block, 0])
        if claimed != size or not _expand(stored, source, stop, output[start:], size, tags):
            return False
        start += size
    return True


@helper
def _expand(stored: Array, source: int, stop: int, output: Array, size: int, tags: Array) -> bool:
    target = 0
    while source < stop:
        # Literals and copies alternate at random, so short ones share a path with no branch.
        tag, following = I64(load8(stored, source)), I64(load32(stored, source + 1))
        kind, length = tag & 3, tags[U64(tag), 0]
        if_literal = (kind - 1) >> 63
        distance = tags[U64(tag), 1] | following & tags[U64(tag), 2]
        is_outside = (distance > target) | (target + length > size)
        is_slow = (length > 16) | ((distance | if_literal & 16) < length) | (kind == _FAR_COPY)
        literal = source + 1
        source += 1 + (kind | (tag >> 2) + 1 & if_literal)
        if is_outside | is_slow:
            source += kind == _FAR_COPY
            if kind == _LITERAL and length > _LONGEST_IN_TAG:
                literal += length - _LONGEST_IN_TAG
                length = (following & (1 << 8 * (length - _LONGEST_IN_TAG)) - 1) + 1
                source = literal + length
            if source > stop or target + length > size:
                return False
            if kind == _LITERAL:
                for done in range(0, length, 64):
                    move64(output, target + done, stored, literal + done)
            elif 0 < distance <= target:
                # Bytes that overlap their copy repeat.
                for done in range(0, length, min(distance, 16)):
                    move16(output, target + done, output, target + done - distance)
            else:
                return False
        else:
            move16_either(
                output, target, if_literal != 0, stored, literal, output, target - distance
            )
        target += length
    return source == stop and target == size
