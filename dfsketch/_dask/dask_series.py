"""`.sketch` on a Dask Series."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
from dask.dataframe.dask_expr._expr import are_co_aligned
from dask.delayed import Delayed

from dfsketch._aggregate.outputs import Sketched
from dfsketch._aggregate.partials import Partial
from dfsketch._aggregate.plans import Plan
from dfsketch._base.errors import counting_rows_in, warn
from dfsketch._dask.tree_reductions import A_PARTITION, empty_like, reduce_tree
from dfsketch._engine.merge import Fold
from dfsketch._frames.accessor_methods import GroupReductions, RowMethods
from dfsketch._frames.pandas import pandas_accessors as in_memory
from dfsketch._frames.pandas.pandas_rankings import ranking_frame
from dfsketch._frames.scalar_results import scalar_of
from dfsketch._inputs.columns import is_scalar, refuse_column_name
from dfsketch._objects.sketch import sketch_at
from dfsketch._operations.column_operations import Output, Reduction

_VALUES, _WEIGHTS = "values", "weights"


class SeriesAccessor(GroupReductions[Any, Any], RowMethods[Any, Any]):
    """Reductions give a `Delayed`."""

    def __init__(self, series: Any) -> None:
        self._series = series

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        frame = self._series.to_frame(_VALUES)
        plan, frame = plan_reduction(reduction, frame, weights, [], [_VALUES])
        finish = partial(_reduced_scalar, plan, reduction, values_dtype(self._series.dtype))
        return dask.delayed(finish)(reduce_tree(plan, frame))

    def _merge(self, fold: Fold) -> Any:
        total = reduce_tree(Plan.merging([], [_VALUES], fold), self._series.to_frame(_VALUES))
        return dask.delayed(_merged_scalar)(total)

    def _map(self, function: Callable[..., Any], output: Output) -> Any:
        apply = partial(_map_partition, function, output)
        return self._series.map_partitions(apply, meta=apply(empty_like(self._series)))

    def _map_rankings(self, function: Callable[..., Any], dtype: object) -> Any:
        return map_rankings(self._series, function, object if dtype is None else dtype)

    def _map_pairs(self, function: Callable[..., Any], output: Output, other: Any) -> Any:
        apply, sample = partial(_map_partition_pairs, function, output), empty_like(self._series)
        series, meta = self._series, apply(sample, sample)
        if isinstance(other, Delayed):  # One sketch, from a reduction.
            parts = [dask.delayed(apply)(part, other) for part in series.to_delayed()]
            with dask.config.set({"dataframe.convert-string": False}):
                return dd.from_delayed(parts, meta, series.divisions, verify_meta=False)
        if not isinstance(other, dd.Series):
            if not is_scalar(other) and series.npartitions > 1:
                series = series.repartition(npartitions=1)
                apply = partial(_with_checked_labels, apply)
            return series.map_partitions(partial(apply, other=other), meta=meta)
        if not _are_partitioned_alike(series, other):
            # Rows align by index, which only one partition can do for any two columns.
            pair = (side.repartition(npartitions=1).clear_divisions() for side in (series, other))
            (series, other), apply = pair, partial(_with_checked_labels, apply)
        return series.map_partitions(apply, other, meta=meta, align_dataframes=False)


def values_dtype(dtype: Any) -> object:
    """The dtype in which a column's values come back. Dask may not know all categories."""
    is_unsure = dd.utils.UNKNOWN_CATEGORIES in getattr(dtype, "categories", ())
    return "category" if is_unsure else dtype


def map_rankings(sketches: Any, function: Callable[..., Any], dtype: object) -> Any:
    apply = partial(_rank_partition, function, dtype)
    meta = apply(empty_like(sketches))
    meta = meta if isinstance(dtype, pd.CategoricalDtype) else dd.utils.clear_known_categories(meta)
    return sketches.map_partitions(apply, meta=meta, clear_divisions=True)


def _rank_partition(function: Callable[..., Any], dtype: object, series: Any) -> Any:
    with counting_rows_in(A_PARTITION):
        return in_memory.SeriesAccessor(series)._map_rankings(function, dtype)


def _are_partitioned_alike(series: Any, other: Any) -> bool:
    """Columns of one frame are, even where nothing is known of its index."""
    if series.divisions != other.divisions:
        return False
    return bool(series.known_divisions or are_co_aligned(series.expr, other.expr))


def _with_checked_labels(apply: Callable[..., Any], series: Any, other: Any) -> Any:
    if not all(side.index.is_unique for side in (series, other) if isinstance(side, pd.Series)):
        warn(
            "these columns are not of one Dask frame and their labels repeat, so rows may "
            "be paired wrongly; join the frames on their keys first"
        )
    return apply(series, other)


def plan_reduction(
    reduction: Reduction, frame: Any, weights: Any, keys: list[Hashable], values: list[Hashable]
) -> tuple[Plan, Any]:
    if weights is not None:
        refuse_column_name(weights)
        frame = frame.assign(**{_WEIGHTS: weights})
    options = reduction._replace(output=Output.SKETCH), None if weights is None else _WEIGHTS
    return Plan(keys, {name: Sketched([name], *options) for name in values}), frame


def _reduced_scalar(plan: Plan, reduction: Reduction, dtype: object, total: Partial) -> Any:
    total.seen.warn(plan)
    result = scalar_of(reduction, total.states[_VALUES].bodies)
    return ranking_frame(result, dtype) if reduction.output is Output.RANKING else result


def _merged_scalar(total: Partial) -> Any:
    return sketch_at(total.states[_VALUES], 0)


def _map_partition(function: Callable[..., Any], output: Output, series: Any) -> Any:
    with counting_rows_in(A_PARTITION):
        results: Any = in_memory.SeriesAccessor(series)._map(function, output)
    # Dask takes a column of objects for text.
    return results.astype(pd.ArrowDtype(pa.large_binary())) if output is Output.BYTES else results


def _map_partition_pairs(
    function: Callable[..., Any], output: Output, series: Any, other: Any
) -> Any:
    with counting_rows_in(A_PARTITION):
        return in_memory.SeriesAccessor(series)._map_pairs(function, output, other)
