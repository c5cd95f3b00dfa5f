"""`.sketch` on a Dask Series and on its group-by."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Expr

from dfsketch._dask.tables import empty_like, reduce_tree, run_lazily
from dfsketch._frames.accessor import Reductions, RowMethods
from dfsketch._frames.operations import Output, Reduction, to_counts
from dfsketch._frames.pandas import accessors as in_memory
from dfsketch._inputs.columns import is_scalar, refuse_column_name
from dfsketch._objects.sketch import sketch_at
from dfsketch._tables.batches import Batch
from dfsketch._tables.partials import Partial
from dfsketch._tables.plans import Aggregation, Measure, Plan, Rollup

_VALUES, _WEIGHTS = "values", "weights"


class SeriesAccessor(Reductions, RowMethods):
    """Reductions give a `Delayed`."""

    def __init__(self, series: Any) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        plan, frame = _plan_reduction(reduction, self._series.to_frame(_VALUES), weights, [])
        return dask.delayed(partial(_reduced_scalar, reduction))(reduce_tree(plan, frame))

    def _merge(self) -> Any:
        total = reduce_tree(Rollup([], [_VALUES]), self._series.to_frame(_VALUES))
        return dask.delayed(_merged_scalar)(total)

    def _map(self, function: Callable[..., Any], output: Output) -> Any:
        apply = partial(_map_partition, function, output)
        return self._series.map_partitions(apply, meta=apply(empty_like(self._series)))

    def _map_pairs(self, function: Callable[..., Any], output: Output, other: Any) -> Any:
        apply, sample = partial(_map_partition_pairs, function, output), empty_like(self._series)
        series, meta = self._series, apply(sample, sample)
        if not isinstance(other, dd.Series):
            series = series if is_scalar(other) else series.repartition(npartitions=1)
            return series.map_partitions(partial(apply, other=other), meta=meta)
        if not (series.known_divisions and series.divisions == other.divisions):
            # Rows align by index, which only one partition can do for any two columns.
            pair = (own.repartition(npartitions=1).clear_divisions() for own in (series, other))
            series, other = pair
        return series.map_partitions(apply, other, meta=meta)


class GroupByAccessor(Reductions):
    """Reductions give a Series of one partition, with a row for each group that occurs."""

    def __init__(self, groupby: Any) -> None:
        source, self._dropna = groupby.obj, groupby.dropna is not False
        self._name = source.name if source.ndim == 1 else groupby._slice
        keys = [new_collection(key) if isinstance(key, Expr) else key for key in groupby.by]
        self._key_names = [getattr(key, "name", key) for key in keys]
        self._keys: list[Hashable] = [f"key {position}" for position in range(len(keys))]
        # Selecting each column lazily would trip Dask's optimizer after `categorize`.
        label = partial(_label_columns, self._name, self._keys)
        samples = (empty_like(key) if isinstance(key, dd.Series) else key for key in keys)
        self._frame = source.map_partitions(label, *keys, meta=label(empty_like(source), *samples))

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        return self._run(
            *_plan_reduction(reduction, self._frame, weights, self._keys), reduction.output
        )

    def _merge(self) -> Any:
        return self._run(Rollup(self._keys, [_VALUES]), self._frame, Output.SKETCH)

    def _run(self, plan: Plan, frame: Any, output: Output) -> Any:
        table = run_lazily(plan, frame, output is not Output.SKETCH)
        shape = partial(_as_series, self._name, self._key_names, self._dropna, output)
        return table.map_partitions(shape, meta=shape(empty_like(table)), clear_divisions=True)


def _label_columns(name: Hashable, labels: list[Hashable], partition: Any, *keys: Any) -> Any:
    """The values and the keys, under names that cannot clash."""
    batch = Batch(partition.to_frame() if partition.ndim == 1 else partition)
    frame = (partition if partition.ndim == 1 else partition[name]).to_frame(_VALUES)
    for label, key in zip(labels, keys, strict=True):
        frame[label] = (key if isinstance(key, pd.Series | pd.Index) else batch.native(key)).array
    return frame


def _plan_reduction(
    reduction: Reduction, frame: Any, weights: Any, keys: list[Hashable]
) -> tuple[Plan, Any]:
    if weights is not None:
        refuse_column_name(weights)
        frame = frame.assign(**{_WEIGHTS: weights})
    weight_column = None if weights is None else _WEIGHTS
    measure = Measure([_VALUES], reduction.family, weight_column, reduction.dropna)
    return Aggregation(keys, {_VALUES: measure}), frame


def _reduced_scalar(reduction: Reduction, total: Partial) -> Any:
    return reduction.scalar(total.states[_VALUES].bodies)


def _merged_scalar(total: Partial) -> Any:
    return sketch_at(total.states[_VALUES], 0)


def _map_partition(function: Callable[..., Any], output: Output, series: Any) -> Any:
    return in_memory.SeriesAccessor(series)._map(function, output)


def _map_partition_pairs(
    function: Callable[..., Any], output: Output, series: Any, other: Any
) -> Any:
    return in_memory.SeriesAccessor(series)._map_pairs(function, output, other)


def _as_series(
    name: Hashable, key_names: list[Hashable], dropna: bool, output: Output, table: Any
) -> Any:
    keys = list(table.columns[:-1])
    series = (table.dropna(subset=keys) if dropna else table).set_index(keys)[_VALUES]
    if output is Output.COUNT:
        series = pd.Series(to_counts(series.to_numpy()), series.index)
    return series.rename(name).rename_axis(key_names)
