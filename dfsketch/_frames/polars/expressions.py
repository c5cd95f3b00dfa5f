"""`.sketch` on a Polars expression.

A reduction implodes each group into a list and maps over the column of lists, so one
Python call serves all groups. The mapped functions are pure and can be pickled.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of, owners_of
from dfsketch._base.arrow import Column
from dfsketch._engine.build import build_runs
from dfsketch._engine.merge import merge_runs
from dfsketch._engine.rows import Rows
from dfsketch._frames.accessor import Accessor
from dfsketch._frames.operations import Output, Reduction, hash_rows
from dfsketch._frames.polars.series import map_series, to_series
from dfsketch._inputs.columns import to_column, to_weights
from dfsketch._inputs.polars_series import from_polars
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import Sketch
from dfsketch._sketches import cells

_DTYPES: dict[Output, Any] = {
    Output.COUNT: pl.Int64,
    Output.FLOAT: pl.Float64,
    Output.HASH: pl.UInt64,
    Output.BOUNDS: pl.Struct({"lower": pl.Float64, "upper": pl.Float64}),
    Output.SKETCH: pl.Binary,
    Output.BYTES: pl.Binary,
    Output.TEXT: pl.String,
}


class ExprAccessor(Accessor):
    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def _reduce(self, reduction: Reduction, weights: Any) -> pl.Expr:
        # Hashing first lets Polars gather small integers in place of the values.
        item = pl.UInt32 if reduction.family.item_dtype is np.uint32 else pl.UInt64
        lists = _apply(self._expr, partial(_hash, reduction), item).implode()
        if weights is not None:
            lists = _pair(lists, pl.List(item), _as_expr(weights).implode())
        return _apply(lists, partial(_build, reduction), _DTYPES[reduction.output])

    def _merge(self) -> pl.Expr:
        return _apply(self._expr.implode(), _merge, pl.Binary)

    def _map(self, function: Callable[..., Any], output: Output) -> pl.Expr:
        return _apply(self._expr, partial(map_series, function), _DTYPES[output])

    def _map_pairs(self, function: Callable[..., Any], output: Output, other: Any) -> pl.Expr:
        lefts = _apply(self._expr, _as_binary, pl.Binary)
        pairs = _pair(lefts, pl.Binary, _as_expr(other))
        return _apply(pairs, partial(_map_fields, function), _DTYPES[output])


def _apply(expr: pl.Expr, function: Callable[..., pl.Series], dtype: Any) -> pl.Expr:
    return expr.map_batches(function, dtype, is_elementwise=True)


def _pair(first: pl.Expr, dtype: Any, second: pl.Expr) -> pl.Expr:
    """Unlike `pl.struct`, this keeps the columns of a multi-column `first` apart."""
    structs = _apply(first, _as_struct, pl.Struct({"first": dtype}))
    return structs.struct.with_fields(second.alias("second"))


def _as_expr(argument: Any) -> pl.Expr:
    if isinstance(argument, pl.Expr):
        return argument
    if isinstance(argument, str):
        return pl.col(argument)
    if isinstance(argument, Sketch):
        return pl.lit(argument.to_bytes())
    if isinstance(argument, int | float | bytes):
        return pl.lit(argument)
    return pl.lit(to_series("", to_column(argument)))


def _as_struct(series: pl.Series) -> pl.Series:
    return series.to_frame("first").to_struct(series.name)


def _as_binary(series: pl.Series) -> pl.Series:
    if series.dtype == pl.Binary:
        return series
    return to_series(series.name, cells.encode(read_sketches(from_polars(series))))


def _map_fields(function: Callable[..., Any], pairs: pl.Series) -> pl.Series:
    return to_series(pairs.name, function(*map(from_polars, pairs.struct.unnest())))


def _flatten(lists: pl.Series) -> tuple[Column, Array]:
    """The items of all lists, and the offsets of the lists among them."""
    chunks = arrow.chunks_of(from_polars(lists))
    sizes = lists.list.len().fill_null(0).to_numpy()
    return pa.chunked_array([chunk.flatten() for chunk in chunks]), offsets_of(sizes)


def _hash(reduction: Reduction, values: pl.Series) -> pl.Series:
    return map_series(partial(hash_rows, reduction.family.reader(reduction.dropna)), values)


def _build(reduction: Reduction, groups: pl.Series) -> pl.Series:
    is_weighted = isinstance(groups.dtype, pl.Struct)
    items, offsets = _flatten(groups.struct.field("first") if is_weighted else groups)
    weights = _read_weights(groups.struct.field("second"), offsets) if is_weighted else None
    drafts = build_runs(reduction.family, Rows.of_items(items, weights), offsets)
    return to_series(groups.name, reduction.column(drafts))


def _read_weights(lists: pl.Series, offsets: Array) -> Array:
    column, own_offsets = _flatten(lists)
    weights = to_weights(column, len(column))
    if np.array_equal(own_offsets, offsets):
        return weights
    if (np.diff(own_offsets) == 1).all():  # A literal or an aggregate serves its whole group.
        return weights[owners_of(offsets)]
    raise ValueError(
        f"got {len(weights):,} weights for {offsets[-1]:,} values; filter both in the same way"
    )


def _merge(groups: pl.Series) -> pl.Series:
    column, offsets = _flatten(groups)
    return to_series(groups.name, cells.encode(merge_runs(read_sketches(column), offsets)))
