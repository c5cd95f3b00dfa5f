"""A decoded column of sketches, and how a decoder reports a bad cell."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import SupportsInt

import numpy as np

from dfsketch._base.arrays import Array, rows_by_label
from dfsketch._base.spans import Spans
from dfsketch._states.family import Family

MISSING = -1


class BadCell(Exception):
    """Why the cell at `row` cannot be read."""

    def __init__(self, row: SupportsInt, reason: str) -> None:
        self.row, self.reason = int(row), reason


def require(valid: Array, reason: str) -> None:
    if not valid.all():
        raise BadCell(valid.argmin(), reason)


@contextlib.contextmanager
def at_rows(rows: Array) -> Iterator[None]:
    """While reading a selection of rows, report a bad cell by its row in the whole."""
    try:
        yield
    except BadCell as bad:
        raise BadCell(rows[bad.row], bad.reason) from None


@dataclass(slots=True)
class Sketches:
    """Valid bodies, each labelled with the position of its family, or as missing."""

    families: Sequence[Family]
    labels: Array
    bodies: Spans

    @classmethod
    def of(cls, family: Family, bodies: Spans) -> Sketches:
        return cls([family], np.zeros(len(bodies), np.int64), bodies)

    @classmethod
    def all_missing(cls, count: int) -> Sketches:
        return cls([], np.full(count, MISSING), Spans.empty(count))

    @classmethod
    def concat(cls, parts: Sequence[Sketches]) -> Sketches:
        if len(parts) == 1:
            return parts[0]
        positions: dict[Family, int] = {}
        labels = [np.empty(0, np.int64)]
        for part in parts:
            renamed = [positions.setdefault(family, len(positions)) for family in part.families]
            labels.append(np.array([*renamed, MISSING])[part.labels])
        bodies = Spans.concat([part.bodies for part in parts])
        return cls(list(positions), np.concatenate(labels), bodies)

    @classmethod
    def assemble(cls, count: int, parts: Sequence[tuple[Array, Sketches]]) -> Sketches:
        """Place each part at its rows; the other rows are missing."""
        sources = np.zeros(count, np.int64)
        placed = np.concatenate([sources[:0], *(rows for rows, _ in parts)])
        sources[placed] = 1 + np.arange(len(placed))
        return cls.concat([cls.all_missing(1), *(part for _, part in parts)])[sources]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Array | slice) -> Sketches:
        return Sketches(self.families, self.labels[rows], self.bodies[rows])

    @property
    def missing(self) -> Array:
        missing: Array = self.labels == MISSING
        return missing

    def keep(self, kept: Array) -> Sketches:
        """The column, with missing cells where `kept` is false."""
        return Sketches(self.families, np.where(kept, self.labels, MISSING), self.bodies.keep(kept))

    def by_family(self) -> list[tuple[Family, Array]]:
        """Each family that occurs, with its rows."""
        if len(self.families) == 1:
            rows = (self.labels == 0).nonzero()[0]
            return [(self.families[0], rows)] if len(rows) else []
        return [(self.families[label], rows) for label, rows in rows_by_label(self.labels)]
