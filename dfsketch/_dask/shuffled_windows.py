"""Windows within groups: rows go to the task that owns their group, and results come back."""

from collections.abc import Hashable
from functools import partial
from typing import Any, cast

import dask
import numpy as np
import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Blockwise

from dfsketch._dask.tree_reductions import empty_like, from_delayed, shares_of
from dfsketch._frames.pandas.pandas_accessors import GroupByAccessor, SeriesAccessor
from dfsketch._inputs.key_columns import to_key
from dfsketch._operations.window_columns import Window, require_times

VALUES, TIMES = "values 0", "times"
_PARTITION, _ROW = "partition", "row"
_MAX_SHARES = 32


class _RowForRow(Blockwise):  # type: ignore[misc]
    """Partitions that match another frame's. Dask passes over scalars when it asks what aligns."""

    _parameters = ("frame",)
    ndim = 0

    @staticmethod
    def operation(partition: Any) -> Any:
        return partition


def window_in_groups(
    frame: Any,
    keys: list[Hashable],
    dropna: bool,
    window: Window,
    level: str | None,
    name: Hashable,
) -> Any:
    """The times are the frame's column `TIMES` if it has one, or else a level of its index."""
    count, meta = min(frame.npartitions, _MAX_SHARES), pd.Series(dtype="dfsketch")
    split = dask.delayed(partial(_split, keys, window, level, count), nout=count)
    inputs = frame.npartitions
    merge = dask.delayed(partial(_merge, keys, dropna, window, inputs), nout=inputs)
    shares = zip(*map(split, frame.to_delayed(), range(frame.npartitions)), strict=True)
    returns = zip(*(merge(*share) for share in shares), strict=True)
    results = from_delayed([dask.delayed(_in_order)(*own) for own in returns], meta)
    aligned = new_collection(_RowForRow(results.expr))
    label = partial(_labelled, name)
    meta = label(empty_like(frame), meta)
    return frame.map_partitions(label, aligned, meta=meta, align_dataframes=False)


def _split(
    keys: list[Hashable], window: Window, level: str | None, count: int, rows: Any, number: int
) -> list[Any]:
    if window.duration is not None and TIMES not in rows:
        rows = rows.assign(**{TIMES: require_times(SeriesAccessor(rows[VALUES])._times(level))})
    rows = rows.reset_index(drop=True).assign(**{_PARTITION: number, _ROW: np.arange(len(rows))})
    return [rows.take(own) for own in shares_of([to_key(rows[key]) for key in keys], count)]


def _merge(
    keys: list[Hashable],
    dropna: bool,
    window: Window,
    count: int,
    *parts: Any,
) -> list[Any]:
    rows = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if window.duration is not None:  # Partitions are seldom in order of time.
        rows = rows.sort_values(TIMES, kind="stable")
    grouped = GroupByAccessor(rows.groupby(keys, dropna=dropna, observed=True)[VALUES])
    merged = cast("pd.Series[Any]", grouped._window(window, rows.get(TIMES))).set_axis(rows[_ROW])
    return [merged[rows[_PARTITION].to_numpy() == number] for number in range(count)]


def _in_order(*parts: Any) -> Any:
    return pd.concat(parts).sort_index()


def _labelled(name: Hashable, rows: Any, results: Any) -> Any:
    return results.set_axis(rows.index).rename(name)
