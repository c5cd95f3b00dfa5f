"""`int.bit_length` for loops that vectorize.

AVX2 cannot count leading zeros in bulk, but a float's exponent tells them. Adding a half makes
that hold for zero too.
"""

import numpy as np

from dfsketch._base.arrays import U32, U64, Word
from dfsketch._base.jit import helper

_BITS_OF_TWO_TO_52 = np.float64(2**52).view(U64)


@helper
def bit_length23(word: Word) -> Word:
    """For a word below 2**23."""
    bits: Word = np.float32(np.float32(np.int32(word)) + np.float32(0.5)).view(U32)
    return U32(U32(bits >> U32(23)) - U32(126))


@helper
def bit_length52(word: Word) -> Word:
    """For a word below 2**52, which as a mantissa needs no conversion: AVX2 lacks that too."""
    raised = U64(word | _BITS_OF_TWO_TO_52).view(np.float64)
    bits: Word = np.float64(raised - (2.0**52 - 0.5)).view(U64)
    return (bits >> U64(52)) - U64(1022)
