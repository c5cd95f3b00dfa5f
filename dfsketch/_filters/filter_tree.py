"""What every filter can do, and how filters combine."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array


class Bounds(NamedTuple):
    """What a row group may hold in one column. The ends are stored values, or None if unknown."""

    lowest: Any
    highest: Any
    may_have_values: bool
    may_have_missing: bool


class Statistics(NamedTuple):
    kind: pa.DataType
    bounds: Sequence[Bounds]


class Parts(NamedTuple):
    """What is known of some files or row groups before they are read."""

    size: int
    constants: Mapping[Hashable, pa.Array]  # Each part's one value, as of a partition.
    statistics: Mapping[Hashable, Statistics]


class Filter(ABC):
    """It is used on any thread, and can be pickled."""

    @property
    @abstractmethod
    def columns(self) -> list[Hashable]: ...

    @property
    def ranked_columns(self) -> list[Hashable]:
        """Those whose order matters."""
        return []

    def note_folders(self, column: Hashable, values: Sequence[pa.Scalar]) -> None:  # noqa: B027
        """Learn that a column comes from these names of folders, whose type was only guessed."""

    @abstractmethod
    def turning_points(self, column: Hashable, kind: pa.DataType) -> set[int] | None:
        """The ticks of a column of times whose verdict may differ from that of the tick before.

        None if they are not known.
        """

    @abstractmethod
    def passes(self, columns: Mapping[Hashable, pa.Array], rows: int) -> Array:
        """A flag for each row."""

    @abstractmethod
    def may_pass(self, parts: Parts) -> Array:
        """A flag for each part, which is false only if none of its rows can pass."""


@dataclass
class Junction(Filter):
    """All of some filters, or any of them. Each one runs, so that none hides another's error."""

    needs_all: bool
    filters: list[Filter]

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys(name for one in self.filters for name in one.columns))

    @property
    def ranked_columns(self) -> list[Hashable]:
        return [name for one in self.filters for name in one.ranked_columns]

    def note_folders(self, column: Hashable, values: Sequence[pa.Scalar]) -> None:
        for one in self.filters:
            one.note_folders(column, values)

    def turning_points(self, column: Hashable, kind: pa.DataType) -> set[int] | None:
        points: set[int] = set()
        for one in self.filters:
            if (more := one.turning_points(column, kind)) is None:
                return None
            points |= more
        return points

    def passes(self, columns: Mapping[Hashable, pa.Array], rows: int) -> Array:
        return self._joined([one.passes(columns, rows) for one in self.filters])

    def may_pass(self, parts: Parts) -> Array:
        return self._joined([one.may_pass(parts) for one in self.filters])

    def _joined(self, flags: list[Array]) -> Array:
        return functools.reduce(np.logical_and if self.needs_all else np.logical_or, flags)
