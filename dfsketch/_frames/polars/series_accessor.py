"""`.sketch` on a Polars Series."""

from typing import cast

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._engine.merge import Fold
from dfsketch._frames.accessor_methods import ColumnAccessor, Operation
from dfsketch._frames.polars.polars_rankings import Dtype, own_dtype, ranking_frame, ranking_lists
from dfsketch._frames.scalar_results import merge_column, reduce_column
from dfsketch._inputs.columns import to_column
from dfsketch._inputs.polars_series import from_polars
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._operations.mistakes import warn_of_objects
from dfsketch._operations.window_columns import Window, window_column


class SeriesAccessor(ColumnAccessor[pl.DataFrame, pl.Series, pl.Series]):
    def __init__(self, series: pl.Series) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        result = reduce_column(reduction, from_polars(self._series), weights)
        warn_of_objects(self._series, reduction.family)
        if reduction.output is Output.RANKING:
            return ranking_frame(result, own_dtype(self._series.dtype))
        return result

    def _merge(self, fold: Fold) -> object:
        return merge_column(from_polars(self._series), fold)

    def _retention(self, function: Operation) -> pl.DataFrame:
        sketches = read_sketches(from_polars(self._series))
        return to_series(
            "", function(sketches, np.array([0, len(sketches)])).values
        ).struct.unnest()

    def _map(self, function: Operation, output: Output) -> pl.Series:
        return map_series(function, self._series)

    def _map_pairs(self, function: Operation, output: Output, other: object) -> pl.Series:
        return to_series(self._series.name, function(from_polars(self._series), to_column(other)))

    def _map_rankings(self, function: Operation, dtype: Dtype | None) -> pl.Series:
        return map_rankings(function, dtype, self._series)

    def _window(self, window: Window, by: object) -> pl.Series:
        return to_series(self._series.name, window_column(window, from_polars(self._series), by))


def map_series(function: Operation, series: pl.Series) -> pl.Series:
    return to_series(series.name, function(from_polars(series)))


def map_rankings(function: Operation, dtype: Dtype | None, series: pl.Series) -> pl.Series:
    return ranking_lists(series.name, function(from_polars(series)), dtype)


def to_series(name: str, array: pa.Array) -> pl.Series:
    return cast(pl.Series, pl.from_arrow(array, rechunk=False)).alias(name)
