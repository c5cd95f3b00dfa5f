"""Estimates with their bounds, drawn by pandas through matplotlib."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = ("date", "datetime", "datetime64", "period")
_NUMBERS = ("integer", "floating", "mixed-integer-float")
_BAND_OPACITY = 0.25


def plot_estimates(table: pd.DataFrame, name: object, options: dict[str, Any]) -> Axes:
    """`table` has the columns `estimate`, `lower` and `upper`."""
    if not find_spec("matplotlib"):
        raise ImportError("plot needs matplotlib, which the `plot` extra of dfsketch installs")
    estimates, lower, upper = _by_line(table)
    is_line = estimates.index.inferred_type in (*_TIMES, *_NUMBERS)
    options = {"kind": "line" if is_line else "bar", "backend": "matplotlib"} | options
    if options["kind"] not in ("line", "bar", "barh") or {"subplots", "stacked"} & options.keys():
        raise ValueError(
            "plot draws on one Axes, unstacked, and its kind is 'line', 'bar' or 'barh'"
        )
    drawn: Any = estimates
    if table.index.nlevels == 1:
        drawn = estimates.iloc[:, 0].rename(name)  # type: ignore[call-overload]
        options.setdefault("legend", "label" in options)
    if options["kind"] != "line":
        errors = np.stack([(estimates - lower).T, (upper - estimates).T], axis=1).clip(0)
        which = "xerr" if options["kind"] == "barh" else "yerr"
        bars = {which: errors if drawn.ndim == 2 else errors[0], "capsize": 3}
        return drawn.plot(**bars | options)  # type: ignore[no-any-return]
    # Without this, pandas puts regular times on an axis of its own, which the band cannot share.
    axes: Axes = drawn.plot(**{"x_compat": True, "marker": "o" * (len(drawn) == 1)} | options)
    for position, line in enumerate(axes.get_lines()[-estimates.shape[1] :]):
        ends = (bound.iloc[:, position].to_numpy() for bound in (lower, upper))
        style = {"color": line.get_color(), "alpha": _BAND_OPACITY, "linewidth": 0}
        axes.fill_between(line.get_xdata(orig=False), *ends, **style)  # type: ignore[arg-type]
    if estimates.index.inferred_type in _TIMES and "rot" not in options:
        _shorten_dates(axes, getattr(estimates.index, "tz", None))
    return axes


def _by_line(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Each column as a frame, which has a column for each line."""
    index = table.index
    if len(table) == 0 or index.nlevels > 2 or not index.is_unique:
        raise ValueError(
            "plot needs some rows, each with its own label in an index of one or two levels; "
            "merge them first, as in sketches.groupby(level=[0, 1]).sketch.merge()"
        )
    frames = [table[name].to_frame(0) for name in table]
    if index.nlevels == 2:
        are_times = [index.get_level_values(level).inferred_type in _TIMES for level in (0, 1)]
        frames = [table[name].unstack(int(are_times != [False, True])) for name in table]
    axis = frames[0].index
    if axis.inferred_type in _TIMES:
        axis = axis.to_timestamp() if isinstance(axis, pd.PeriodIndex) else pd.DatetimeIndex(axis)
    frames = [frame.set_axis(axis) for frame in frames]
    if axis.inferred_type not in (*_TIMES, *_NUMBERS):
        return frames
    return [frame[axis.notna()].sort_index() for frame in frames]


def _shorten_dates(axes: Axes, zone: Any) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    for label in axes.get_xticklabels():
        label.set(rotation=0, horizontalalignment="center")
