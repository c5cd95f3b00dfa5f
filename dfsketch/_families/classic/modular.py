"""Arithmetic modulo a prime below 2**63, without overflow."""

from dfsketch._base.arrays import U64, Word
from dfsketch._base.intrinsics import multiply_high
from dfsketch._base.jit import helper
from dfsketch._base.mixing import draw

MERSENNE = 2**61 - 1
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def is_prime(number: int) -> bool:
    """Miller-Rabin, with witnesses that settle every 64-bit number."""
    if any(number % witness == 0 for witness in _WITNESSES):
        return number in _WITNESSES
    twos = ((number - 1) & (1 - number)).bit_length() - 1
    for witness in _WITNESSES:
        start = pow(witness, number >> twos, number)
        if start != 1 and all(pow(start, 1 << step, number) != number - 1 for step in range(twos)):
            return False
    return True


@helper
def reduce_mersenne(word: Word) -> Word:
    folded = (word & U64(MERSENNE)) + (word >> 61)
    return min(folded, folded - U64(MERSENNE))


@helper
def multiply_add_mersenne(left: Word, right: Word, addend: Word) -> Word:
    low, high = left * right, multiply_high(left, right)
    return reduce_mersenne((low & U64(MERSENNE)) + (high << 3 | low >> 61) + addend)


@helper
def multiply_add(left: Word, right: Word, addend: Word, prime: Word) -> Word:
    """(left * right + addend) mod prime, for operands below the prime."""
    if prime == U64(MERSENNE):
        return multiply_add_mersenne(left, right, addend)
    if prime >> 32 == 0:
        return (left * right + addend) % prime
    while right:
        if right & U64(1):
            addend = min(addend + left, addend + left - prime)
        left, right = min(left + left, left + left - prime), right >> 1
    return addend


@helper
def coefficient(seed: Word, copy: int, power: int) -> Word:
    """One coefficient of the random polynomial that a seed gives a copy."""
    return reduce_mersenne(draw(draw(seed, copy), power))
