"""The kinds of value. Each hashes under its own seed, so equal bytes of two kinds differ."""

import enum
import functools
from typing import Self

import pyarrow as pa

from dfsketch._base.arrays import UINT64_MAX, Array
from dfsketch._base.mixing import GOLDEN, mix_int
from dfsketch._hashing.xxh3 import key_for

MAX_NESTING = 32
NANOSECONDS = {"D": 86_400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


class Kind(enum.IntEnum):
    """These numbers are part of the stored format."""

    TEXT = 0
    BYTES = 1
    INTEGER = 2
    FLOAT = 3
    DECIMAL = 4
    NAIVE_INSTANT = 5
    ZONED_INSTANT = 6
    DURATION = 7
    TIME_OF_DAY = 8
    PERIOD = 9
    INTERVAL = 10
    NESTED = 11
    MISSING = 12


@functools.lru_cache(maxsize=256)
def kind_key(kind: Kind, seed: int) -> Array:
    # Nearby XXH3 seeds only permute nearby integers, so both parts are mixed first.
    return key_for(mix_int(seed) ^ mix_int(kind * GOLDEN & UINT64_MAX))


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"values are nested more than {MAX_NESTING} levels deep")


class Canonical(pa.ExtensionType):  # type: ignore[misc]
    """Values that Arrow has no type for: their canonical bytes, or a struct of their items."""

    def __init__(self, kind: Kind, storage: pa.DataType) -> None:
        self.kind = kind
        super().__init__(storage, f"dfsketch.{kind.name.lower()}")

    @classmethod
    def wrap(cls, kind: Kind, storage: pa.Array) -> pa.Array:
        return pa.ExtensionArray.from_storage(cls(kind, storage.type), storage)

    def __arrow_ext_serialize__(self) -> bytes:
        return bytes([self.kind])

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, serialized: bytes) -> Self:
        return cls(Kind(serialized[0]), storage)
