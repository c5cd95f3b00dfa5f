"""What reduces the rows of one dtype to a state for each group."""

from abc import ABC, abstractmethod

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import NONE_MISSING, U32, Array, frozen, with_room
from dfsketch._base.jit import kernel
from dfsketch._base.missing import missing_of
from dfsketch._base.threads import PerThread
from dfsketch._engine.morsels import Groups


class Reducer(ABC):
    """Groups have int32 codes. `add` runs on any thread."""

    needs_rounds = False

    @abstractmethod
    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None: ...

    @abstractmethod
    def merge(self, states: pa.Array, groups: Groups, first_row: int) -> None:
        """Add the states of another reducer of this dtype."""

    @abstractmethod
    def states(self, groups: int) -> pa.Array: ...

    def end_round(self) -> None:  # noqa: B027
        """Bound the memory of what was set aside, if anything was."""


class TableReducer(Reducer):
    """Each thread has a table with a row of words for each group, and that row is the state."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._tables = PerThread(lambda: [np.zeros((0, width), np.int64)])

    @abstractmethod
    def _merge_rows(self, rows: Array, codes: Array, table: Array) -> None: ...

    def merge(self, states: pa.Array, groups: Groups, first_row: int) -> None:
        self._merge_rows(words_of(states), groups.codes, self._table(groups.size))

    def states(self, groups: int) -> pa.Array:
        total, *others = (with_room(table, groups)[:groups] for (table,) in self._tables.all())
        for table in others:
            self._merge_rows(frozen(table), frozen(np.arange(groups, dtype=np.int32)), total)
        return pa.FixedSizeListArray.from_arrays(arrow.from_numpy(total.ravel()), self._width)

    def _table(self, groups: int) -> Array:
        holder = self._tables.get()
        holder[0] = with_room(holder[0], groups)
        return holder[0]


def words_of(states: pa.Array) -> Array:
    """The states of a `TableReducer` as its table."""
    return arrow.values_of(states.flatten()).reshape(len(states), states.type.list_size)


class Counts(TableReducer):
    def __init__(self, skips_missing: bool) -> None:
        super().__init__(1)
        self._skips_missing = skips_missing

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        missing = missing_of(values) if self._skips_missing else None
        counts = self._table(groups.size).reshape(-1)
        if groups.size == 1:
            counts[0] += len(groups.codes) - (0 if missing is None else np.count_nonzero(missing))
        else:
            _count(groups.codes, NONE_MISSING if missing is None else missing, counts)

    def _merge_rows(self, rows: Array, codes: Array, table: Array) -> None:
        np.add.at(table[:, 0], codes, rows[:, 0])


@kernel
def _count(groups: Array, missing: Array, counts: Array) -> None:
    for row in range(len(groups)):
        counts[U32(groups[row])] += not (len(missing) and missing[row])
