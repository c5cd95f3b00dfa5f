"""`of`: the accessor, for type checkers, which cannot see one that is added at run time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, Self, cast, overload

from dfsketch._frames.accessor_methods import ColumnAccessor, GroupAccessor, GroupReductions
from dfsketch._frames.reduction_methods import Reductions

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from pandas.api.typing import DataFrameGroupBy, Resampler, SeriesGroupBy

    from dfsketch._frames.pandas.pandas_accessors import SeriesAccessor


# Polars is known by its shape. Where it is not installed, its classes would match any argument.


class _Expression(Protocol):
    def count(self) -> Self: ...
    def implode(self) -> Self: ...


class _PolarsSeries(Protocol):
    @property
    def name(self) -> str: ...
    def count(self) -> int: ...
    def n_chunks(self) -> int: ...


class PolarsFrame(Protocol):
    def lazy(self) -> object: ...
    def collect_schema(self) -> object: ...


@overload
def of(owner: _Expression, /) -> GroupAccessor[pl.Expr, pl.Expr]: ...
@overload
def of(owner: _PolarsSeries, /) -> ColumnAccessor[pl.DataFrame, pl.Series, pl.Series]: ...
@overload
def of(owner: pd.Series[Any], /) -> SeriesAccessor: ...
@overload
def of(owner: SeriesGroupBy[Any, Any], /) -> GroupAccessor[pd.Series[Any], pd.DataFrame]: ...
@overload
def of(owner: DataFrameGroupBy[Any, Any], /) -> GroupReductions[pd.DataFrame, pd.DataFrame]: ...
@overload
def of(owner: Resampler[pd.Series[Any]], /) -> GroupReductions[pd.Series[Any], pd.DataFrame]: ...
@overload
def of(owner: Resampler[pd.DataFrame], /) -> GroupReductions[pd.DataFrame, pd.DataFrame]: ...
def of(owner: object, /) -> object:
    """`owner.sketch`, with types that a checker and an editor can see.

    It is the accessor even where a column named `sketch` hides the attribute.

    Args:
        owner: A Series, an expression, a group-by or a resampler.

    Examples:
        >>> dfsketch.of(pd.Series(["a", "b", "a"])).distinct()
        2
    """
    accessor = getattr(type(owner), "sketch", None)
    if isinstance(accessor, property) and accessor.fget is not None:
        accessor = accessor.fget.__annotations__["return"]
    if not (isinstance(accessor, type) and issubclass(accessor, Reductions)):
        raise TypeError(
            f"a {type(owner).__name__} has no .sketch; pass a Series, an expression, a group-by or "
            "a resampler. For Dask, import dfsketch.dask first"
        )
    return cast(Callable[[object], object], accessor)(owner)
