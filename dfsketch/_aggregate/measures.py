"""What a user may ask of each group, and its translation into a plan's outputs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dfsketch._aggregate.outputs import AnyOutput, Exact, Merged, Sketched
from dfsketch._aggregate.plans import PeriodWindow
from dfsketch._base.errors import naming
from dfsketch._engine.intersections import intersect_runs
from dfsketch._engine.merge import Fold, merge_runs
from dfsketch._filters.filter_forms import parse_filter
from dfsketch._filters.filter_tree import Filter
from dfsketch._frames.reduction_methods import REDUCTIONS, Reductions
from dfsketch._objects.sketch import Sketch
from dfsketch._operations.column_operations import Reduction
from dfsketch._operations.durations import parse_duration

if TYPE_CHECKING:
    import polars as pl

Names: TypeAlias = str | int | Sequence[Hashable]
Condition: TypeAlias = tuple[Hashable, str, object]
# A mapping's type of key is invariant, so only `Any` admits both names and numbers.
Where: TypeAlias = (
    "Mapping[Any, object] | Sequence[Condition] | Sequence[Sequence[Condition]] | str | pl.Expr"
)

EXACT = ("size", "count", "sum", "mean", "min", "max")
_NAMES = (*(f"sketch.{name}" for name in REDUCTIONS if name != "build"), *EXACT)
FOLDS: dict[str, Fold] = {"sketch.merge": merge_runs, "sketch.intersection": intersect_runs}
_OF_RESULTS = ("merge", "sum", "min", "max")
_ADVICE = {
    **dict.fromkeys(
        ("nunique", "n_unique", "approx_n_unique"), "for a distinct count, write 'sketch.distinct'"
    ),
    "sketch.build": "pass the template itself",
}


@dataclass(frozen=True)
class Measure:
    """One output of `aggregate`. The tuples `(column, how)` and `(column, how, weights)` are its
    short form.

    Args:
        column: The column's name, or a list of names to count their combinations.
        how: A name that pandas' `agg` takes from dfsketch, such as `"sketch.distinct"` for whole
            numbers or `"sketch.distinct_sketch"` for sketches. Or an empty sketch, as a template
            for other parameters. Or an exact `"size"`, `"count"`, `"sum"`, `"mean"`, `"min"` or
            `"max"`, which treats missing values as pandas does.
        weights: The name of a column of whole numbers, for a sketch that takes weights.
        where: A filter, as in `aggregate`, for this measure alone. Every group stays: one without
            such rows gets 0, an empty sketch, or a missing `min`, `max` or `mean`.
        dropna: Skip missing values. If false, a sketch counts them all as one value.

    Examples:
        >>> events = pd.DataFrame({"user": ["a", "b", "a"], "event": ["view", "view", "buy"]})
        >>> buyers = dfsketch.Measure("user", "sketch.distinct", where={"event": "buy"})
        >>> dfsketch.aggregate(events, {"users": ("user", "sketch.distinct"), "buyers": buyers})
           users  buyers
        0      2       1
    """

    __module__ = "dfsketch"

    column: Names
    how: Sketch | str
    weights: Hashable | None = field(default=None, kw_only=True)
    where: Where | None = field(default=None, kw_only=True)
    dropna: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        _output_of(self, parse_filter(self.where))  # A slip fails on the line that has it.


class _Description(Reductions[Any, Any, Any, Any, Any, Any, Any, Any, Any]):
    """An accessor whose methods only tell what they would compute."""

    def _reduce(self, reduction: Reduction, weights: object) -> Reduction:
        return reduction

    def _merge(self, fold: Fold) -> Fold:
        return fold


def as_names(names: object, hint: str = "") -> list[Hashable]:
    if names is None:
        return []
    listed = list(names) if isinstance(names, list | tuple) else [names]
    for name in listed:
        if not isinstance(name, str | int | np.integer | tuple):
            raise TypeError(f"expected column names, not a {type(name).__name__}{hint}")
    return listed


def parse_keys(by: object) -> list[Hashable]:
    return as_names(
        by,
        "; to group times by period, pass by='ts', every={'ts': '1d'}, and for any other key "
        "add a column first, as in a LazyFrame's with_columns(key=...)",
    )


def parse_measures(sketches: object, zone: str | None) -> dict[Hashable, AnyOutput]:
    if not isinstance(sketches, Mapping) or not sketches:
        raise TypeError("sketches must map at least one output name to (column, template)")
    outputs, filters = {}, list[Filter]()
    for name, measure in sketches.items():
        is_short_form = isinstance(measure, tuple | list) and len(measure) in (2, 3)
        if not (is_short_form or isinstance(measure, Measure)):
            raise TypeError(
                f"sketch {name!r} must be (column, template), (column, template, weight column) "
                "or a dfsketch.Measure"
            )
        with naming(f"sketch {name!r}"):
            if is_short_form:
                weights = measure[2] if len(measure) == 3 else None
                measure = Measure(measure[0], measure[1], weights=weights)
            if (where := parse_filter(measure.where, zone)) is not None:
                filters.append(where)
                where = filters[filters.index(where)]  # Equal filters become one, and run once.
            outputs[name] = _output_of(measure, where)
    return outputs


def _output_of(measure: Measure, where: Filter | None) -> AnyOutput:
    columns, how = as_names(measure.column), measure.how
    weights = measure.weights if as_names(measure.weights) else None
    if isinstance(how, str) and how not in _NAMES:
        advice = _ADVICE.get(how) or (f"write 'sketch.{how}'" if how in REDUCTIONS else "")
        raise TypeError(
            f"expected an empty sketch, such as dfsketch.DistinctSketch(), or one of {_NAMES}, "
            f"not {how!r}{'; ' * bool(advice)}{advice}"
        )
    if isinstance(how, str) and how in (*EXACT, *FOLDS):
        if len(columns) != 1 or weights is not None:
            raise TypeError(f"{how!r} takes one column, and no weights")
        if not (measure.dropna or how == "size"):
            raise TypeError(f"{how!r} always skips missing values; 'size' counts every row")
        return (
            Exact(columns[0], how, where)
            if how in EXACT
            else Merged(columns[0], where, fold=FOLDS[how])
        )
    if not columns:
        raise ValueError("a row needs at least one column")
    if isinstance(how, str):
        method = getattr(_Description(), how.removeprefix("sketch."))
        reduction = method(weights=weights, dropna=measure.dropna)
    else:
        reduction = _Description().build(how, weights=weights, dropna=measure.dropna)
    if not measure.dropna:
        reduction.family.reader(dropna=False)  # Some families refuse that.
    return Sketched(columns, reduction, weights, where)


def parse_period_window(window: object) -> PeriodWindow | None:
    if window is None or (isinstance(window, Mapping) and not window):
        return None
    if not isinstance(window, Mapping) or len(window) > 1:
        raise TypeError(
            f"window must map one key to a duration, as in {{'ts': '7d'}}, not {window!r}"
        )
    ((key, length),) = window.items()
    is_cumulative = isinstance(length, str) and length == "cumulative"
    return PeriodWindow(key, None if is_cumulative else parse_duration("window", length))


def parse_columns(columns: object) -> dict[Hashable, AnyOutput] | None:
    """For `rollup`."""
    if not isinstance(columns, Mapping):
        columns = dict.fromkeys(as_names(columns), "merge")
    for name, operation in columns.items():
        if operation not in _OF_RESULTS:
            raise ValueError(f"column {name!r}: expected one of {_OF_RESULTS}, not {operation!r}")
    return {
        name: Merged(name) if how == "merge" else Exact(name, how) for name, how in columns.items()
    } or None
