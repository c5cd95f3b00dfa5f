"""`.sketch` on a Dask Series and on its group-by."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Expr, are_co_aligned

from dfsketch._base.errors import warn
from dfsketch._base.spans import Spans
from dfsketch._dask.tables import empty_like, reduce_tree, run_lazily
from dfsketch._frames.accessor import Reductions, RowMethods
from dfsketch._frames.operations import Output, Reduction, to_counts
from dfsketch._frames.pandas import accessors as in_memory
from dfsketch._frames.pandas.alignment import aligned_to
from dfsketch._inputs.columns import is_scalar, refuse_column_name
from dfsketch._objects.sketch import sketch_at
from dfsketch._tables.batches import Batch
from dfsketch._tables.partials import Partial, warn_of_drift
from dfsketch._tables.plans import Aggregation, Measure, Plan, Rollup

_VALUES, _WEIGHTS = "values", "weights"


class SeriesAccessor(Reductions, RowMethods):
    """Reductions give a `Delayed`."""

    def __init__(self, series: Any) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        plan, frame = _plan_reduction(reduction, self._series.to_frame(_VALUES), weights, [])
        return dask.delayed(partial(_reduced_scalar, plan, reduction))(reduce_tree(plan, frame))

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
            if not is_scalar(other) and series.npartitions > 1:
                series = series.repartition(npartitions=1)
                apply = partial(_with_checked_labels, apply)
            return series.map_partitions(partial(apply, other=other), meta=meta)
        if not _are_partitioned_alike(series, other):
            # Rows align by index, which only one partition can do for any two columns.
            pair = (own.repartition(npartitions=1).clear_divisions() for own in (series, other))
            (series, other), apply = pair, partial(_with_checked_labels, apply)
        return series.map_partitions(apply, other, meta=meta, align_dataframes=False)


class GroupByAccessor(Reductions):
    """Reductions give a sorted Series of one partition."""

    def __init__(self, groupby: Any) -> None:
        source = groupby.obj
        self._options = {"dropna": groupby.dropna is not False, "observed": groupby.observed}
        self._name = source.name if source.ndim == 1 else groupby._slice
        keys = [new_collection(key) if isinstance(key, Expr) else key for key in groupby.by]
        self._keys: list[Hashable] = [f"key {position}" for position in range(len(keys))]
        # Selecting each column lazily would trip Dask's optimizer after `categorize`.
        label = partial(_label_columns, self._name, self._keys)
        samples = [empty_like(key) if dask.is_dask_collection(key) else key for key in keys]
        self._key_names = [_key_name(empty_like(source), key) for key in samples]
        self._frame = source.map_partitions(label, *keys, meta=label(empty_like(source), *samples))

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        plan, frame = _plan_reduction(reduction, self._frame, weights, self._keys)
        return self._run(plan, frame, reduction.output, reduction.scalar(Spans.empty(1)))

    def _merge(self) -> Any:
        return self._run(Rollup(self._keys, [_VALUES]), self._frame, Output.SKETCH, None)

    def _run(self, plan: Plan, frame: Any, output: Output, of_no_rows: Any) -> Any:
        table = run_lazily(plan, frame, output is not Output.SKETCH)
        shape = partial(_as_series, self._name, self._key_names, self._options, output, of_no_rows)
        meta = shape(empty_like(table)).iloc[:0]
        return table.map_partitions(shape, meta=meta, clear_divisions=True)


def _are_partitioned_alike(series: Any, other: Any) -> bool:
    """Columns of one frame are, even where nothing is known of its index."""
    if series.divisions != other.divisions:
        return False
    return bool(series.known_divisions or are_co_aligned(series.expr, other.expr))


def _with_checked_labels(apply: Callable[..., Any], series: Any, other: Any) -> Any:
    if not all(own.index.is_unique for own in (series, other) if isinstance(own, pd.Series)):
        warn(
            "these columns are not of one Dask frame and their labels repeat, so rows may "
            "be paired wrongly; join the frames on their keys first"
        )
    return apply(series, other)


def _key_name(sample: Any, key: Any) -> Hashable:
    name: Hashable = sample.index.name if callable(key) else getattr(key, "name", key)
    return name


def _label_columns(name: Hashable, labels: list[Hashable], partition: Any, *keys: Any) -> Any:
    """The values and the keys, under names that cannot clash."""
    frame = (partition if partition.ndim == 1 else partition[name]).to_frame(_VALUES)
    for label, key in zip(labels, keys, strict=True):
        frame[label] = _key_values(partition, key).array
    return frame


def _key_values(partition: Any, key: Any) -> Any:
    if isinstance(key, pd.Series):
        return aligned_to(partition.index, key)
    if isinstance(key, pd.Index):
        return key.to_flat_index()
    if callable(key):
        return partition.index.map(key).to_flat_index()
    return Batch(partition.to_frame()[[]] if partition.ndim == 1 else partition).native(key)


def _plan_reduction(
    reduction: Reduction, frame: Any, weights: Any, keys: list[Hashable]
) -> tuple[Plan, Any]:
    if weights is not None:
        refuse_column_name(weights)
        frame = frame.assign(**{_WEIGHTS: weights})
    weight_column = None if weights is None else _WEIGHTS
    measure = Measure([_VALUES], reduction.family, weight_column, reduction.dropna)
    return Aggregation(keys, {_VALUES: measure}), frame


def _reduced_scalar(plan: Plan, reduction: Reduction, total: Partial) -> Any:
    warn_of_drift(plan, total)
    return reduction.scalar(total.states[_VALUES].bodies)


def _merged_scalar(total: Partial) -> Any:
    return sketch_at(total.states[_VALUES], 0)


def _map_partition(function: Callable[..., Any], output: Output, series: Any) -> Any:
    results = in_memory.SeriesAccessor(series)._map(function, output)
    # Dask takes a column of objects for text.
    return results.astype(pd.ArrowDtype(pa.large_binary())) if output is Output.BYTES else results


def _map_partition_pairs(
    function: Callable[..., Any], output: Output, series: Any, other: Any
) -> Any:
    return in_memory.SeriesAccessor(series)._map_pairs(function, output, other)


def _as_series(
    name: Hashable,
    key_names: list[Hashable],
    options: dict[str, bool],
    output: Output,
    of_no_rows: Any,
    table: Any,
) -> Any:
    """pandas itself drops the missing keys and adds the unobserved categories."""
    keys = [table[key] for key in table.columns[:-1]]
    rows = pd.Series(np.arange(len(table)), table.index).groupby(keys, **options).first()
    positions = rows.fillna(-1).to_numpy(np.int64)
    values = table[_VALUES].array.take(positions, allow_fill=True, fill_value=of_no_rows)
    values = values if output is Output.SKETCH else np.array(values, np.float64)
    values = to_counts(values) if output is Output.COUNT else values
    return pd.Series(values, rows.index.set_names(key_names), name=name)
