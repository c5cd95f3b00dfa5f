"""`.sketch` on a pandas Series and on its group-by."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray
from pandas.api.typing import SeriesGroupBy

from dfsketch._base.arrays import Array
from dfsketch._base.errors import warn
from dfsketch._engine.build import build_groups
from dfsketch._engine.hashed_rows import Groups
from dfsketch._engine.merge import merge_groups
from dfsketch._format import cells
from dfsketch._frames.accessor_methods import ColumnAccessor, Operation
from dfsketch._frames.pandas.alignment import aligned_pair, aligned_to
from dfsketch._frames.pandas.internals import Grouping
from dfsketch._frames.pandas.sketch_array import SketchArray
from dfsketch._frames.scalar_results import merge_column, reduce_column
from dfsketch._inputs.columns import is_scalar, to_column
from dfsketch._inputs.pandas_series import distinct_from_pandas, from_pandas
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._operations.building import read_rows
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._operations.window_columns import Window, window_column

_INFERRED_TIMES = ("date", "datetime", "datetime64", "period", "timedelta64")


class SeriesAccessor(ColumnAccessor["pd.Series[Any]", pd.DataFrame]):
    def __init__(self, series: pd.Series[Any]) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        convert = distinct_from_pandas if reduction.family.ignores_repeats else from_pandas
        return reduce_column(reduction, convert(self._series), self._aligned(weights))

    def _merge(self) -> object:
        return merge_column(from_pandas(self._series))

    def _map(self, function: Operation, output: Output) -> object:
        return self._labelled(function(from_pandas(self._series)), output, self._series.index)

    def _map_pairs(self, function: Operation, output: Output, other: object) -> object:
        series = self._series
        if isinstance(other, pd.Series):
            series, other = aligned_pair(series, other)
        else:
            other = self._aligned(other)
        return self._labelled(function(from_pandas(series), to_column(other)), output, series.index)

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
        if output is Output.BOUNDS:
            names = [field.name for field in results.type]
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
        rows = read_rows(family, column, self._aligned(weights), reduction.dropna)
        results = reduction.column(build_groups(family, rows, self._groups()))
        return self._grouping.label(results, partial(to_pandas, reduction.output))

    def _merge(self) -> object:
        merged = merge_groups(read_sketches(from_pandas(self._series)), self._groups())
        return self._grouping.label(cells.encode(merged), SketchArray)


def to_pandas(output: Output, results: pa.Array) -> ExtensionArray | Array:
    if output is Output.SKETCH:
        return SketchArray(results)
    if output in (Output.HASH, Output.TEXT):
        dtype = pd.UInt64Dtype() if output is Output.HASH else pd.StringDtype("pyarrow")
        return cast(ExtensionArray, results.to_pandas(types_mapper=lambda kind: dtype).array)
    return np.array(results.to_numpy(zero_copy_only=False))  # Arrow's own view is read-only.
