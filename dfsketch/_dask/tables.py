"""Plans as lazy tree reductions. Only keys and sketches move between workers."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from dfsketch._tables import partials
from dfsketch._tables.batches import Batch, Needs
from dfsketch._tables.partials import Partial
from dfsketch._tables.plans import Plan, Rollup
from dfsketch._tables.results import to_table

_FAN_IN = 8


def run_lazily(plan: Plan, frame: Any, estimate: bool) -> Any:
    if isinstance(plan, Rollup) and plan.columns is None:
        plan = Rollup(plan.keys, _find_sketch_columns(frame, plan.keys))
    sample = Batch(empty_like(frame))
    dtypes = [_open_categories(sample.native(name).dtype) for name in plan.keys]
    finish = partial(_finish, plan, estimate, dtypes)
    meta = finish(partials.of_batch(plan, sample)).iloc[:0]
    table = dask.delayed(finish)(reduce_tree(plan, frame))
    # Dask would otherwise retype the keys, and sketches with them.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(
            [table], meta=dd.utils.clear_known_categories(meta), verify_meta=False
        )


def reduce_tree(plan: Plan, frame: Any) -> Any:
    """The delayed `Partial` of all partitions."""
    needed = Needs(plan.needs.names).choose([*frame.columns, frame.index.name], ())
    partitions = frame[[name for name in needed if name in frame.columns]].to_delayed()
    collect, combine = dask.delayed(partial(_collect, plan)), dask.delayed(partial(_combine, plan))
    parts = [collect(partition) for partition in partitions]
    while len(parts) > 1:
        parts = [
            combine(*parts[start : start + _FAN_IN]) for start in range(0, len(parts), _FAN_IN)
        ]
    return parts[0]


def empty_like(collection: Any) -> Any:
    """An empty pandas object with the collection's dtypes."""
    return dd.utils.make_meta(collection)


def _collect(plan: Plan, partition: Any) -> Partial:
    return partials.of_batch(plan, Batch(partition))


def _combine(plan: Plan, *parts: Partial) -> Partial:
    return partials.combine(plan, parts)


def _finish(plan: Plan, estimate: bool, dtypes: list[Any], total: Partial) -> Any:
    # A NumPy integer key may have turned out to have missing values.
    dtypes = [
        None
        if key.null_count and not isinstance(dtype, pd.api.extensions.ExtensionDtype)
        else dtype
        for key, dtype in zip(total.keys, dtypes, strict=True)
    ]
    return to_table(plan.keys, partials.finish(plan, total), estimate, "pandas", dtypes)


def _open_categories(dtype: Any) -> Any:
    is_unknown = (
        isinstance(dtype, pd.CategoricalDtype) and dd.utils.UNKNOWN_CATEGORIES in dtype.categories
    )
    return pd.CategoricalDtype() if is_unknown else dtype


def _find_sketch_columns(frame: Any, keys: list[Hashable]) -> list[Hashable]:
    """The result's columns must be known now, so plain binary columns are peeked at."""
    found = [name for name in frame.columns if name not in keys and _holds_sketches(frame[[name]])]
    if not found:
        raise ValueError("no column holds sketches; build them with aggregate()")
    return found


def _holds_sketches(frame: Any) -> bool:
    name, dtype = frame.columns[0], str(frame.dtypes.iloc[0])
    if dtype != "object" and "binary" not in dtype:
        return dtype == "dfsketch"
    present = frame.dropna()
    for position in range(frame.npartitions):
        verdict = Batch(present.partitions[position].head(1)).holds_sketches(name)
        if verdict is not None:
            return verdict
    return False
