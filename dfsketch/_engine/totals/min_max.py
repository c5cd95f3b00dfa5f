"""The least or the greatest value of each group. That value is also the group's state."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import INT64_MAX, NONE_MISSING, U32, U64, UINT64_MAX, Array, Word, frozen
from dfsketch._base.jit import kernel
from dfsketch._base.missing import missing_of
from dfsketch._engine.morsels import Groups
from dfsketch._engine.pipeline import Backlog
from dfsketch._engine.totals.reducers import Reducer, TableReducer, words_of
from dfsketch._values.common_types import unify_types

_ORDERED_EXTENSIONS = ("pandas.period", "arrow.uuid")  # These sort as their storage does.
_ANY_INTEGER = pa.decimal128(20, 0)


def choose_extremes(operation: str, kind: pa.DataType) -> Reducer:
    if pa.types.is_dictionary(kind):
        return _Ranks(operation, kind)
    if getattr(kind, "extension_name", None) in _ORDERED_EXTENSIONS:
        return _Storage(operation, kind)
    is_time = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
    if is_time or kind.id in arrow.NUMBER_DTYPES:
        return _Words(operation, kind)
    return _ByArrow(operation, kind)


def finish_extremes(operation: str, parts: Sequence[pa.Array]) -> pa.Array:
    """From the extremes of each dtype that a table's batches had."""
    if len(parts) == 1:
        return parts[0]
    kinds, groups = [part.type for part in parts], len(parts[0])
    if any(map(pa.types.is_dictionary, kinds)):
        raise _unlike_orders()
    are_integers = all(map(pa.types.is_integer, kinds))
    if are_integers:  # No integer type holds all others, but one may hold the results.
        parts = [part.cast(_ANY_INTEGER) for part in parts]
    elif any(map(pa.types.is_floating, kinds)):  # As in pandas, the other numbers are rounded.
        parts = [_as_floats(part) for part in parts]
    column = unify_types("it", parts)
    reducer = choose_extremes(operation, column.type)
    for position, chunk in enumerate(column.chunks):
        reducer.add(chunk, Groups(frozen(np.arange(groups, dtype=np.int32)), groups), position)
    return _narrowed(reducer.states(groups)) if are_integers else reducer.states(groups)


def _as_floats(values: pa.Array) -> pa.Array:
    is_number = values.type.id in arrow.NUMBER_DTYPES or pa.types.is_decimal(values.type)
    return values.cast(pa.float64(), safe=False) if is_number else values


def _narrowed(integers: pa.Array) -> pa.Array:
    for kind in (pa.int64(), pa.uint64()):
        try:
            return integers.cast(kind)
        except pa.ArrowInvalid:
            continue
    return integers


def _unlike_orders() -> TypeError:
    return TypeError(
        "its ordered categories are not the same in all batches, so they have no one order; "
        "give them one dtype"
    )


class _Extremes(Reducer):
    def merge(self, states: pa.Array, groups: Groups, first_row: int) -> None:
        self.add(states, groups, first_row)


class _Words(_Extremes, TableReducer):
    """A group keeps its best value, as a word that is larger if better, and whether it has one."""

    def __init__(self, operation: str, kind: pa.DataType) -> None:
        super().__init__(2)
        self._kind = kind
        self._dtype = arrow.NUMBER_DTYPES.get(kind.id, np.dtype(f"i{kind.byte_width}"))
        self._wide = np.dtype(f"{self._dtype.kind}8")
        sign_bit = 0 if self._wide.kind == "u" else 2**63
        self._flip = U64(sign_bit ^ UINT64_MAX if operation == "min" else sign_bit)

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        words = self._ordered(arrow.values_of(values, self._dtype).astype(self._wide, copy=False))
        missing, table = missing_of(values), self._table(groups.size).view(np.uint64)
        missing = NONE_MISSING if missing is None else missing
        _keep_largest(frozen(words.view(np.uint64)), self._flip, missing, groups.codes, table)

    def _merge_rows(self, rows: Array, codes: Array, table: Array) -> None:
        words = frozen(rows[:, 0].astype(np.uint64))
        _keep_largest(words, U64(0), rows[:, 1] == 0, codes, table.view(np.uint64))

    def states(self, groups: int) -> pa.Array:
        words, has_value = words_of(super().states(groups)).view(np.uint64).T
        values = self._ordered((words ^ self._flip).view(self._wide)).view(self._wide)
        values = np.where(has_value, values, 0).astype(self._dtype)
        return arrow.from_numpy(values, has_value == 0, self._kind)

    def _ordered(self, values: Array) -> Array:
        """Floats as signed words in the same order. Doing it twice gives their bits back."""
        words = values.view(np.int64)
        return words ^ (words >> 63 & INT64_MAX) if self._wide.kind == "f" else words


class _Ranks(_Extremes):
    """Ordered categories compare by their codes."""

    def __init__(self, operation: str, kind: pa.DataType) -> None:
        self._codes = _Words(operation, kind.index_type)
        self._first: dict[str, pa.Array] = {}

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        if not values.dictionary.equals(self._first.setdefault("labels", values.dictionary)):
            raise _unlike_orders()
        self._codes.add(values.indices, groups, first_row)

    def states(self, groups: int) -> pa.Array:
        codes = self._codes.states(groups)
        return pa.DictionaryArray.from_arrays(codes, self._first["labels"], ordered=True)


class _Storage(_Extremes):
    def __init__(self, operation: str, kind: pa.DataType) -> None:
        self._kind, self._stored = kind, choose_extremes(operation, kind.storage_type)
        self.needs_rounds = self._stored.needs_rounds

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        self._stored.add(values.storage, groups, first_row)

    def end_round(self) -> None:
        self._stored.end_round()

    def states(self, groups: int) -> pa.Array:
        return self._kind.wrap_array(self._stored.states(groups))


class _ByArrow(_Extremes):
    """Arrow reduces each batch, and later those results."""

    needs_rounds = True

    def __init__(self, operation: str, kind: pa.DataType) -> None:
        self._operation, self._kind = operation, kind
        self._backlog: Backlog[pa.Table] = Backlog()
        self._settled: list[pa.Table] = []

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        table = self._reduced(pa.table({"group": arrow.from_numpy(groups.codes), "value": values}))
        self._backlog.add(first_row, table, table.nbytes)

    def end_round(self) -> None:
        if self._backlog.is_due(sum(table.nbytes for table in self._settled)):
            self._settle()

    def states(self, groups: int) -> pa.Array:
        self._settle()
        (table,), rows = self._settled, np.full(groups, -1)
        rows[arrow.values_of(table["group"].combine_chunks())] = np.arange(len(table))
        found = table["value"].combine_chunks().take(arrow.from_numpy(rows, rows < 0))
        return found if found.type == self._kind else found.cast(self._kind)

    def _settle(self) -> None:
        tables = [*self._settled, *self._backlog.take()]
        self._settled = tables if len(tables) < 2 else [self._reduced(pa.concat_tables(tables))]

    def _reduced(self, rows: pa.Table) -> pa.Table:
        operation, kind = self._operation, self._kind
        try:
            found = rows.group_by("group", use_threads=False).aggregate([("value", operation)])
        except pa.ArrowNotImplementedError:
            raise TypeError(f"cannot take the {operation} of values of dtype {kind}") from None
        return pa.table({"group": found["group"], "value": found[f"value_{operation}"]})


@kernel
def _keep_largest(words: Array, flip: Word, missing: Array, groups: Array, table: Array) -> None:
    for row in range(len(words)):
        if not (len(missing) and missing[row]):
            state = table[U32(groups[row])]
            state[0], state[1] = max(state[0], words[row] ^ flip), 1
