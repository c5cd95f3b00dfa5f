"""Plans as lazy tree reductions. Only keys and sketches move between workers."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd

from dfsketch._tables import partials
from dfsketch._tables.batches import Batch, Needs
from dfsketch._tables.partials import Partial
from dfsketch._tables.plans import Plan, Rollup
from dfsketch._tables.results import to_table

_FAN_IN = 8


def run_lazily(plan: Plan, frame: Any, estimate: bool) -> Any:
    if isinstance(plan, Rollup) and plan.columns is None:
        plan = Rollup(plan.keys, _find_sketch_columns(frame, plan.keys))
    finish = partial(_finish, plan, estimate)
    meta = finish(partials.of_batch(plan, Batch(empty_like(frame)))).iloc[:0]
    table = dask.delayed(finish)(reduce_tree(plan, frame))
    # Dask would otherwise retype the keys, and sketches with them.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(
            [table], meta=dd.utils.clear_known_categories(meta), verify_meta=False
        )


def reduce_tree(plan: Plan, frame: Any) -> Any:
    """The delayed `Partial` of all partitions."""
    needed = Needs(plan.needs.names).choose(_names_in(empty_like(frame)), ())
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


def _finish(plan: Plan, estimate: bool, total: Partial) -> Any:
    """Keys take the dtypes of the partitions themselves, which Dask's metadata may misstate."""
    return to_table(plan.keys, partials.finish(plan, total), estimate, "pandas")


def _names_in(sample: Any) -> list[Hashable]:
    return [*sample.columns, *(name for name in sample.index.names if name not in sample.columns)]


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
