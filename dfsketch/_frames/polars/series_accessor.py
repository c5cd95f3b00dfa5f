"""`.sketch` on a Polars Series."""

from typing import cast

import polars as pl
import pyarrow as pa

from dfsketch._frames.accessor_methods import ColumnAccessor, Operation
from dfsketch._frames.scalar_results import merge_column, reduce_column
from dfsketch._inputs.columns import to_column
from dfsketch._inputs.polars_series import from_polars
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._operations.window_columns import Window, window_column


class SeriesAccessor(ColumnAccessor[pl.Series, pl.Series]):
    def __init__(self, series: pl.Series) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        return reduce_column(reduction, from_polars(self._series), weights)

    def _merge(self) -> object:
        return merge_column(from_polars(self._series))

    def _map(self, function: Operation, output: Output) -> pl.Series:
        return map_series(function, self._series)

    def _map_pairs(self, function: Operation, output: Output, other: object) -> pl.Series:
        return to_series(self._series.name, function(from_polars(self._series), to_column(other)))

    def _window(self, window: Window, by: object) -> pl.Series:
        return to_series(self._series.name, window_column(window, from_polars(self._series), by))


def map_series(function: Operation, series: pl.Series) -> pl.Series:
    return to_series(series.name, function(from_polars(series)))


def to_series(name: str, array: pa.Array) -> pl.Series:
    return cast(pl.Series, pl.from_arrow(array, rechunk=False)).alias(name)
