"""Our names in a Dask group-by's `agg`, and the `sum` of a column of sketches."""

import functools
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import dask.dataframe.groupby
import pandas as pd

from dfsketch._frames.pandas.pandas_rankings import ranking_cells
from dfsketch._inputs.pandas_series import from_pandas
from dfsketch._operations.column_operations import to_counts, top_values

_TOP_VALUES = 10  # As `top` gives by default.


def _estimates(sketches: Any) -> Any:
    return sketches.sketch.estimate().fillna(0.0)


def _counts(sketches: Any) -> Any:
    return pd.Series(to_counts(_estimates(sketches).to_numpy()), sketches.index)


def _rankings(sketches: Any) -> Any:
    return pd.Series(ranking_cells(top_values(_TOP_VALUES, from_pandas(sketches))), sketches.index)


def _reduce(method: str, groupby: Any) -> Any:
    return getattr(groupby.sketch, method)()


def _aggregation(name: str, method: str, finish: Callable[[Any], Any] | None = None) -> Any:
    """`method` reduces each partition to sketches, which merge, and `finish` reads those."""
    return dd.Aggregation(name, partial(_reduce, method), partial(_reduce, "merge"), finish)


_FINISHES = {"distinct": _counts, "f2": _estimates, "morris": _counts, "top": _rankings}
_AGGREGATIONS = {"sketch.merge": _aggregation("sketch.merge", "merge")}
for _name, _finish in _FINISHES.items():
    for _label, _last_step in ((f"sketch.{_name}", _finish), (f"sketch.{_name}_sketch", None)):
        _AGGREGATIONS[_label] = _aggregation(_label, f"{_name}_sketch", _last_step)


def add_names_to_agg() -> None:
    """Dask has a fixed list of names, in the function that this wraps."""
    module = dask.dataframe.groupby
    build = inspect.unwrap(module._build_agg_args_single)

    @functools.wraps(build)
    def build_with_our_names(column: object, func: object, *arguments: object) -> Any:
        return build(column, _AGGREGATIONS.get(func, func), *arguments)  # type: ignore[call-overload]

    module._build_agg_args_single = build_with_our_names


class SumOrMerge:
    """Stands for `Series.sum`. Unless the column holds sketches, it gives Dask's own method."""

    def __init__(self, dasks: Callable[..., Any]) -> None:
        self._dasks = dasks

    def __get__(self, series: Any, owner: type) -> Callable[..., Any]:
        if series is not None and str(series.dtype) == "dfsketch":
            return partial(_sum_of_sketches, series)
        return self._dasks.__get__(series, owner)  # type: ignore[no-any-return]


def _sum_of_sketches(
    series: Any,
    axis: object = 0,
    skipna: bool = True,
    numeric_only: bool = False,
    min_count: int = 0,
    split_every: object = False,
) -> Any:
    """A `Delayed`, as the accessor's reductions give."""
    minds_gaps = min_count > 0 or not skipna
    gaps = list(map(dask.delayed(_gaps), series.to_delayed())) if minds_gaps else []
    return dask.delayed(_if_enough)(series.sketch.merge(), gaps, skipna, min_count)


def _gaps(partition: Any) -> tuple[int, int]:
    return partition.count(), partition.isna().sum()


def _if_enough(merged: Any, gaps: list[tuple[int, int]], skipna: bool, min_count: int) -> Any:
    present, absent = (sum(counts[position] for counts in gaps) for position in (0, 1))
    return pd.NA if merged is None or present < min_count or (absent and not skipna) else merged
