"""`.sketch` on what holds several columns or time bins, and reductions as names for `agg`."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import pandas as pd

from dfsketch._base.errors import naming
from dfsketch._frames.accessor import Reductions
from dfsketch._frames.operations import Reduction
from dfsketch._frames.pandas import internals
from dfsketch._frames.pandas.accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.array import as_sketches

Action = Callable[[Reductions], Any]


class _Forwarding(Reductions):
    def __init__(self, owner: Any) -> None:
        self._owner = owner

    @abstractmethod
    def _forward(self, action: Action) -> Any:
        """Apply the action to the accessors that this one stands for."""

    def _reduce(self, reduction: Reduction, weights: Any) -> Any:
        return self._forward(lambda accessor: accessor._reduce(reduction, weights))

    def _merge(self) -> Any:
        return self._forward(lambda accessor: accessor._merge())


class FrameColumns(_Forwarding):
    """Serves `DataFrame.agg` alone: another package owns the name `DataFrame.sketch`."""

    def _forward(self, action: Action) -> Any:
        results = [_named(action, SeriesAccessor(own), name) for name, own in self._owner.items()]
        return pd.Series(as_sketches(results), self._owner.columns)


class FrameGroupByAccessor(_Forwarding):
    """Reductions of each column within each group."""

    def _forward(self, action: Action) -> Any:
        def apply(column: Any) -> Any:
            return _named(action, GroupByAccessor(column), column.obj.name)

        return internals.for_each_column(self._owner, apply)


class ResamplerAccessor(_Forwarding):
    """Reductions of each column within each time bin."""

    def _forward(self, action: Action) -> Any:
        def apply(groupby: Any) -> Any:
            is_frame = groupby.obj.ndim == 2
            return action((FrameGroupByAccessor if is_frame else GroupByAccessor)(groupby))

        return internals.for_time_bins(self._owner, apply)


def _named(action: Action, accessor: Reductions, name: Any) -> Any:
    with naming(f"column {name!r}"):
        return action(accessor)


def unless_a_column(accessor: type, *, yields: bool = True) -> property:
    """An accessor's property, which yields to a user's column that is named `sketch`."""

    def get(owner: Any) -> Any:
        is_column = yields and "sketch" in getattr(owner.obj, "columns", ())
        return owner["sketch"] if is_column else accessor(owner)

    get.__annotations__["return"] = accessor  # Completion reads it.
    return property(get, doc=accessor.__doc__)


def as_method(accessor: type, name: str) -> Callable[..., Any]:
    """pandas looks the names that `agg` takes up as attributes, dots and all."""

    def method(owner: Any, *arguments: Any, **options: Any) -> Any:
        return getattr(accessor(owner), name)(*arguments, **options)

    method.__name__, method.__doc__ = f"sketch.{name}", getattr(Reductions, name).__doc__
    return method
