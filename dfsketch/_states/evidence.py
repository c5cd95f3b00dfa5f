"""What a register says about the ranks that it has seen."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np

from dfsketch._base.arrays import U64, Array, Word
from dfsketch._base.intrinsics import leading_zeros
from dfsketch._base.jit import helper


class Evidence(NamedTuple):
    """Two masks for each of the 256 register values. A rank in neither is unknown.

    Rank k is bit 64 - k, so a mask, as a fraction of 2**64, is the probability of its ranks.
    The top rank takes all that is left, and so is as likely as the one below it.
    """

    hit: Array
    clear: Array
    top_rank: int

    @classmethod
    def of(cls, top_rank: int, read: Callable[[int], tuple[int, set[int], set[int]]]) -> Self:
        """`read` gives a value's highest rank, and the lower ones that are hit and are clear."""
        hit, clear = np.zeros((2, 256), np.uint64)
        for value in range(256):
            highest, hit_below, clear_below = read(value)
            if highest <= top_rank:
                above = (1 << 64 - highest) - 1 if highest < top_rank else 0
                hit[value], clear[value] = _mask({highest, *hit_below}), above | _mask(clear_below)
        return cls(hit, clear, top_rank)


def _mask(ranks: Iterable[int]) -> int:
    return sum(1 << 64 - rank for rank in ranks if rank > 0)


@helper
def probability_of(mask: Word) -> float:
    return float(mask) * 2.0**-64


@helper
def add_levels(levels: Array, mask: Word, count: int, top_rank: int) -> None:
    """Count each rank of a mask at its level j, whose probability is 2**-j."""
    while mask:
        zeros = leading_zeros(mask)
        levels[min(zeros + 1, top_rank - 1)] += count
        mask ^= U64(1) << U64(63 - zeros)
