"""The header of a stored sketch. docs/format.md has the layout."""

import functools
import struct

from dfsketch._base.errors import CorruptSketchError
from dfsketch._format.catalog import FAMILIES_BY_CODE
from dfsketch._states.family import Family

MAGIC = b"\xdfS"  # Not valid UTF-8, and not how any DataSketches image starts.
VERSION = 1
PREFIX = struct.Struct("<2sBBH")  # Magic, version, family code, length of the parameters.
_MAX_PARAMETER_BITS = 70


@functools.lru_cache(maxsize=256)
def write_header(family: Family) -> bytes:
    parameters = b"".join(map(_varint, family.parameters()))
    return PREFIX.pack(MAGIC, VERSION, family.code, len(parameters)) + parameters


@functools.lru_cache(maxsize=256)
def read_header(header: bytes) -> Family:
    _, _, code, _ = PREFIX.unpack_from(header)
    if code not in FAMILIES_BY_CODE:
        raise CorruptSketchError(f"sketch family {code} is unknown here; upgrade dfsketch")
    family_class = FAMILIES_BY_CODE[code]
    try:
        family = family_class.from_parameters(*_read_varints(header[PREFIX.size :]))
    except (TypeError, ValueError) as error:
        raise CorruptSketchError(f"invalid {family_class.name} parameters: {error}") from None
    if write_header(family) != header:
        raise CorruptSketchError(f"malformed {family.name} parameters")
    return family


def _varint(number: int) -> bytes:
    """Unsigned LEB128."""
    shifts = range(0, max(number.bit_length(), 1), 7)
    return bytes(number >> shift & 0x7F | (0x80 if number >> shift + 7 else 0) for shift in shifts)


def _read_varints(data: bytes) -> list[int]:
    numbers, number, shift = [], 0, 0
    for byte in data:
        number |= (byte & 0x7F) << shift
        shift += 7
        if shift > _MAX_PARAMETER_BITS:
            raise ValueError("a number is too long")
        if byte < 0x80:
            numbers.append(number)
            number = shift = 0
    return numbers
