"""Exact counts, sums and extremes for each group. Missing values are skipped, as in pandas."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import (
    INT64_MAX,
    NONE_MISSING,
    U32,
    U64,
    UINT64_MAX,
    Array,
    Word,
    frozen,
    with_room,
)
from dfsketch._base.dictionaries import require_valid_codes
from dfsketch._base.jit import kernel
from dfsketch._base.picking import as_int32
from dfsketch._base.threads import PerThread
from dfsketch._engine import sums
from dfsketch._engine.morsels import Groups
from dfsketch._engine.pipeline import Backlog
from dfsketch._hashing.values import ValueHasher
from dfsketch._values.common_types import ByType, unify_types


class Totals:
    """One exact measure, on any thread. Batches of different dtypes meet only in the result."""

    def __init__(self, operation: str, subject: str) -> None:
        self._operation, self._subject = operation, subject
        self._reducers: ByType[_Reducer] = ByType()

    @property
    def needs_rounds(self) -> bool:
        return any(isinstance(reducer, _ByArrow) for reducer in self._reducers.in_order())

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        """The groups have int32 codes."""
        is_count = self._operation in ("size", "count")
        values = values if is_count else _decoded(values)
        kind = pa.null() if is_count else values.type
        reducer = self._reducers.get([kind], first_row, lambda: _choose(self._operation, kind))
        reducer.add(values, groups, first_row)

    def end_round(self) -> None:
        for reducer in self._reducers.in_order():
            reducer.end_round()

    def result(self, groups: int) -> pa.Array:
        parts = [reducer.result(groups) for reducer in self._reducers.in_order()]
        if len(parts) == 1:
            return parts[0]
        stacked = Groups(np.tile(np.arange(groups), len(parts)), groups)
        return merge_totals(self._operation, self._subject, parts, stacked)


def merge_totals(
    operation: str, subject: str, parts: Sequence[pa.Array], groups: Groups
) -> pa.Array:
    """Combine the totals of parts of a table. `groups` covers the parts end to end."""
    operation = operation if operation in ("min", "max") else "sum"
    if operation == "sum" and any(pa.types.is_floating(part.type) for part in parts):
        parts = [part.cast(pa.float64(), safe=False) for part in parts]
    totals, start = Totals(operation, subject), 0
    for chunk in arrow.chunks_of(unify_types(subject, parts)):
        codes = as_int32(groups.codes[start : start + len(chunk)])
        totals.add(chunk, Groups(codes, groups.size), start)
        start += len(chunk)
    return totals.result(groups.size)


def _choose(operation: str, kind: pa.DataType) -> "_Reducer":
    if operation in ("size", "count"):
        return _Counts(skips_missing=operation == "count")
    if operation != "sum" and _fits_a_word(kind):
        return _Extremes(kind, is_min=operation == "min")
    if operation != "sum" or pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return _ByArrow(operation, kind)
    if pa.types.is_floating(kind):
        return _FloatSums()
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_duration(kind):
        return _IntegerSums(kind)
    raise TypeError(f"cannot sum values of dtype {kind}")


def _fits_a_word(kind: pa.DataType) -> bool:
    is_time = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
    return bool(is_time or kind.id in arrow.NUMBER_DTYPES)


def _decoded(values: pa.Array) -> pa.Array:
    if isinstance(values, pa.DictionaryArray):
        require_valid_codes(values)
        return _decoded(values.dictionary).take(values.indices)
    if values.type.id in arrow.TEXT_TYPES:
        return values.cast(pa.large_string())
    return values.cast(pa.large_binary()) if values.type.id in arrow.BINARY_TYPES else values


class _Reducer(ABC):
    """The totals of the batches of one dtype."""

    @abstractmethod
    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None: ...

    @abstractmethod
    def result(self, groups: int) -> pa.Array: ...

    def end_round(self) -> None:  # noqa: B027
        """Bound the memory of what was set aside, if anything was."""


class _InTables(_Reducer):
    """Each thread has a table with a row of words for each group."""

    def __init__(self, width: int) -> None:
        self._tables = PerThread(lambda: [np.zeros((0, width), np.int64)])

    def _table(self, groups: int) -> Array:
        holder = self._tables.get()
        holder[0] = with_room(holder[0], groups)
        return holder[0]

    def _all_tables(self, groups: int) -> list[Array]:
        return [with_room(table, groups)[:groups] for (table,) in self._tables.all()]


class _Counts(_InTables):
    def __init__(self, skips_missing: bool) -> None:
        super().__init__(1)
        self._skips_missing = skips_missing

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        missing = _missing_of(values) if self._skips_missing else None
        counts = self._table(groups.size).reshape(-1)
        if groups.size == 1:
            counts[0] += len(groups.codes) - (0 if missing is None else np.count_nonzero(missing))
        else:
            _count(groups.codes, NONE_MISSING if missing is None else missing, counts)

    def result(self, groups: int) -> pa.Array:
        return arrow.from_numpy(np.sum(self._all_tables(groups), axis=0)[:, 0])


def _missing_of(values: pa.Array) -> Array | None:
    kind, nulls = values.type, arrow.nulls_of(values)
    if pa.types.is_floating(kind):
        return arrow.either(nulls, np.isnan(arrow.values_of(values)))
    if pa.types.is_primitive(kind) or kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        return nulls
    if pa.types.is_dictionary(kind) and _missing_of(values.dictionary) is None:
        require_valid_codes(values)
        return nulls
    return ValueHasher(0).hash_column(values).missing  # Objects and labels hide their nulls.


class _IntegerSums(_InTables):
    def __init__(self, kind: pa.DataType) -> None:
        super().__init__(sums.INTEGER_WIDTH)
        self._is_unsigned = kind == pa.uint64()
        self._kind = kind if self._is_unsigned or pa.types.is_duration(kind) else pa.int64()

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        numbers = _numbers_of(values, np.uint64 if self._is_unsigned else np.int64)
        sums.add_integers(numbers, groups.codes, self._table(groups.size))

    def result(self, groups: int) -> pa.Array:
        words = sums.integer_sums(self._all_tables(groups), self._is_unsigned)
        return arrow.from_numpy(words, None, self._kind)


class _FloatSums(_InTables):
    def __init__(self) -> None:
        super().__init__(sums.FLOAT_WIDTH)

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        sums.add_floats(_numbers_of(values, np.float64), groups.codes, self._table(groups.size))

    def result(self, groups: int) -> pa.Array:
        return arrow.from_numpy(sums.float_sums(self._all_tables(groups)))


def _numbers_of(values: pa.Array, dtype: type) -> Array:
    """The values, with zeros for the nulls."""
    if pa.types.is_boolean(values.type):
        numbers = arrow.booleans_of(values)
    else:
        numbers = arrow.values_of(values, np.int64 if pa.types.is_duration(values.type) else None)
    if (nulls := arrow.nulls_of(values)) is not None:
        numbers = np.where(nulls, 0, numbers)
    return numbers.astype(dtype, copy=False)


class _Extremes(_InTables):
    """A group keeps its best value, as a word that is larger if better, and whether it has one."""

    def __init__(self, kind: pa.DataType, is_min: bool) -> None:
        super().__init__(2)
        self._kind, self._dtype = (
            kind,
            arrow.NUMBER_DTYPES.get(kind.id, np.dtype(f"i{kind.byte_width}")),
        )
        self._wide = np.dtype(f"{self._dtype.kind}8")
        self._flip = U64((0 if self._wide.kind == "u" else 2**63) ^ is_min * UINT64_MAX)

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        words = self._ordered(arrow.values_of(values, self._dtype).astype(self._wide, copy=False))
        missing, table = _missing_of(values), self._table(groups.size).view(np.uint64)
        missing = NONE_MISSING if missing is None else missing
        _keep_largest(frozen(words.view(np.uint64)), self._flip, missing, groups.codes, table)

    def result(self, groups: int) -> pa.Array:
        words, counts = np.max([table.view(np.uint64) for table in self._all_tables(groups)], 0).T
        values = self._ordered((words ^ self._flip).view(self._wide)).view(self._wide)
        return arrow.from_numpy(
            np.where(counts, values, 0).astype(self._dtype), counts == 0, self._kind
        )

    def _ordered(self, values: Array) -> Array:
        """Floats as signed words in the same order. Doing it twice gives their bits back."""
        words = values.view(np.int64)
        return words ^ (words >> 63 & INT64_MAX) if self._wide.kind == "f" else words


class _ByArrow(_Reducer):
    """Other extremes, and sums of decimals. Arrow reduces each batch, and later those results."""

    def __init__(self, operation: str, kind: pa.DataType) -> None:
        self._operation, self._kind = operation, kind
        self._backlog: Backlog[pa.Table] = Backlog()
        self._settled: list[pa.Table] = []

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        if len(values) == 0 or pa.types.is_null(self._kind):
            return
        if self._operation == "sum":
            values = values.cast(pa.decimal256(76, self._kind.scale))
        table = self._reduced(pa.table({"group": arrow.from_numpy(groups.codes), "value": values}))
        self._backlog.add(first_row, table, table.nbytes)

    def end_round(self) -> None:
        if self._backlog.is_due(sum(table.nbytes for table in self._settled)):
            self._settle()

    def result(self, groups: int) -> pa.Array:
        self._settle()
        found = pa.nulls(groups, self._kind)
        for table in self._settled:
            rows = np.full(groups, -1)
            rows[arrow.values_of(table["group"].combine_chunks())] = np.arange(len(table))
            found = table["value"].combine_chunks().take(arrow.from_numpy(rows, rows < 0))
        if self._operation != "sum" or pa.types.is_null(self._kind):
            return found if found.type == self._kind else found.cast(self._kind)
        try:
            return found.fill_null(0).cast(pa.decimal128(38, self._kind.scale))
        except pa.ArrowInvalid:
            raise OverflowError("a sum does not fit in a decimal of 38 digits") from None

    def _settle(self) -> None:
        tables = [*self._settled, *self._backlog.take()]
        self._settled = tables if len(tables) < 2 else [self._reduced(pa.concat_tables(tables))]

    def _reduced(self, rows: pa.Table) -> pa.Table:
        operation = self._operation
        try:
            found = rows.group_by("group", use_threads=False).aggregate([("value", operation)])
        except pa.ArrowNotImplementedError:
            raise TypeError(
                f"cannot take the {operation} of values of dtype {self._kind}"
            ) from None
        return pa.table({"group": found["group"], "value": found[f"value_{operation}"]})


@kernel
def _keep_largest(words: Array, flip: Word, missing: Array, groups: Array, table: Array) -> None:
    for row in range(len(words)):
        if not (len(missing) and missing[row]):
            state = table[U32(groups[row])]
            state[0], state[1] = max(state[0], words[row] ^ flip), 1


@kernel
def _count(groups: Array, missing: Array, counts: Array) -> None:
    for row in range(len(groups)):
        counts[U32(groups[row])] += not (len(missing) and missing[row])
