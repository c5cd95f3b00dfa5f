"""`.sketch` on a pandas Series and on its group-by."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray
from pandas.api.typing import SeriesGroupBy

from dfsketch._base.arrays import Array, concat_ranges
from dfsketch._base.arrow import from_numpy, values_of
from dfsketch._base.errors import warn
from dfsketch._engine.build.whole_columns import build_groups
from dfsketch._engine.merge import Fold, merge_groups, sort_by_group
from dfsketch._engine.morsels import Groups
from dfsketch._format import cells
from dfsketch._frames.accessor_methods import ColumnAccessor, Operation
from dfsketch._frames.pandas.alignment import aligned_pair, aligned_to
from dfsketch._frames.pandas.internals import Grouping
from dfsketch._frames.pandas.pandas_rankings import ranking_cells, ranking_frame
from dfsketch._frames.pandas.plots import plot_estimates
from dfsketch._frames.pandas.retention_frames import check_order, retention_frame
from dfsketch._frames.pandas.sketch_array import SketchArray
from dfsketch._frames.scalar_results import merge_column, reduce_column
from dfsketch._inputs.columns import is_scalar, to_column
from dfsketch._inputs.pandas_series import distinct_from_pandas, from_pandas
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._operations.building import checked_values
from dfsketch._operations.column_operations import FLOAT_FIELDS, Output, Reduction
from dfsketch._operations.mistakes import warn_of_objects
from dfsketch._operations.window_columns import Window, window_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INFERRED_TIMES = ("date", "datetime", "datetime64", "period", "timedelta64")


class SeriesAccessor(ColumnAccessor[pd.DataFrame, "pd.Series[Any]", pd.DataFrame]):
    _gives_cells = False  # If so, a ranking is one cell of a table, and not a frame.

    def __init__(self, series: pd.Series[Any]) -> None:
        self._series = series

    def _for_cells(self) -> Self:
        self._gives_cells = True
        return self

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        convert = distinct_from_pandas if reduction.family.ignores_repeats else from_pandas
        result = reduce_column(reduction, convert(self._series), self._aligned(weights))
        warn_of_objects(self._series, reduction.family)
        if reduction.output is not Output.RANKING:
            return result
        if self._gives_cells:
            return ranking_cells(result)[0]
        return ranking_frame(result, self._series.dtype)

    def _merge(self, fold: Fold) -> object:
        return merge_column(from_pandas(self._series), fold)

    def _retention(self, function: Operation) -> object:
        return self._cohorts(function, self._series.index)[0]

    def _cohorts(self, function: Operation, labels: pd.Index[Any]) -> tuple[pd.DataFrame, Array]:
        """The frame, and the offsets of the groups in it."""
        rows = len(self._series)
        order, runs = sort_by_group(self._groups() or Groups.single(rows), rows)
        times: Any = self._times(None)
        labels = labels.take(order)
        check_order(None if times is None else times.take(order), labels, runs)
        lists = function(read_sketches(from_pandas(self._series))[order], runs)
        return retention_frame(lists, labels, runs), values_of(lists.offsets)

    def plot(self, confidence: float = 0.95, **options: Any) -> Axes:
        """Draw the estimates with their bounds, and return the Axes. It needs the `plot` extra.

        Times and numbers give a line with a band, and other labels give bars with error bars. Each
        value of a second index level gets a line, or a colour of bars.

        Args:
            confidence: The probability that the bounds hold the true answer.
            options: Those of pandas' `plot`, such as `ax`, `title`, `label` or `kind="barh"`.
        """
        if self._groups() is not None:
            raise TypeError(
                "plot the Series itself; a second index level gives a line for each group"
            )
        table = self.bounds(confidence)
        table.insert(0, "estimate", self.estimate().to_numpy())
        return plot_estimates(table, self._series.name, options)

    def _map(self, function: Operation, output: Output) -> object:
        return self._labelled(function(from_pandas(self._series)), output, self._series.index)

    def _map_pairs(self, function: Operation, output: Output, other: object) -> object:
        series = self._series
        if isinstance(other, pd.Series):
            series, other = aligned_pair(series, other)
        else:
            other = self._aligned(other)
        return self._labelled(function(from_pandas(series), to_column(other)), output, series.index)

    def _map_rankings(self, function: Operation, dtype: object) -> object:
        return ranking_frame(function(from_pandas(self._series)), dtype, self._series.index)

    def _window(self, window: Window, by: object) -> object:
        times = None if window.duration is None else self._times(by)
        results = window_column(window, from_pandas(self._series), times, self._groups())
        return self._labelled(results, Output.SKETCH, self._series.index)

    def _groups(self) -> Groups | None:
        return None

    def _times(self, by: object) -> object:
        index = self._series.index
        times: object
        if by is None:
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            timed = [level for level in levels if level.inferred_type in _INFERRED_TIMES]
            times = timed[0] if len(timed) == 1 else None
        else:
            times = index.get_level_values(by) if isinstance(by, str) else self._aligned(by)
        return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times

    def _aligned(self, argument: object) -> object:
        if isinstance(argument, pd.Series):
            return aligned_to(self._series.index, argument)
        return argument

    def _labelled(self, results: Any, output: Output, index: pd.Index[Any]) -> object:
        if names := FLOAT_FIELDS.get(output):
            fields = {name: to_pandas(Output.FLOAT, results.field(name)) for name in names}
            return pd.DataFrame(fields, index)
        return pd.Series(to_pandas(output, results), index, name=self._series.name, copy=False)


class GroupByAccessor(SeriesAccessor):
    def __init__(self, groupby: SeriesGroupBy[Any, Any]) -> None:
        self._grouping = Grouping(groupby)
        super().__init__(self._grouping.values)

    def _groups(self) -> Groups:
        return self._grouping.groups()

    def _aligned(self, argument: object) -> object:
        is_positional = not (isinstance(argument, pd.Series) or is_scalar(argument))
        if is_positional and not self._grouping.knows_input_order:
            warn(
                "this pd.Grouper(sort=True) was used before, so the order of its rows is unsure; "
                "make a new Grouper, or pass a Series in place of the array"
            )
        return super()._aligned(argument)

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        family, column = reduction.family, from_pandas(self._series)
        values = checked_values(family, column, self._aligned(weights), reduction.dropna)
        results = reduction.column(build_groups(values, self._groups()))
        warn_of_objects(self._series, family)
        if reduction.output is Output.RANKING and not self._gives_cells:
            return self._ranking_frame(results)
        return self._grouping.label(results, partial(to_pandas, reduction.output))

    def _ranking_frame(self, ranked: pa.Array) -> pd.DataFrame:
        positions = self._grouping.positions()
        ranked = ranked.take(from_numpy(positions.to_numpy()))
        frame = ranking_frame(ranked, self._series.dtype, positions.index)
        return frame if self._grouping.as_index else frame.reset_index(allow_duplicates=True)

    def _merge(self, fold: Fold) -> object:
        merged = merge_groups(read_sketches(from_pandas(self._series)), self._groups(), fold)
        return self._grouping.label(cells.encode(merged), SketchArray)

    def _retention(self, function: Operation) -> object:
        positions, labels = self._grouping.positions(), self._series.index
        keys = [name for name in labels.names if name is not None and name in positions.index.names]
        if len(keys) < labels.nlevels:
            labels = cast(Any, labels).droplevel(keys)
        frame, offsets = self._cohorts(function, labels)
        groups = positions.to_numpy()
        sizes = np.diff(offsets)[groups]
        frame = frame.take(concat_ranges(offsets[groups], sizes)).set_axis(
            positions.index.repeat(sizes)
        )
        return frame if self._grouping.as_index else frame.reset_index(allow_duplicates=True)


def to_pandas(output: Output, results: pa.Array) -> ExtensionArray | Array:
    if output is Output.SKETCH:
        return SketchArray(results)
    if output is Output.RANKING:
        return ranking_cells(results)
    if output in (Output.HASH, Output.TEXT):
        dtype = pd.UInt64Dtype() if output is Output.HASH else pd.StringDtype("pyarrow")
        return cast(ExtensionArray, results.to_pandas(types_mapper=lambda kind: dtype).array)
    return np.array(results.to_numpy(zero_copy_only=False))  # Arrow's own view is read-only.
