"""Exact counts, sums and extremes for each group. Missing values are skipped, as in pandas."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.arrow import Column
from dfsketch._base.checks import require_length
from dfsketch._base.jit import kernel
from dfsketch._base.threads import even_slices, parallel_map
from dfsketch._engine.hashed_rows import SLICE_ROWS, Groups
from dfsketch._hashing.values import ValueHasher

_MAX_TASKS = 8
_LOW_HALF = 0xFFFFFFFF


def sizes(groups: Groups) -> pa.Array:
    if groups.size == 1:
        return arrow.from_numpy(np.array([len(groups.codes)]))
    tables = _in_tasks(groups, 1, np.int64, lambda part, table: _count(groups.read(part), table))
    return arrow.from_numpy(tables.sum(axis=0)[:, 0])


def counts(column: Column, groups: Groups) -> pa.Array:
    kind = column.type
    if pa.types.is_primitive(kind) or kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        return sums(pc.invert(column.is_null(nan_is_null=True)), groups)
    missing = ValueHasher(0).hash_column(column).missing  # Objects and labels hide their nulls.
    if missing is None:
        return sizes(groups)
    return sums(arrow.as_column(arrow.from_numpy(~missing)), groups)


def sums(column: Column, groups: Groups) -> pa.Array:
    """A column of no type gives nulls, which can still join sums of any type."""
    require_length(len(column), "group labels", groups.codes)
    kind = (column := _decoded(column)).type
    if pa.types.is_null(kind):
        return pa.nulls(groups.size)
    if pa.types.is_floating(kind):
        tables = _add_up(column, groups, np.float64, _add_floats)
        with np.errstate(invalid="ignore", over="ignore"):
            return arrow.from_numpy(tables[..., 0].sum(axis=0) - tables[..., 1].sum(axis=0))
    if pa.types.is_decimal(kind):
        wide = _by_arrow("sum", column.cast(pa.decimal256(76, kind.scale)), groups).fill_null(0)
        try:
            return wide.cast(pa.decimal128(38, kind.scale))
        except pa.ArrowInvalid:
            raise OverflowError("a sum does not fit in a decimal of 38 digits") from None
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_duration(kind):
        return _integer_sums(column, groups)
    raise TypeError(f"cannot sum values of dtype {kind}")


def extremes(which: str, column: Column, groups: Groups) -> pa.Array:
    """`which` is "min" or "max"."""
    kind = (column := _decoded(column)).type
    if pa.types.is_floating(kind):
        column = pc.if_else(pc.is_nan(column := column.cast(pa.float64())), None, column)
    elif pa.types.is_duration(kind):
        column = column.cast(pa.int64())
    try:
        found = _by_arrow(which, column, groups)
    except pa.ArrowNotImplementedError:
        raise TypeError(f"cannot take the {which} of values of dtype {kind}") from None
    return found if found.type == kind else found.cast(kind)


def _decoded(column: Column) -> Column:
    kind = arrow.value_type(column.type)
    if kind.id not in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        return column if kind == column.type else column.cast(kind)
    plain = pa.large_string() if kind.id in arrow.TEXT_TYPES else pa.large_binary()
    if kind != column.type:  # Arrow cannot pick from string views.
        chunks = [chunk.dictionary.cast(plain).take(chunk.indices) for chunk in column.chunks]
        return pa.chunked_array(chunks, plain)
    return column.cast(plain)


def _by_arrow(operation: str, column: Column, groups: Groups) -> pa.Array:
    if pa.types.is_null(column.type) or not len(column):
        return pa.nulls(groups.size, column.type)
    table = pa.table({"group": arrow.from_numpy(groups.codes), "value": column})
    found = table.group_by("group").aggregate([("value", operation)]).sort_by("group")
    return found[f"value_{operation}"].combine_chunks()


def _integer_sums(column: Column, groups: Groups) -> pa.Array:
    """The two halves of each value add up apart, so that nothing wraps unseen."""
    kind, is_unsigned = column.type, column.type == pa.uint64()
    low, high = _add_up(column, groups, np.int64, _add_halves, is_unsigned).sum(axis=0).T
    high = high + (low >> 32)
    if ((high >> 32 != 0) if is_unsigned else (high >> 31 != high >> 63)).any():
        raise OverflowError("a sum does not fit in 64 bits; cast the column to floats or decimals")
    result = kind if is_unsigned or pa.types.is_duration(kind) else pa.int64()
    return arrow.from_numpy(high << 32 | low & _LOW_HALF, None, result)


def _add_up(
    column: Column, groups: Groups, dtype: type, add: Callable[..., None], *options: bool
) -> Array:
    def add_slice(part: slice, table: Array) -> None:
        start = part.start
        for chunk in column.slice(start, part.stop - start).chunks:
            codes, start = groups.read(slice(start, start + len(chunk))), start + len(chunk)
            add(_numbers(chunk, dtype), codes, table, *options)

    return _in_tasks(groups, 2, dtype, add_slice)


def _numbers(chunk: pa.Array, dtype: type) -> Array:
    if pa.types.is_boolean(chunk.type):
        values = arrow.booleans_of(chunk)
    else:
        values = arrow.values_of(chunk, np.int64 if pa.types.is_duration(chunk.type) else None)
    if (nulls := arrow.nulls_of(chunk)) is not None:
        values = np.where(nulls, 0, values)
    return frozen(values.astype(dtype, copy=False))


def _in_tasks(
    groups: Groups, width: int, dtype: type, add: Callable[[slice, Array], None]
) -> Array:
    """A table for each task. Rows alone set the tasks, so floats do not depend on the threads."""
    parts = even_slices(len(groups.codes), SLICE_ROWS)
    tasks = min(len(parts), _MAX_TASKS, max(len(groups.codes) // (64 * groups.size + 1), 2))

    def fill(task: int) -> Array:
        table: Array = np.zeros((groups.size, width), dtype)
        for part in parts[task::tasks]:
            add(part, table)
        return table

    return np.stack(parallel_map(fill, range(tasks)))


@kernel
def _count(codes: Array, table: Array) -> None:
    for code in codes:
        table[U32(code), 0] += 1


@kernel
def _add_halves(values: Array, codes: Array, table: Array, is_unsigned: bool) -> None:
    for row in range(len(values)):
        value, code = values[row], U32(codes[row])
        table[code, 0] += value & _LOW_HALF
        table[code, 1] += I64(U64(value) >> 32) if is_unsigned else value >> 32


@kernel
def _add_floats(values: Array, codes: Array, table: Array) -> None:
    """Kahan's summation: each sum, and the error that it has gathered."""
    for row in range(len(values)):
        if values[row] == values[row]:
            code = U32(codes[row])
            amount = values[row] - table[code, 1]
            total = table[code, 0] + amount
            error = (total - table[code, 0]) - amount
            table[code, 0], table[code, 1] = total, error if abs(error) < np.inf else 0.0
