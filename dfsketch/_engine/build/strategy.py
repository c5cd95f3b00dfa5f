"""What the ways of building sketches have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, writable
from dfsketch._base.spans import Spans
from dfsketch._engine.morsels import Groups, Piece
from dfsketch._hashing.hasher import Hashed
from dfsketch._states.family import Family


class Rows(NamedTuple):
    """What one measure takes from a batch."""

    values: pa.Array  # Or their items, for `read_items`.
    origin: Piece  # Where the values themselves lie, for a family that keeps them.
    weights: Array  # Empty when every weight is 1.
    groups: Groups | None  # With int32 codes. None if there is no key.
    skipped: Array | None  # The rows that belong to no group.
    first_row: int
    rows_in_sight: int


Reader = Callable[[pa.Array], Hashed]


def read_items(items: pa.Array) -> Hashed:
    """The reader for rows that were hashed already."""
    return Hashed(writable(arrow.values_of(items)), arrow.nulls_of(items))


class Strategy(ABC):
    """Takes rows on any thread, and in the end gives a draft for each group."""

    def __init__(self, family: Family) -> None:
        self.family = family

    @abstractmethod
    def add(self, rows: Rows, read: Reader) -> None:
        """`read` hashes the values, or any slice of them."""

    @abstractmethod
    def end_round(self, groups: int) -> None:
        """Bound the memory of the rows that were set aside."""

    @abstractmethod
    def drafts(self, groups: int) -> Spans: ...
