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
from pandas.api.extensions import ExtensionArray
from pandas.core.dtypes.dtypes import PandasExtensionDtype
from pandas.core.groupby import base as groupby_names
from pandas.core.groupby.ops import BaseGrouper  # type: ignore[attr-defined]

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import from_numpy
from dfsketch._base.checks import require_length
from dfsketch._base.errors import warn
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
                _refuse_to_plot(frame.f_locals["self"].data)
                break
        return False


def needs_estimates(action: str) -> TypeError:
    return TypeError(f"cannot {action} sketches; call .sketch.estimate() first, for their numbers")


def _refuse_to_plot(data: pd.DataFrame | pd.Series[Any]) -> None:
    dtypes = [data.dtype] if isinstance(data, pd.Series) else list(data.dtypes)
    if not any(dtype.kind in "iufmM" for dtype in dtypes):
        raise needs_estimates("plot")
    warn("a column of sketches was left out of the plot; call .sketch.estimate() on it first")


def for_each_column(groupby: Any, apply: Callable[[Any], object]) -> object:
    return groupby._apply_to_column_groupbys(apply)


def for_time_bins(resampler: Any, apply: Callable[[Any], object]) -> object:
    """Apply a function to a resampler's rows, as a group-by."""
    if hasattr(resampler, "_resampler_cls"):  # After `groupby`, pandas bins group by group.
        return resampler._apply("sketch._for_time_bins", apply=apply)
    rows = resampler._obj_with_exclusions
    return resampler._wrap_result(apply(rows.groupby(resampler._grouper)))


setattr(pd.api.typing.Resampler, "sketch._for_time_bins", for_time_bins)


def allow_in_transform(names: list[str]) -> None:
    groupby_names.transform_kernel_allowlist |= frozenset(names)  # type: ignore[attr-defined]


def convert_lambda_results(convert: Callable[[Array], object]) -> None:
    """What a function gives for each group has no say in the dtype of its column."""
    aggregate = BaseGrouper.agg_series

    @functools.wraps(aggregate)
    def agg_series(*arguments: object, **options: object) -> object:
        results = aggregate(*arguments, **options)
        return convert(results) if str(results.dtype) == "object" else results

    BaseGrouper.agg_series = agg_series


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
