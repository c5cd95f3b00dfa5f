"""The rows of a batch that pass a filter."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

from dfsketch._base.arrays import Array, frozen
from dfsketch._base.dictionaries import take
from dfsketch._base.errors import renumbering_rows
from dfsketch._base.picking import positions_of
from dfsketch._base.subsets import rows_at
from dfsketch._engine.morsels import Batch, Groups, Piece
from dfsketch._filters.filter_tree import Filter
from dfsketch._sources.needs import Form, Use

Value = TypeVar("Value")


class Selection(NamedTuple):
    batch: Batch
    groups: Groups | None
    positions: Array | None = None  # In the whole batch. None if every row has passed.

    def naming_rows(self) -> contextlib.AbstractContextManager[None]:
        """An error then names a row by its place in the whole batch."""
        if self.positions is None:
            return contextlib.nullcontext()
        return renumbering_rows(self.batch.first_row, self.positions)


def select(where: Filter | None, batch: Batch, groups: Groups | None = None) -> Selection:
    if where is None:
        return Selection(batch, groups)
    tested = {name: Form(name, Use.FILTER).of(batch) for name in where.columns}
    positions = positions_of(where.passes(tested, batch.rows))
    if len(positions) == batch.rows:
        return Selection(batch, groups)
    columns = _OnDemand(batch.columns, lambda name: rows_at(batch.columns[name], positions))
    origins = _OnDemand(batch.columns, lambda name: Piece(columns[name]))
    if groups is not None:
        groups = Groups(frozen(take(groups.codes, positions)), groups.size)
    kept = batch._replace(columns=columns, origins=origins, rows=len(positions))
    return Selection(kept, groups, positions)


class _OnDemand(Mapping[Hashable, Value], Generic[Value]):
    """A column that only the filter or another measure reads is never copied."""

    def __init__(self, names: Collection[Hashable], make: Callable[[Hashable], Value]) -> None:
        self._names, self._make, self._made = names, make, dict[Hashable, Value]()

    def __getitem__(self, name: Hashable) -> Value:
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
