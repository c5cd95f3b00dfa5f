"""Windows within groups: rows go to the task that owns their group, and results come back."""

import functools
from collections.abc import Hashable
from functools import partial
from operator import itemgetter
from typing import Any, cast

import numpy as np
import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._cumulative import CumulativeAggregations

from dfsketch._base.errors import counting_rows_in
from dfsketch._dask.tree_reductions import shares_of
from dfsketch._frames.pandas.pandas_accessors import GroupByAccessor, SeriesAccessor
from dfsketch._inputs.key_columns import to_key
from dfsketch._operations.window_columns import Window, require_times

VALUES, TIMES = "values 0", "times"
_PARTITION, _ROW = "partition", "row"
_MAX_SHARES = 32
_STEPS = ("split", "sent", "merged", "back")


class _GroupWindows(CumulativeAggregations):  # type: ignore[misc]
    """Dask knows that a cumulative result matches its frame row for row, whatever the labels.

    Tasks are made last, since the optimizer may still join the frame's partitions.
    """

    _parameters = ("frame", "keys", "dropna", "window", "level", "label")

    @functools.cached_property
    def _meta(self) -> Any:
        return _in_order(self.label, self.frame._meta, pd.Series(dtype="dfsketch"))

    def _lower(self) -> None:
        return None

    def _simplify_up(self, parent: Any, dependents: Any) -> None:
        return None

    def _layer(self) -> dict[Hashable, Any]:
        inputs, rows = range(self.frame.npartitions), self.frame._name
        shares = range(min(len(inputs), _MAX_SHARES))
        keys, window = list(self.operand("keys")), self.window
        split, sent, merged, back = (f"{step}-{self._name}" for step in _STEPS)
        merge = partial(_merge, keys, self.operand("dropna"), window, len(inputs))
        tasks: dict[Hashable, Any] = {}
        for at in inputs:
            divide = partial(_split, keys, window, self.level, len(shares), at)
            tasks[split, at] = divide, (rows, at)
            returned = ((back, share, at) for share in shares)
            tasks[self._name, at] = partial(_in_order, self.label), (rows, at), *returned
        for share in shares:
            tasks[merged, share] = merge, *((sent, at, share) for at in inputs)
            for at in inputs:
                tasks[sent, at, share] = itemgetter(share), (split, at)
                tasks[back, share, at] = itemgetter(at), (merged, share)
        return tasks


def window_in_groups(
    frame: Any,
    keys: list[Hashable],
    dropna: bool,
    window: Window,
    level: str | None,
    name: Hashable,
) -> Any:
    """The times are the frame's column `TIMES` if it has one, or else a level of its index."""
    return new_collection(_GroupWindows(frame.expr, keys, dropna, window, level, name))


def _split(
    keys: list[Hashable], window: Window, level: str | None, count: int, number: int, rows: Any
) -> list[Any]:
    if window.duration is not None and TIMES not in rows:
        rows = rows.assign(**{TIMES: require_times(SeriesAccessor(rows[VALUES])._times(level))})
    rows = rows.reset_index(drop=True).assign(**{_PARTITION: number, _ROW: np.arange(len(rows))})
    return [rows.take(share) for share in shares_of([to_key(rows[key]) for key in keys], count)]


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
    with counting_rows_in("a batch of shuffled groups, and not the source"):
        merged = cast("pd.Series[Any]", grouped._window(window, rows.get(TIMES)))
    merged = merged.set_axis(rows[_ROW])
    return [merged[rows[_PARTITION].to_numpy() == number] for number in range(count)]


def _in_order(name: Hashable, rows: Any, *results: Any) -> Any:
    return pd.concat(results).sort_index().set_axis(rows.index).rename(name)
