"""A decoded column of sketches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfsketch._base.arrays import Array, rows_by_label
from dfsketch._base.spans import Spans
from dfsketch._sketches.family import Family

MISSING = -1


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
