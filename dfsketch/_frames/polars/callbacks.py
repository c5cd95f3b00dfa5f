"""The functions that Polars calls on each batch of an expression. Each is pure and pickles."""

import inspect
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of
from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._engine.build.whole_columns import Values, build_runs
from dfsketch._engine.merge import Fold
from dfsketch._format import cells
from dfsketch._frames.accessor_methods import Operation
from dfsketch._frames.polars.polars_rankings import Dtype, ranking_lists
from dfsketch._frames.polars.series_accessor import to_series
from dfsketch._inputs.columns import to_weights
from dfsketch._inputs.polars_series import IS_POLARS_1, from_polars, unnamed
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._operations.building import checked_values
from dfsketch._operations.column_operations import Output, Reduction, hash_rows
from dfsketch._operations.mistakes import warn_of_objects, warn_of_values
from dfsketch._operations.window_columns import Window, checked_times

# Polars 1 turns an empty list into a null, and only its late releases can be told not to.
_CAN_DROP_EMPTY = "empty_as_null" in inspect.signature(pl.Expr.explode).parameters
KEEP_EMPTY_LISTS_EMPTY: dict[str, Any] = {"empty_as_null": False} if _CAN_DROP_EMPTY else {}


def as_weights(series: pl.Series) -> pl.Series:
    return pl.Series(series.name, to_weights(series, len(series)))


def as_binary(series: pl.Series) -> pl.Series:
    if series.dtype == pl.Binary:
        return series
    return to_series(series.name, cells.encode(read_sketches(from_polars(series))))


def map_fields(function: Operation, pairs: pl.Series) -> pl.Series:
    return to_series(pairs.name, function(*map(from_polars, pairs.struct.unnest())))


def flatten(lists: pl.Series) -> tuple[Column, Array]:
    """The items of all lists, and the offsets of the lists among them."""
    items, offsets = _flattened(lists)
    return from_polars(items), offsets


def _flattened(lists: pl.Series) -> tuple[pl.Series, Array]:
    lists = unnamed(lists)
    sizes = lists.list.len().fill_null(0).to_numpy()
    filled = lists if sizes.all() else lists.filter(sizes > 0)  # Polars 1 explodes [] to null.
    return filled.explode(**KEEP_EMPTY_LISTS_EMPTY), offsets_of(sizes)


def hash_values(reduction: Reduction, values: pl.Series) -> pl.Series:
    family, column = reduction.family, from_polars(values)
    items = hash_rows(family.reader(reduction.dropna), family.item_dtype, column)
    warn_of_values(column, family)
    warn_of_objects(values, family)
    return to_series(values.name, items)


def build_from_values(reduction: Reduction, groups: pl.Series) -> pl.Series:
    values, offsets = flatten(groups)
    drafts = build_runs(checked_values(reduction.family, values, None, reduction.dropna), offsets)
    return _results(reduction, drafts, groups.name, cast(pl.List, groups.dtype).inner)


def build_from_weighted_values(reduction: Reduction, groups: pl.Series) -> pl.Series:
    pairs, offsets = _flattened(groups)
    if len(pairs.struct.fields) != 2:
        raise ValueError("with weights, this release of Polars can sketch one column at a time")
    values, weights = pairs.struct.unnest()
    rows = checked_values(reduction.family, from_polars(values), weights, reduction.dropna)
    drafts = build_runs(rows, offsets)
    return _results(reduction, drafts, groups.name, values.dtype)


def _results(reduction: Reduction, drafts: Spans, name: str, dtype: Dtype) -> pl.Series:
    results = reduction.column(drafts)
    if reduction.output is Output.RANKING:
        return ranking_lists(name, results, dtype)
    return to_series(name, results)


def build_from_hashes(reduction: Reduction, groups: pl.Series) -> pl.Series:
    items, offsets = flatten(groups)
    weights = None
    if pa.types.is_struct(items.type):
        items, weight_column = items.flatten()
        weights = to_weights(weight_column, len(items))
    drafts = build_runs(Values.of_items(reduction.family, items, weights), offsets)
    return to_series(groups.name, reduction.column(drafts))


def merge_groups(fold: Fold, groups: pl.Series) -> pl.Series:
    column, offsets = flatten(groups)
    return to_series(groups.name, cells.encode(fold(read_sketches(column), offsets)))


def list_for_each_group(function: Operation, groups: pl.Series) -> pl.Series:
    column, offsets = flatten(groups)
    return to_series(groups.name, function(read_sketches(column), offsets))


def ticks_of(times: pl.Series) -> pl.Series:
    ticks = arrow.integers_of(checked_times(from_polars(times)))
    return pl.Series(times.name, ticks.astype(np.int64))


def time_type_of(times: pl.Series) -> pl.Series:
    """The type of the ticks, in each row, as `_times_of` reads it."""
    kind = from_polars(times).type
    text = f"timestamp[{kind.unit}] {kind.tz}" if arrow.zone_of(kind) else str(kind)
    return pl.repeat(text.encode(), len(times), dtype=pl.Binary, eager=True).alias(times.name)


def _times_of(ticks: Column, types: Column) -> pa.Array:
    name, *zone = (types[0].as_py().decode() if len(types) else "date32").split()
    kind = pa.type_for_alias(name)
    kind = pa.timestamp(kind.unit, *zone) if zone else kind
    return ticks.combine_chunks().cast(f"int{kind.bit_width}").view(kind)


def merge_windows(window: Window, groups: pl.Series) -> pl.Series:
    column, offsets = flatten(groups)
    times = None
    if window.duration is not None:
        column, *fields = column.flatten()
        times = _times_of(*fields)
    merged = cells.encode(window.merge(read_sketches(column), offsets, times))
    if IS_POLARS_1:  # Some releases crash on a list of any other binary type.
        merged = merged.cast(pa.binary_view())
    return to_series(groups.name, pa.LargeListArray.from_arrays(arrow.from_numpy(offsets), merged))
