"""Unsigned LEB128 numbers, as Thrift, Snappy and Protocol Buffers write them."""

from dfsketch._base.arrays import I64, U64, Array
from dfsketch._base.intrinsics import leading_zeros
from dfsketch._base.jit import helper

MAX_VARINT_BYTES = 10


@helper
def read_varint(data: Array, position: int) -> tuple[int, int]:
    """The number and the position after it, which is past the end if the number is not whole."""
    number = U64(0)
    for shift in range(0, 70, 7):
        if position >= len(data):
            break
        number |= U64(data[position] & 0x7F) << U64(shift)
        position += 1
        if data[position - 1] < 0x80:
            return I64(number), position
    return 0, len(data) + 1


@helper
def varint_size(number: int) -> int:
    return int(70 - leading_zeros(U64(number | 1))) // 7


@helper
def write_varint(data: Array, position: int, number: int) -> int:
    """Write a number that is not negative, and return the position after it."""
    while number >= 0x80:
        data[U64(position)], position, number = number & 0x7F | 0x80, position + 1, number >> 7
    data[U64(position)] = number
    return position + 1
