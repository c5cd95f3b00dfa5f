"""A hash set of uniformly spread 64-bit keys that keeps them sorted.

A key's home slot grows with the key, and collisions shift larger keys to the right.
Reading the slots in order then yields the sorted, distinct keys in linear time.
"""

import numpy as np

from dfsketch._base.arrays import U64, UINT64_MAX, Array, Word
from dfsketch._base.intrinsics import multiply_high
from dfsketch._base.jit import helper

VACANT = U64(UINT64_MAX)


def new_table(keys: int) -> Array:
    """Room for `keys + 1` keys: the home slots, and as many as can spill past the last."""
    table = np.empty(3 * keys + 4, np.uint64)
    table.fill(VACANT)
    return table


@helper
def home_of(key: Word, keys: Word) -> Word:
    """The first slot to try when the table is to hold `keys` keys."""
    return multiply_high(key, U64(2 * keys))


@helper
def find(table: Array, slot: Word, key: Word) -> Word:
    while table[slot] < key:
        slot += U64(1)
    return slot


@helper
def insert(table: Array, slot: Word, key: Word) -> int:
    """Add a key, starting from its home slot. Return 1 if it is new."""
    slot = find(table, slot, key)
    if table[slot] == key:
        return 0
    while key != VACANT:
        table[slot], key = key, table[slot]
        slot += U64(1)
    return 1


@helper
def clear(table: Array, keys: Word) -> None:
    for slot in range(3 * keys + 4):
        table[slot] = VACANT


@helper
def drain(table: Array, count: int, keys: Array, shift: int) -> None:
    """Empty the table of its `count` keys, in order and without their `shift` lowest bits."""
    slot = written = 0
    while written < count:  # A branch on vacancy would be mispredicted half the time.
        keys[written] = table[slot] >> shift
        written += table[slot] != VACANT
        table[slot] = VACANT
        slot += 1
