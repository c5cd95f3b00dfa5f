"""Snappy's raw format: https://github.com/google/snappy/blob/main/format_description.txt

Each tag byte starts a literal, or a copy of earlier output.
"""

import numpy as np

from dfsketch._base.arrays import I64, U8, Array
from dfsketch._base.intrinsics import load8, load32, load64, move16, move16_either, move64
from dfsketch._base.jit import helper, kernel
from dfsketch._base.varints import read_varint
from dfsketch._sources.parquet.declining import expect

_LITERAL, _NEAR_COPY, _COPY, _FAR_COPY = range(4)
_LONGEST_IN_TAG = 60
_WINDOW_BYTES = 2048
_NEVER = 1 << 40

# Where each field lies among the four words that describe a tag.
_LENGTH, _DISTANCE_IN_TAG, _DISTANCE_MASK, _LEAST_QUICK_DISTANCE = range(0, 32, 8)


def _describe(tag: int) -> tuple[int, int, int, int]:
    """A tag is quick if one move of 16 bytes carries it out."""
    kind, length, distance = tag & 3, (tag >> 2) + 1, 0
    if kind == _NEAR_COPY:
        length, distance = (tag >> 2 & 7) + 4, tag >> 5 << 8
    least = _NEVER if length > 16 or kind == _FAR_COPY else 0 if kind == _LITERAL else length
    return length, distance, (0, 0xFF, 0xFFFF, 0xFFFFFFFF)[kind], least


_TAGS = np.array([_describe(tag) for tag in range(256)])


def decompress(stored: Array, blocks: Array, output: Array) -> None:
    """Write the blocks' output end to end. Both arrays end with slack.

    Each block is where its bytes start and stop in `stored`, and the size of its output.
    """
    expect(_expand(stored, blocks, output, _TAGS, np.empty(_WINDOW_BYTES, np.uint8)))


@kernel
def _expand(stored: Array, blocks: Array, output: Array, tags: Array, steps: Array) -> bool:
    for block in range(len(blocks)):
        stop, size, target = blocks[block, 1], blocks[block, 2], 0
        claimed, source = read_varint(stored[:stop], blocks[block, 0])
        while source < stop and target < size:
            read, target = _expand_window(
                stored[source:], stop - source, output, target, size, tags, steps
            )
            source += read
        if not (claimed == size == target and source == stop):
            return False
        output = output[size:]
    return True


@helper
def _expand_window(
    stored: Array, stop: int, output: Array, target: int, size: int, tags: Array, steps: Array
) -> tuple[int, int]:
    """Carry out the next tags. Return how many bytes they take, and where their output ends.

    Finding each tag from the one before is the slowest step. So a loop that vectorizes first
    works out, for every byte, how far the next tag would be if that byte were one.
    """
    source, count = 0, min(stop, len(steps))
    for position in range(count):
        byte = stored[position]
        steps[position] = U8(U8(byte & 3) + 1) if byte & 3 else U8(U8(byte >> 2) + 2)
    while source < count and target < size:
        tag, following = I64(load8(stored, source)), I64(load32(stored, source + 1))
        length, literal = I64(load64(tags, 32 * tag + _LENGTH)), source + 1
        distance = following & I64(load64(tags, 32 * tag + _DISTANCE_MASK))
        distance |= I64(load64(tags, 32 * tag + _DISTANCE_IN_TAG))
        source += I64(load8(steps, source))
        if I64(load64(tags, 32 * tag + _LEAST_QUICK_DISTANCE)) <= distance <= target:
            # Literals and copies alternate at random, so a branch between them would be slow.
            is_literal = tag & 3 == _LITERAL
            move16_either(output, target, is_literal, stored, literal, output, target - distance)
        elif tag & 3 == _LITERAL:
            if length > _LONGEST_IN_TAG:
                literal += length - _LONGEST_IN_TAG
                length = (following & (1 << 8 * (length - _LONGEST_IN_TAG)) - 1) + 1
                source = literal + length
            if source > stop or target + length > size:
                return _NEVER, target
            for done in range(0, length, 64):
                move64(output, target + done, stored, literal + done)
        elif 0 < distance <= target:
            source, done = source + (tag & 3 == _FAR_COPY), 0
            while done < length:  # Bytes that overlap their copy repeat.
                move16(output, target + done, output, target + done - distance)
                done += min(distance, 16)
        else:
            return _NEVER, target
        target += length
    return source, target
