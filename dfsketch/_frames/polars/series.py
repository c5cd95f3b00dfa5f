"""`.sketch` on a Polars Series."""

from collections.abc import Callable
from typing import Any

import polars as pl

from dfsketch._frames.accessor import Accessor
from dfsketch._frames.operations import Output, Reduction
from dfsketch._frames.series import merge_column, reduce_column, window_column
from dfsketch._frames.windows import Window
from dfsketch._inputs.columns import to_column
from dfsketch._inputs.polars_series import from_polars


class SeriesAccessor(Accessor):
    def __init__(self, series: pl.Series) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        return reduce_column(reduction, from_polars(self._series), weights)

    def _merge(self) -> Any:
        return merge_column(from_polars(self._series))

    def _map(self, function: Callable[..., Any], output: Output) -> pl.Series:
        return map_series(function, self._series)

    def _map_pairs(self, function: Callable[..., Any], output: Output, other: Any) -> pl.Series:
        return to_series(self._series.name, function(from_polars(self._series), to_column(other)))

    def _window(self, window: Window, by: Any) -> pl.Series:
        return to_series(self._series.name, window_column(window, from_polars(self._series), by))


def map_series(function: Callable[..., Any], series: pl.Series) -> pl.Series:
    return to_series(series.name, function(from_polars(series)))


def to_series(name: str, array: Any) -> pl.Series:
    series: Any = pl.from_arrow(array, rechunk=False)
    return series.alias(name)  # type: ignore[no-any-return]
