"""`.sketch` on a Dask group-by."""

import copy
import functools
import inspect
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Expr
from dask.dataframe.dask_expr._reductions import Aggregate

from dfsketch._aggregate.plans import Plan
from dfsketch._base.spans import Spans
from dfsketch._dask.dask_series import map_rankings, plan_reduction, values_dtype
from dfsketch._dask.shuffled_windows import TIMES, window_in_groups
from dfsketch._dask.tree_reductions import empty_like, partition_count, run_lazily
from dfsketch._engine.merge import Fold
from dfsketch._frames.accessor_methods import GroupReductions, Operation, Windows
from dfsketch._frames.pandas.alignment import aligned_to
from dfsketch._frames.pandas.pandas_rankings import ranking_cells
from dfsketch._frames.reduction_methods import REDUCTIONS, Reductions
from dfsketch._frames.scalar_results import scalar_of
from dfsketch._inputs.pandas_series import from_pandas
from dfsketch._operations.column_operations import Output, Reduction, to_counts, top_values
from dfsketch._operations.window_columns import Window
from dfsketch._sources.frames import Frame

_SPLIT_OUT_HELP = (
    "\n\nsplit_out: The number of partitions of the result, each sorted by itself. "
    "True gives as many as the source has."
)


class FrameGroupByAccessor(GroupReductions[Any, Any]):
    """Reductions of each column. They are lazy, and give `split_out` sorted partitions."""

    def __init__(self, groupby: Any) -> None:
        self._groupby, self._source, self._split_out = groupby, groupby.obj, 1
        self._options = {"dropna": groupby.dropna is not False, "observed": groupby.observed}
        keys = [new_collection(key) if isinstance(key, Expr) else key for key in groupby.by]
        sample = empty_like(self._source)
        self._names = self._selected(sample, groupby._slice, keys)
        self._values: list[Hashable] = [f"values {n}" for n in range(len(self._names))]
        self._keys: list[Hashable] = [f"key {position}" for position in range(len(keys))]
        columns = dict(zip(self._values, self._names, strict=True))
        # Selecting each column lazily would trip Dask's optimizer after `categorize`.
        label = partial(_label_columns, columns, self._keys)
        samples = [empty_like(key) if dask.is_dask_collection(key) else key for key in keys]
        self._key_names = [_key_name(sample, key) for key in samples]
        self._frame = self._source.map_partitions(label, *keys, meta=label(sample, *samples))

    def _selected(self, sample: Any, selection: Any, keys: list[Any]) -> list[Hashable]:
        if selection is not None:
            return list(selection)
        return [name for name in sample if not any(k == name for k in keys if np.isscalar(k))]

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        if reduction.output is Output.RANKING:
            sketches = self._reduce(reduction._replace(output=Output.SKETCH), weights)
            return self._rank(sketches, partial(top_values, reduction.k))
        plan, frame = plan_reduction(reduction, self._frame, weights, self._keys, self._values)
        return self._run(plan, frame, reduction.output, scalar_of(reduction, Spans.empty(1)))

    def _rank(self, sketches: Any, rank: Operation) -> Any:
        apply = partial(_ranking_cells, rank)
        return sketches.map_partitions(apply, meta=apply(empty_like(sketches)))

    def _merge(self, fold: Fold) -> Any:
        plan = Plan.merging(self._keys, self._values, fold)
        return self._run(plan, self._frame, Output.SKETCH, None)

    def _run(self, plan: Plan, frame: Any, output: Output, of_no_rows: Any) -> Any:
        has_categories = any(frame.dtypes[key] == "category" for key in self._keys)
        outputs = partition_count(self._split_out, frame)
        if outputs > 1 and has_categories and not self._options["observed"]:
            raise ValueError("split_out gives only the groups that occur; pass observed=True")
        table = run_lazily(plan, frame, output is not Output.SKETCH, outputs)
        table = self._partitioned_like_dasks(table) if outputs > 1 else table
        shape = partial(_with_keys_as_index, self._key_names, self._options, output, of_no_rows)
        shape = partial(_named, self._names, isinstance(self, GroupByAccessor), shape)
        meta = shape(empty_like(table)).iloc[:0]
        return table.map_partitions(shape, meta=meta, clear_divisions=True)

    def _partitioned_like_dasks(self, table: Any) -> Any:
        """Dask pairs two results of one `split_out` partition by partition, without a check.

        Its hash of a key depends on the dtype, so it can only place keys that are united already.
        """
        twin = self._groupby.count(split_out=self._split_out).optimize(fuse=False)
        shuffled = next(twin.expr.find_operations(Aggregate), twin).npartitions
        dtypes = {key: self._frame.dtypes[key] for key in self._keys}
        known = {
            key: dtype
            for key, dtype in dtypes.items()
            if values_dtype(dtype) is dtype and dtype == "category"
        }
        placed = table.astype(known).shuffle(
            self._keys, npartitions=shuffled, shuffle_method="tasks"
        )
        return placed.repartition(npartitions=table.npartitions)


class GroupByAccessor(FrameGroupByAccessor, Windows[Any]):
    """Reductions are lazy, and give `split_out` sorted partitions.

    Windows keep the partitions. Their `by` is a Dask Series, or the name of an index level, and
    need not be sorted.
    """

    def _selected(self, sample: Any, selection: Any, keys: list[Any]) -> list[Hashable]:
        return [sample.name if sample.ndim == 1 else selection]

    def _rank(self, sketches: Any, rank: Operation) -> Any:
        return map_rankings(sketches, rank, values_dtype(self._frame.dtypes[self._values[0]]))

    def _window(self, window: Window, by: Any) -> Any:
        frame, source = self._frame, self._source
        if dask.is_dask_collection(by):
            frame, by = frame.assign(**{TIMES: by}), None
        elif by is not None and by not in empty_like(source).index.names:
            raise KeyError(f"by={by!r} is no Dask Series, and no index level's name")
        dropna = self._options["dropna"]
        return window_in_groups(frame, self._keys, dropna, window, by, self._names[0])


def _taking_split_out(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Any, *arguments: Any, split_out: int = 1, **options: Any) -> Any:
        accessor = copy.copy(self)
        accessor._split_out = split_out
        return method(accessor, *arguments, **options)

    signature = inspect.signature(method)
    added = inspect.signature(call, follow_wrapped=False).parameters["split_out"]
    call.__signature__ = signature.replace(parameters=[*signature.parameters.values(), added])  # type: ignore[attr-defined]
    call.__doc__ = f"{inspect.getdoc(method)}{_SPLIT_OUT_HELP}"
    return call


for _name in REDUCTIONS:
    setattr(FrameGroupByAccessor, _name, _taking_split_out(getattr(Reductions, _name)))


def _ranking_cells(rank: Operation, sketches: Any) -> Any:
    cells = [ranking_cells(rank(from_pandas(column))) for _, column in sketches.items()]
    return pd.DataFrame(dict(enumerate(cells)), sketches.index).set_axis(sketches.columns, axis=1)


def _key_name(sample: Any, key: Any) -> Hashable:
    name: Hashable = sample.index.name if callable(key) else getattr(key, "name", key)
    return name


def _label_columns(
    names: dict[Hashable, Hashable], labels: list[Hashable], partition: Any, *keys: Any
) -> Any:
    """The values and the keys, under names that cannot clash."""
    frame = partition.to_frame() if partition.ndim == 1 else partition[list(names.values())]
    frame = frame.set_axis(list(names), axis=1)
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
    return Frame(partition.to_frame()[[]] if partition.ndim == 1 else partition).column(key)


def _with_keys_as_index(
    key_names: list[Hashable], options: dict[str, bool], output: Output, of_no_rows: Any, table: Any
) -> Any:
    """pandas itself drops the missing keys and adds the unobserved categories."""
    keys = [table[key] for key in table.columns[: len(key_names)]]
    rows = pd.Series(np.arange(len(table)), table.index).groupby(keys, **options).first()
    positions, columns = rows.fillna(-1).to_numpy(np.int64), {}
    for name in table.columns[len(key_names) :]:
        values = table[name].array.take(positions, allow_fill=True, fill_value=of_no_rows)
        values = values if output is Output.SKETCH else np.array(values, np.float64)
        columns[name] = to_counts(values) if output is Output.COUNT else values
    return pd.DataFrame(columns, rows.index.set_names(key_names))


def _named(names: list[Hashable], is_series: bool, shape: Callable[[Any], Any], table: Any) -> Any:
    frame = shape(table)
    return frame.iloc[:, 0].rename(names[0]) if is_series else frame.set_axis(names, axis=1)
