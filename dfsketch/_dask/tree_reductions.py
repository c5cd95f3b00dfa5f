"""Plans as lazy tree reductions. Only keys and sketches move between workers."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._aggregate import partials
from dfsketch._aggregate.execution import collect
from dfsketch._aggregate.outputs import Merged
from dfsketch._aggregate.partials import Partial, to_table
from dfsketch._aggregate.periods import without_zone
from dfsketch._aggregate.plans import Plan
from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import Array, rows_by_label
from dfsketch._base.arrow import Column, as_column, zone_of
from dfsketch._base.errors import counting_rows_in
from dfsketch._hashing.values import ValueHasher
from dfsketch._inputs.columns import rows_of
from dfsketch._inputs.key_columns import to_key
from dfsketch._sources.frames import Frame
from dfsketch._sources.scan import Scan
from dfsketch._values.common_types import unify_types

A_PARTITION = "one batch of the source, a partition of Dask's"
_FAN_IN = 8


def partition_count(split_out: object, frame: Any) -> int:
    """As in Dask, True keeps the number of partitions."""
    return (
        int(frame.npartitions)
        if split_out is True
        else whole_number("split_out", split_out, 1, 2**31)
    )


def run_lazily(plan: Plan, frame: Any, estimate: bool, split_out: int = 1) -> Any:
    plan = completed(plan, frame)
    outputs = 1 if split_out is True and not plan.keys else partition_count(split_out, frame)
    if outputs > 1 and not plan.keys:
        raise ValueError("split_out needs keys: without them the result is one row")
    # Keys take the dtypes of the partitions themselves, which Dask's metadata may misstate.
    finish = partial(
        to_table,
        plan,
        estimate=estimate,
        source="pandas",
        library=None,
        nullable=_nullable_extremes(plan, frame),
    )
    meta = cast(pd.DataFrame, finish(_collect(plan, empty_like(frame)))).iloc[:0]
    parts = _collect_all(plan, frame)
    all_times = None
    if outputs > 1:
        if plan.window:
            ends = [dask.delayed(partial(_first_and_last_time, plan))(part) for part in parts]
            all_times = dask.delayed(_united_times)(*ends)
        split = dask.delayed(partial(_split, plan), nout=outputs)
        shares: list[Any] = list(zip(*(split(part, outputs) for part in parts), strict=True))
    else:
        shares = [parts]
    tables = [
        dask.delayed(finish)(_combine_all(plan, share), all_times=all_times) for share in shares
    ]
    meta = dd.utils.clear_known_categories(meta)
    # Dask would otherwise retype the keys, and sketches with them.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(tables, meta=meta, verify_meta=False)


def reduce_tree(plan: Plan, frame: Any) -> Any:
    """The delayed `Partial` of all partitions."""
    return _combine_all(plan, _collect_all(plan, frame))


def shares_of(keys: list[Column], count: int) -> list[Array]:
    """The rows of each share. Keys that are equal share, whatever their dtypes."""
    owners = ValueHasher(0, dropna=False).hash_column(rows_of(keys)).hashes % np.uint64(count)
    rows = dict(rows_by_label(owners.astype(np.int64)))
    return [rows.get(share, np.empty(0, np.int64)) for share in range(count)]


def empty_like(collection: Any) -> Any:
    """An empty pandas object with the collection's dtypes."""
    return dd.utils.make_meta(collection)


def _nullable_extremes(plan: Plan, frame: Any) -> list[Hashable]:
    """Those that some group may lack, which their dtype must allow in every partition."""
    sample = Frame(empty_like(frame))
    return [
        name
        for name, exact in plan.exact.items()
        if exact.is_extreme
        and (
            exact.where
            or plan.window
            or not isinstance(sample.column(exact.column).dtype, np.dtype)
        )
    ]


def completed(plan: Plan, frame: Any) -> Plan:
    """The plan with what all partitions must agree on: the zones, and the columns to merge."""
    sample = Frame(empty_like(frame))
    kinds = {name: to_key(sample.column(name)).type for name in plan.every}
    for name, kind in kinds.items():
        if plan.time_zone and pa.types.is_temporal(kind) and not zone_of(kind):
            raise without_zone(name, kind)
    outputs = plan.outputs or {
        name: Merged(name) for name in _find_sketch_columns(frame, plan.keys)
    }
    return replace(plan, outputs=outputs, zones={name: zone_of(kinds[name]) for name in kinds})


def _collect_all(plan: Plan, frame: Any) -> list[Any]:
    needed = plan.needs.choose(_names_in(empty_like(frame)), ())
    partitions = frame[[name for name in needed if name in frame.columns]].to_delayed()
    collect_one = dask.delayed(partial(_collect, plan))
    return [collect_one(partition, number) for number, partition in enumerate(partitions)]


def _combine_all(plan: Plan, parts: Sequence[Any]) -> Any:
    combine = dask.delayed(partial(_combine, plan))
    while len(parts) > 1:
        parts = [combine(*parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
    return parts[0]


def _collect(plan: Plan, partition: Any, number: int = 0) -> Partial:
    with counting_rows_in(f"one batch of the source, Dask's partition {number}"):
        return collect(plan, partition, Scan(plan.needs))


def _combine(plan: Plan, *parts: Partial) -> Partial:
    return _compact(partials.combine(plan, parts))


def _split(plan: Plan, part: Partial, count: int) -> list[Partial]:
    """All periods of a window's series go to one share."""
    named = zip(plan.result_keys, part.keys, strict=True)
    keys = [as_column(key) for name, key in named if not plan.has_window_on(name)]
    shares = shares_of(keys or [as_column(pa.nulls(part.groups))], count)
    return [_compact(part.take(rows)) for rows in shares]


def _first_and_last_time(plan: Plan, part: Partial) -> pa.Array:
    times = part.keys[plan.keys.index(plan.window and plan.window.key)].drop_null()
    return pa.array(pc.min_max(times).values(), times.type) if len(times) else times


def _united_times(*ends: pa.Array) -> pa.Array:
    return unify_types("the window's key", ends).combine_chunks()


def _compact(part: Partial) -> Partial:
    """A copy that keeps no other memory alive, so that a worker frees what it spills."""
    states = {
        name: replace(state, bodies=state.bodies.copy()) for name, state in part.states.items()
    }
    return part._replace(states=states)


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
        verdict = Frame(present.partitions[position].head(1)).holds_sketches(name)
        if verdict is not None:
            return verdict
    return False
