"""The only place that uses private pandas names."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray, ExtensionDtype
from pandas.core.apply import Apply  # type: ignore[import-not-found]
from pandas.core.dtypes.base import _registry  # type: ignore[attr-defined]
from pandas.core.dtypes.dtypes import PandasExtensionDtype
from pandas.core.groupby import base as groupby_names
from pandas.core.groupby.groupby import GroupBy

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import from_numpy
from dfsketch._base.checks import require_length
from dfsketch._base.errors import warn
from dfsketch._engine.merge import sort_by_group
from dfsketch._engine.morsels import Groups

_CALLER_DEPTH = 9


class ObjectLikeDtype(PandasExtensionDtype):
    """`convert_dtypes(dtype_backend="pyarrow")` fails on any other extension dtype."""

    base = np.dtype(object)

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def _is_numeric(self) -> bool:
        """`nlargest` and plots have no hook: they ask only this, and then fail with no advice."""
        frame = inspect.currentframe()
        for _ in range(_CALLER_DEPTH):
            if (frame := frame and frame.f_back) is None:
                break
            if frame.f_code.co_name == "is_valid_dtype_n_method":
                raise needs_estimates("rank")
            if frame.f_code.co_name == "_compute_plot_data":
                _explain_plot(frame.f_locals["self"])
                break
        return False


def needs_estimates(action: str) -> TypeError:
    return TypeError(f"cannot {action} sketches; call .sketch.estimate() first, for their numbers")


def _explain_plot(plot: Any) -> None:
    """pandas asks about every column, also those that a plot of x against y does not draw."""
    frame = plot.data.to_frame() if plot.data.ndim == 1 else plot.data
    sketches = [name for name, dtype in frame.dtypes.items() if isinstance(dtype, ObjectLikeDtype)]
    if hasattr(plot, "x"):
        drawn = (getattr(plot, axis, None) for axis in ("x", "y", "c", "C"))
        if any(pd.api.types.is_hashable(name) and name in sketches for name in drawn):
            raise needs_estimates("plot")
    elif len(sketches) == frame.shape[1]:
        raise needs_estimates("plot")
    else:
        warn("a column of sketches was left out of the plot; call .sketch.estimate() on it first")


def register_dtype(dtype: type[ExtensionDtype]) -> None:
    """The first dtype of a name wins, so that of an earlier import must go."""
    _registry.dtypes[:] = [one for one in _registry.dtypes if one.__module__ != dtype.__module__]
    pd.api.extensions.register_extension_dtype(dtype)


def for_each_column(groupby: Any, apply: Callable[[Any], object]) -> object:
    def apply_with_keys(column: Any) -> object:
        column.keys = groupby.keys  # A `pd.Grouper` among them knows how it has sorted the rows.
        return apply(column)

    return groupby._apply_to_column_groupbys(apply_with_keys)


def groups_before_time_bins(resampler: Any) -> Grouping | None:
    """Those of `groupby().resample()`. pandas bins them one by one, in their order."""
    return Grouping(resampler._groupby) if hasattr(resampler, "_resampler_cls") else None


def for_time_bins(resampler: Any, apply: Callable[[Any], object]) -> object:
    """Apply a function to a resampler's rows, as a group-by."""
    if hasattr(resampler, "_resampler_cls"):
        return resampler._apply("sketch._for_time_bins", apply=apply)
    rows = resampler._obj_with_exclusions
    return resampler._wrap_result(apply(rows.groupby(resampler._grouper)))


setattr(pd.api.typing.Resampler, "sketch._for_time_bins", for_time_bins)


def allow_in_transform(names: list[str]) -> None:
    groupby_names.transform_kernel_allowlist |= frozenset(names)  # type: ignore[attr-defined]


def convert_agg_results(convert: Callable[[Any], Any]) -> None:
    """The objects that `agg` collects have no say in the dtype of their column.

    These methods only shape a finished result, so no function of a user runs below a wrapper.
    """

    def converting_first(shape: Any) -> Any:
        @functools.wraps(shape)
        def method(owner: object, result: object, *arguments: object, **options: object) -> object:
            return shape(owner, convert(result), *arguments, **options)

        return method

    def converting_last(shape: Any) -> Any:
        @functools.wraps(shape)
        def method(*arguments: object, **options: object) -> object:
            return convert(shape(*arguments, **options))

        return method

    for owner, name, wrap in [
        (GroupBy, "_wrap_aggregated_output", converting_first),
        (Apply, "wrap_results_list_like", converting_last),
        (Apply, "wrap_results_dict_like", converting_last),
    ]:
        setattr(owner, name, wrap(inspect.unwrap(getattr(owner, name))))


class Grouping:
    """A SeriesGroupBy's values in input order, their groups, and the labels of its results.

    The public `ngroup` numbers groups differently from the result's rows when categories are
    unobserved or time bins are empty, and finding those rows would cost a second pass.
    """

    def __init__(self, groupby: Any) -> None:
        self._groupby, self._grouper = groupby, groupby._grouper
        self.values: pd.Series[Any] = groupby.obj
        # pandas 2 adds unobserved groups afterwards. One spare, empty group stands for them.
        self._has_spare = hasattr(groupby, "_reindex_output")
        self.knows_input_order, self.as_index = True, bool(groupby.as_index)
        order = self._sorting()
        self._input_order = None if order is None else np.argsort(order)
        if self._input_order is not None:
            require_length(len(self.values), "group labels", self._input_order)
            self.values = self.values.take(self._input_order)

    def _sorting(self) -> Any:
        """How a lone `pd.Grouper` has sorted the values, if it has."""
        if hasattr(self._grouper, "binlabels"):
            return self._grouper.indexer
        keys, index = self._groupby.keys, self.values.index
        order = cast(Any, keys)._indexer_deprecated if isinstance(keys, pd.Grouper) else None
        if order is None or (isinstance(index, pd.RangeIndex) and index.step == 1):
            return None
        # The Grouper keeps the last sorting that it made, for whichever frame, and the one before.
        self.knows_input_order = keys._indexer is None
        if order is keys._indexer or len(order) != len(index):
            return None
        is_stable = (np.diff(order) > 0) | (np.diff(self._codes()) != 0)
        return order if is_stable.all() else None

    def _codes(self) -> Any:
        return self._grouper.group_info[0] if self._has_spare else self._grouper.ids

    def groups(self) -> Groups:
        codes = self._codes() if self._input_order is None else self._codes()[self._input_order]
        return Groups(codes, len(self._grouper.result_index) + self._has_spare)

    def rows_of_groups(self) -> list[Array]:
        """Where in `values` the rows lie that pandas passes for each group that has any."""
        groups = Groups(self._codes(), len(self._grouper.result_index))
        rows, offsets = sort_by_group(groups, len(self.values))
        rows = rows if self._input_order is None else np.argsort(self._input_order)[rows]
        return [part for part in np.split(rows, offsets[1:-1]) if len(part)]

    def positions(self) -> pd.Series[int]:
        """Each result's group, indexed by all keys even where `as_index` is false."""
        indexed = copy.copy(self)
        indexed._groupby = copy.copy(self._groupby)
        indexed._groupby.as_index = True
        numbers = from_numpy(np.arange(len(self._grouper.result_index) + self._has_spare))
        return cast("pd.Series[int]", indexed.label(numbers, np.array))

    def label(
        self, results: pa.Array, convert: Callable[[pa.Array], ExtensionArray | Array]
    ) -> object:
        """Shape one result for each group as `nunique` would. `convert` makes pandas values."""
        index = self._grouper.result_index
        shaped: Any = pd.Series(np.arange(len(index)), index, name=self.values.name)
        if not self._groupby.as_index:
            shaped = self._groupby._insert_inaxis_grouper(shaped).reset_index(drop=True)
        if self._has_spare:
            shaped = self._groupby._reindex_output(shaped, fill_value=len(index))
            positions = shaped if self._groupby.as_index else shaped.iloc[:, -1]
            results = results.take(from_numpy(positions.to_numpy()))
        if self._groupby.as_index:
            return pd.Series(convert(results), shaped.index, name=shaped.name, copy=False)
        shaped.isetitem(shaped.shape[1] - 1, convert(results))
        return shaped
