"""`.sketch` on a Polars expression.

A reduction implodes each group into a list and maps over the column of lists, so one
Python call serves all groups. The mapped functions are pure and can be pickled.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.arrow import Column
from dfsketch._base.errors import CorruptSketchError
from dfsketch._engine.build import build_runs
from dfsketch._engine.merge import merge_runs
from dfsketch._engine.rows import Rows
from dfsketch._engine.windows import Timeline
from dfsketch._frames.accessor import Accessor
from dfsketch._frames.operations import Output, Reduction, hash_rows
from dfsketch._frames.polars.series import map_series, to_series
from dfsketch._frames.windows import Window, require_times
from dfsketch._inputs.columns import to_column, to_weights
from dfsketch._inputs.polars_series import IS_POLARS_1, from_polars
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
# Polars 1 turns an empty list into a null, and only its late releases can be told not to.
_CAN_DROP_EMPTY = "empty_as_null" in inspect.signature(pl.Expr.explode).parameters
_KEEP_EMPTY_LISTS_EMPTY: dict[str, Any] = {"empty_as_null": False} if _CAN_DROP_EMPTY else {}


class ExprAccessor(Accessor):
    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def _reduce(self, reduction: Reduction, weights: Any) -> pl.Expr:
        # Hashing first lets Polars gather small integers in place of the values.
        item = pl.UInt32 if reduction.family.item_dtype is np.uint32 else pl.UInt64
        rows = _apply(self._expr, partial(_hash, reduction), item)
        if weights is not None:
            rows = _zip((rows, item), (_apply(_as_expr(weights), _as_weights, pl.Int64), pl.Int64))
        return _apply(rows.implode(), partial(_build, reduction), _DTYPES[reduction.output])

    def _merge(self) -> pl.Expr:
        return _apply(self._expr.implode(), _merge, pl.Binary)

    def _map(self, function: Callable[..., Any], output: Output) -> pl.Expr:
        return _apply(self._expr, partial(map_series, function), _DTYPES[output])

    def _map_pairs(self, function: Callable[..., Any], output: Output, other: Any) -> pl.Expr:
        pairs = _zip(_as_cells(self._expr), _as_cells(_as_expr(other)))
        return _apply(pairs, partial(_map_fields, function), _DTYPES[output])

    def _window(self, window: Window, by: Any) -> pl.Expr:
        rows = self._expr
        if window.nanoseconds is not None:
            times = _as_expr(require_times(by))
            ticks, length = (
                _apply(times, partial(part, window), pl.Int64) for part in (_ticks, _length)
            )
            rows = _zip(_as_cells(rows), (ticks, pl.Int64), (length, pl.Int64))
        lists = _apply(rows.implode(), partial(_merge_windows, window), pl.List(pl.Binary))
        return lists.explode(**_KEEP_EMPTY_LISTS_EMPTY)


def _apply(expr: pl.Expr, function: Callable[..., pl.Series], dtype: Any) -> pl.Expr:
    return expr.map_batches(partial(_call, function), dtype, is_elementwise=True)


def _call(function: Callable[..., pl.Series], batch: pl.Series) -> pl.Series:
    try:
        return function(batch)
    except CorruptSketchError as error:
        raise CorruptSketchError(
            f"{error}. The row is counted within the batch that Polars passed; "
            "`.sketch.estimate()` on the collected Series counts from the column's start"
        ) from None


def _zip(*fields: tuple[pl.Expr, Any]) -> pl.Expr:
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


def _as_cells(expr: pl.Expr) -> tuple[pl.Expr, Any]:
    return _apply(expr, _as_binary, pl.Binary), pl.Binary


def _as_weights(series: pl.Series) -> pl.Series:
    return pl.Series(series.name, to_weights(series, len(series)))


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
    read = reduction.family.reader(reduction.dropna)
    return map_series(partial(hash_rows, read, reduction.family.item_dtype), values)


def _build(reduction: Reduction, groups: pl.Series) -> pl.Series:
    items, offsets = _flatten(groups)
    weights = None
    if pa.types.is_struct(items.type):
        items, weight_column = items.flatten()
        weights = to_weights(weight_column, len(items))
    drafts = build_runs(reduction.family, Rows.of_items(items, weights), offsets)
    return to_series(groups.name, reduction.column(drafts))


def _merge(groups: pl.Series) -> pl.Series:
    column, offsets = _flatten(groups)
    return to_series(groups.name, cells.encode(merge_runs(read_sketches(column), offsets)))


def _ticks(window: Window, times: pl.Series) -> pl.Series:
    return pl.Series(times.name, window.timeline(from_polars(times)).times)


def _length(window: Window, times: pl.Series) -> pl.Series:
    """The window's length in the times' unit, which is only known once they arrive."""
    return pl.Series(
        times.name, np.full(len(times), window.timeline(from_polars(times[:0])).length)
    )


def _merge_windows(window: Window, groups: pl.Series) -> pl.Series:
    column, offsets = _flatten(groups)
    timeline = None
    if window.nanoseconds is not None:
        column, *fields = column.flatten()
        times, lengths = (arrow.values_of(field.combine_chunks()) for field in fields)
        timeline = Timeline(np.array(times), int(lengths.max(initial=1)))
    merged = cells.encode(window.merge(read_sketches(column), offsets, timeline))
    if IS_POLARS_1:  # Some releases crash on a list of any other binary type.
        merged = merged.cast(pa.binary_view())
    return to_series(groups.name, pa.LargeListArray.from_arrays(arrow.from_numpy(offsets), merged))
