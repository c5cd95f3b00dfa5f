"""`.sketch` on a Polars expression.

A reduction implodes each group into a list and maps over the column of lists, so one
Python call serves all groups.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfsketch._base.errors import counting_rows_in
from dfsketch._engine.merge import Fold
from dfsketch._engine.retention import NUMBERS, POSITIONS
from dfsketch._frames.accessor_methods import GroupAccessor, Operation
from dfsketch._frames.polars import callbacks
from dfsketch._frames.polars.polars_rankings import Dtype, ranking_dtype
from dfsketch._frames.polars.series_accessor import map_rankings, map_series, to_series
from dfsketch._inputs.columns import to_column
from dfsketch._objects.sketch import Sketch
from dfsketch._operations.column_operations import FLOAT_FIELDS, Output, Reduction
from dfsketch._operations.window_columns import Window, require_times

# Only then does the streaming engine run a group-by itself, and drop the values once hashed.
_CAN_REORDER = "maintain_order" in inspect.signature(pl.Expr.implode).parameters
_IN_ANY_ORDER: dict[str, Any] = {"maintain_order": False} if _CAN_REORDER else {}
# Given no dtype, early releases report the input's. Later ones try the function to find out.
_UNKNOWN = None if hasattr(pl, "self_dtype") else pl.Unknown
_DTYPES: dict[Output, Dtype] = {
    Output.COUNT: pl.Int64,
    Output.FLOAT: pl.Float64,
    Output.HASH: pl.UInt64,
    Output.SKETCH: pl.Binary,
    Output.BYTES: pl.Binary,
    Output.TEXT: pl.String,
    **{kind: pl.Struct(dict.fromkeys(names, pl.Float64)) for kind, names in FLOAT_FIELDS.items()},
}


class ExprAccessor(GroupAccessor[pl.Expr, pl.Expr]):
    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def _reduce(self, reduction: Reduction, weights: object) -> pl.Expr:
        knows_dtype = hasattr(self._expr, "pipe_with_dtype")
        if reduction.family.keeps_values:
            reduce = partial(_reduce_values, reduction, weights)
            return self._expr.pipe_with_dtype(reduce) if knows_dtype else reduce(self._expr, None)
        if weights is None and knows_dtype:
            return self._expr.pipe_with_dtype(partial(_reduce_by_dtype, reduction))
        return _reduce_hashes(reduction, self._expr, weights)

    def _merge(self, fold: Fold) -> pl.Expr:
        return _apply(self._expr.implode(), partial(callbacks.merge_groups, fold), pl.Binary)

    def _retention(self, function: Operation) -> pl.Expr:
        fields = dict.fromkeys(POSITIONS, pl.Int64) | dict.fromkeys(NUMBERS, pl.Float64)
        lists = partial(callbacks.list_for_each_group, function)
        return _apply(self._expr.implode(), lists, pl.List(pl.Struct(fields)))

    def _map(self, function: Operation, output: Output) -> pl.Expr:
        return _apply(self._expr, partial(map_series, function), _DTYPES[output])

    def _map_pairs(self, function: Operation, output: Output, other: object) -> pl.Expr:
        pairs = _zip(_as_cells(self._expr), _as_cells(_as_expr(other)))
        return _apply(pairs, partial(callbacks.map_fields, function), _DTYPES[output])

    def _map_rankings(self, function: Operation, dtype: Dtype | None) -> pl.Expr:
        if dtype is None:
            raise TypeError(
                "an expression's schema must be known before it runs, so name the values' "
                "dtype, as in top_values(10, dtype=pl.String)"
            )
        dtype = pl.Series(dtype=dtype).dtype  # Fills in a default, such as a time unit.
        return _apply(self._expr, partial(map_rankings, function, dtype), ranking_dtype(dtype))

    def _window(self, window: Window, by: object) -> pl.Expr:
        rows = self._expr
        if window.duration is not None:
            times = _as_expr(require_times(by))
            ticks = _apply(times, callbacks.ticks_of, pl.Int64), pl.Int64
            types = _apply(times, callbacks.time_type_of, pl.Binary), pl.Binary
            rows = _zip(_as_cells(rows), ticks, types)
        lists = _apply(rows.implode(), partial(callbacks.merge_windows, window), pl.List(pl.Binary))
        return lists.explode(**callbacks.KEEP_EMPTY_LISTS_EMPTY)


def _reduce_by_dtype(reduction: Reduction, expr: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Small values are as cheap to gather as hashes, and spare a column of those."""
    if dtype.is_numeric() or dtype.is_temporal() or dtype in (pl.Categorical, pl.Enum):
        return _apply(
            expr.implode(**_IN_ANY_ORDER),
            partial(callbacks.build_from_values, reduction),
            _DTYPES[reduction.output],
        )
    return _reduce_hashes(reduction, expr, None)


def _reduce_values(
    reduction: Reduction, weights: object, expr: pl.Expr, dtype: pl.DataType | None
) -> pl.Expr:
    """The rows keep their order, on which the result can depend."""
    rows, build = expr, callbacks.build_from_values
    if weights is not None:
        rows = pl.struct(expr, _as_expr(weights).alias("dfsketch weights"))
        build = callbacks.build_from_weighted_values
    reduce = partial(_apply, rows.implode(), partial(build, reduction))
    if reduction.output is not Output.RANKING:
        return reduce(_DTYPES[reduction.output])
    return reduce(_UNKNOWN if dtype is None else ranking_dtype(dtype))


def _reduce_hashes(reduction: Reduction, expr: pl.Expr, weights: object) -> pl.Expr:
    """Hashing first lets Polars gather small integers in place of the values."""
    item = pl.UInt32 if reduction.family.item_dtype is np.uint32 else pl.UInt64
    rows = _apply(expr, partial(callbacks.hash_values, reduction), item)
    if weights is not None:
        rows = _zip(
            (rows, item), (_apply(_as_expr(weights), callbacks.as_weights, pl.Int64), pl.Int64)
        )
    build = partial(callbacks.build_from_hashes, reduction)
    return _apply(rows.implode(**_IN_ANY_ORDER), build, _DTYPES[reduction.output])


def _apply(expr: pl.Expr, function: Callable[..., pl.Series], dtype: Dtype | None) -> pl.Expr:
    return expr.map_batches(partial(_call, function), dtype, is_elementwise=True)


def _call(function: Callable[..., pl.Series], batch: pl.Series) -> pl.Series:
    with counting_rows_in("the batch that Polars passed; a collected Series counts from its start"):
        return function(batch)


def _zip(*fields: tuple[pl.Expr, Dtype]) -> pl.Expr:
    """A struct of binary or integer expressions, named after the first.

    `pl.struct` would swallow all columns of a multi-column first expression. Adding two
    structs, each with zeros in the other's fields, gives one result for each column.
    """
    dtype = pl.Struct({str(position): dtype for position, (_, dtype) in enumerate(fields)})
    others = [expr.alias(str(position)) for position, (expr, _) in enumerate(fields)][1:]
    first = _apply(fields[0][0], partial(_pad_with_zeros, dtype), dtype)
    return first + pl.struct(_zeros(dtype)[0], *others)


def _pad_with_zeros(dtype: pl.Struct, first: pl.Series) -> pl.Series:
    return first.to_frame("0").with_columns(_zeros(dtype)[1:]).to_struct(first.name)


def _zeros(dtype: pl.Struct) -> list[pl.Expr]:
    return [pl.lit(b"" if kind == pl.Binary else 0, kind).alias(name) for name, kind in dtype]


def _as_expr(argument: object) -> pl.Expr:
    if isinstance(argument, pl.Expr):
        return argument
    if isinstance(argument, str):
        return pl.col(argument)
    if isinstance(argument, Sketch):
        return pl.lit(argument.to_bytes())
    if isinstance(argument, int | float | bytes):
        return pl.lit(argument)
    return pl.lit(to_series("", to_column(argument)))


def _as_cells(expr: pl.Expr) -> tuple[pl.Expr, Dtype]:
    return _apply(expr, callbacks.as_binary, pl.Binary), pl.Binary
