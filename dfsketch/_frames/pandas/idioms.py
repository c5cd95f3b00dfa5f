"""`.sketch` on what holds several columns or time bins, and reductions as names for `agg`."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import pandas as pd

from dfsketch._base.errors import naming
from dfsketch._engine.merge import Fold
from dfsketch._frames.accessor_methods import GroupReductions
from dfsketch._frames.pandas import internals
from dfsketch._frames.pandas.alignment import aligned_to
from dfsketch._frames.pandas.pandas_accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.sketch_array import with_sketch_dtype
from dfsketch._frames.reduction_methods import Reductions
from dfsketch._inputs.columns import is_scalar, to_weights
from dfsketch._operations.column_operations import Reduction

Action = Callable[[GroupReductions[Any, Any]], object]


class _Forwarding(GroupReductions[object, object]):
    def __init__(self, owner: Any) -> None:
        self._owner = owner

    def _for_cells(self) -> Self:
        return self

    @abstractmethod
    def _forward(self, action: Action) -> object:
        """Apply the action to the accessors that this one stands for."""

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        return self._forward(lambda accessor: accessor._reduce(reduction, weights))

    def _merge(self, fold: Fold) -> object:
        return self._forward(lambda accessor: accessor._merge(fold))


class FrameColumns(_Forwarding):
    """Serves `DataFrame.agg` alone: another package owns the name `DataFrame.sketch`."""

    def _forward(self, action: Action) -> object:
        results = [
            _named(action, SeriesAccessor(column), name) for name, column in self._owner.items()
        ]
        return with_sketch_dtype(pd.Series(results, self._owner.columns))


class FrameGroupByAccessor(_Forwarding):
    """Reductions of each column within each group."""

    def _forward(self, action: Action) -> object:
        def apply(column: Any) -> object:
            return _named(action, GroupByAccessor(column), column.obj.name)

        return internals.for_each_column(self._owner, apply)


class ResamplerAccessor(_Forwarding):
    """Reductions of each column within each time bin."""

    _gives_cells = False

    def _for_cells(self) -> Self:
        self._gives_cells = True
        return self

    def _reduce(self, reduction: Reduction, weights: object) -> object:
        grouping = None if is_scalar(weights) else internals.groups_before_time_bins(self._owner)
        if grouping is None:
            return super()._reduce(reduction, weights)
        if isinstance(weights, pd.Series):
            weights = aligned_to(grouping.values.index, weights)
        numbers, groups = to_weights(weights, len(grouping.values)), grouping.rows_of_groups()
        done = 0

        def reduce_next_group(groupby: Any) -> object:
            nonlocal done
            has_rows, position = len(groupby.obj) > 0, done
            share = numbers[groups[position]] if has_rows else numbers[:0]
            done = 0  # After a TypeError, pandas 2 starts again from the first group.
            result = self._apply(lambda accessor: accessor._reduce(reduction, share), groupby)
            done = position + has_rows
            return result

        return internals.for_time_bins(self._owner, reduce_next_group)

    def _forward(self, action: Action) -> object:
        return internals.for_time_bins(self._owner, partial(self._apply, action))

    def _apply(self, action: Action, groupby: Any) -> object:
        if groupby.obj.ndim == 2:
            return action(FrameGroupByAccessor(groupby))
        accessor = GroupByAccessor(groupby)
        return action(accessor._for_cells() if self._gives_cells else accessor)


def _named(action: Action, accessor: SeriesAccessor, name: object) -> object:
    with naming(f"column {name!r}"):
        return action(accessor._for_cells())


def unless_a_column(accessor: type, *, yields: bool = True) -> property:
    """An accessor's property, which yields to a user's column that is named `sketch`."""

    def get(owner: Any) -> object:
        is_column = yields and owner.obj.ndim == 2 and "sketch" in owner.obj.columns
        return owner["sketch"] if is_column else accessor(owner)

    get.__annotations__["return"] = accessor  # Completion and `dfsketch.of` read it.
    return property(get, doc=accessor.__doc__)


def as_method(accessor: type, name: str) -> Callable[..., object]:
    """pandas looks the names that `agg` takes up as attributes, dots and all."""

    def method(owner: object, *arguments: object, **options: object) -> object:
        return getattr(accessor(owner)._for_cells(), name)(*arguments, **options)

    method.__name__, method.__doc__ = f"sketch.{name}", getattr(Reductions, name).__doc__
    return method
