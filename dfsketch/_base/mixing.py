"""A 64-bit bijective mixer, and the SplitMix64 random stream made from it."""

from dfsketch._base.arrays import U64, UINT64_MAX, Word
from dfsketch._base.intrinsics import multiply_high
from dfsketch._base.jit import helper

GOLDEN = 0x9E3779B97F4A7C15
_FIRST = 0xBF58476D1CE4E5B9
_SECOND = 0x94D049BB133111EB


def mix_int(value: int) -> int:
    value = (value ^ value >> 30) * _FIRST & UINT64_MAX
    value = (value ^ value >> 27) * _SECOND & UINT64_MAX
    return value ^ value >> 31


@helper
def mix(word: Word) -> Word:
    """`mix_int` for kernels."""
    word = (word ^ word >> 30) * U64(_FIRST)
    word = (word ^ word >> 27) * U64(_SECOND)
    return word ^ word >> 31


@helper
def stir(word: Word) -> Word:
    """Cheaper than `mix`, and good enough to pick a slot by the low bits."""
    return word * U64(GOLDEN) ^ multiply_high(word, U64(GOLDEN))


@helper
def draw(stream: Word, index: Word) -> Word:
    """The word at `index`, counted from 0, in a random stream."""
    return mix(stream + U64(index + 1) * U64(GOLDEN))
