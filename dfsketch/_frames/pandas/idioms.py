"""`.sketch` on what holds several columns or time bins, and reductions as names for `agg`."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from dfsketch._base.errors import naming
from dfsketch._frames.accessor_methods import GroupReductions, Reductions
from dfsketch._frames.pandas import internals
from dfsketch._frames.pandas.pandas_accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.sketch_array import as_sketches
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

    def _merge(self) -> object:
        return self._forward(lambda accessor: accessor._merge())


class FrameColumns(_Forwarding):
    """Serves `DataFrame.agg` alone: another package owns the name `DataFrame.sketch`."""

    def _forward(self, action: Action) -> object:
        results = [
            _named(action, SeriesAccessor(column), name) for name, column in self._owner.items()
        ]
        return pd.Series(as_sketches(results), self._owner.columns)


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

    def _forward(self, action: Action) -> object:
        def apply(groupby: Any) -> object:
            if groupby.obj.ndim == 2:
                return action(FrameGroupByAccessor(groupby))
            accessor = GroupByAccessor(groupby)
            return action(accessor._for_cells() if self._gives_cells else accessor)

        return internals.for_time_bins(self._owner, apply)


def _named(action: Action, accessor: SeriesAccessor, name: object) -> object:
    with naming(f"column {name!r}"):
        return action(accessor._for_cells())


def unless_a_column(accessor: type, *, yields: bool = True) -> property:
    """An accessor's property, which yields to a user's column that is named `sketch`."""

    def get(owner: Any) -> object:
        is_column = yields and "sketch" in getattr(owner.obj, "columns", ())
        return owner["sketch"] if is_column else accessor(owner)

    get.__annotations__["return"] = accessor  # Completion and `dfsketch.of` read it.
    return property(get, doc=accessor.__doc__)


def as_method(accessor: type, name: str) -> Callable[..., object]:
    """pandas looks the names that `agg` takes up as attributes, dots and all."""

    def method(owner: object, *arguments: object, **options: object) -> object:
        return getattr(accessor(owner)._for_cells(), name)(*arguments, **options)

    method.__name__, method.__doc__ = f"sketch.{name}", getattr(Reductions, name).__doc__
    return method
