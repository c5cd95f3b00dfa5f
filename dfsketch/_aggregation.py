"""`aggregate` and `rollup`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack, overload

import pyarrow as pa

from dfsketch._aggregate.execution import collect
from dfsketch._aggregate.measures import (
    Measure,
    Names,
    Where,
    parse_columns,
    parse_keys,
    parse_measures,
    parse_period_window,
)
from dfsketch._aggregate.partials import Partial, to_table
from dfsketch._aggregate.periods import parse_every, parse_time_zone, parse_week_start
from dfsketch._aggregate.plans import Plan
from dfsketch._aggregate.progress import progress_bar
from dfsketch._filters.filter_forms import parse_filter
from dfsketch._frames.result_tables import LIBRARIES
from dfsketch._frames.typed_access import PolarsFrame
from dfsketch._inputs.columns import is_instance
from dfsketch._objects.sketch import Sketch
from dfsketch._sources.files.hive import Partitioning
from dfsketch._sources.frames import library_of
from dfsketch._sources.scan import Scan

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Library: TypeAlias = Literal["pandas", "polars", "pyarrow"]
# A mapping's type of key is invariant, so only `Any` admits both names and numbers.
Requests: TypeAlias = Mapping[
    Any, Measure | tuple[Names, Sketch | str] | tuple[Names, Sketch | str, Hashable]
]
Periods: TypeAlias = Mapping[Any, object]


class _Options(TypedDict, total=False):
    by: Names | None
    estimate: bool
    partition_types: Mapping[str, pa.DataType] | None
    every: Periods | None
    split_out: int | None
    where: Where | None
    time_zone: str | dt.tzinfo | None
    week_start: str
    storage_options: Mapping[str, Any] | None
    window: Periods | None


class _AggregateOptions(_Options, total=False):
    progress: bool | None


class _RollupOptions(_Options, total=False):
    columns: Names | Mapping[Any, str] | None
    subtotals: Literal["rollup", "cube"] | None


# pyarrow and Dask have no types, so their results are `Any`.
@overload
def aggregate(
    source: object,
    sketches: Requests,
    *,
    output: Literal["pandas"],
    **options: Unpack[_AggregateOptions],
) -> pd.DataFrame: ...
@overload
def aggregate(
    source: object,
    sketches: Requests,
    *,
    output: Literal["polars"],
    **options: Unpack[_AggregateOptions],
) -> pl.DataFrame: ...
@overload
def aggregate(
    source: PolarsFrame,
    sketches: Requests,
    *,
    output: None = None,
    **options: Unpack[_AggregateOptions],
) -> pl.DataFrame: ...
@overload
def aggregate(
    source: pd.DataFrame,
    sketches: Requests,
    *,
    output: None = None,
    **options: Unpack[_AggregateOptions],
) -> pd.DataFrame: ...
@overload
def aggregate(
    source: object,
    sketches: Requests,
    *,
    output: Library | None = None,
    **options: Unpack[_AggregateOptions],
) -> Any: ...
def aggregate(
    source: object,
    sketches: Requests,
    *,
    by: Names | None = None,
    estimate: bool = False,
    progress: bool | None = None,
    partition_types: Mapping[str, pa.DataType] | None = None,
    every: Periods | None = None,
    output: Library | None = None,
    split_out: int | None = None,
    where: Where | None = None,
    time_zone: str | dt.tzinfo | None = None,
    week_start: str = "monday",
    storage_options: Mapping[str, Any] | None = None,
    window: Periods | None = None,
) -> Any:
    """Compute measures for each group of a table, in one pass that need not fit in memory.

    Args:
        source: A pandas, Polars or Dask DataFrame; a LazyFrame; a pyarrow Table, Dataset or
            reader; anything with `__arrow_c_stream__`; the path or URL of a Parquet or Arrow IPC
            file, a folder or a glob; a `DeltaTable` or its local folder; a PyIceberg table or
            scan; or an iterable of those.
        sketches: Output name to a `Measure`, or to its short form, such as
            `("user", "sketch.distinct")`, `("user", DistinctSketch(16))` or `("amount", "sum")`.
        by: The key column, or a list of them. A missing key is a group.
        estimate: Give floats in place of sketches.
        progress: Whether to show a progress bar, which needs tqdm. By default, long runs show
            one in a terminal or a notebook.
        partition_types: The Arrow types of `name=value` folders, in place of the guess.
        every: Keys of dates or timestamps, each with a period such as `"1h"`, `"1d"`, `"1w"` or
            `"1mo"`. They are cut down to its start.
        output: `"pandas"`, `"polars"` or `"pyarrow"`, in place of the source's library. A Dask
            source is then computed at once.
        split_out: On Dask, the number of partitions of the result, each sorted by itself.
            True gives as many as the source has.
        where: The rows to keep, judged before `every`. It is `{column: value or values}`, where
            None matches missing values; or the lists of `(column, operator, value)` that
            `pd.read_parquet` takes as `filters`; or the name of a boolean column; or a Polars
            expression that looks at one row at a time.
        time_zone: The zone in which `every` cuts, and that of those keys in the result. Filters
            read their days in it too. By default it is each column's own.
        week_start: The English name of the day on which weeks start.
        storage_options: For a URL, the options of its fsspec file system, as in `pd.read_parquet`.
        window: One key of dates or of periods, with a duration such as `"7d"`, or `"cumulative"`.
            Each row then covers the periods in `(t - duration, t]`, or all so far. Every
            combination of the other keys gets a row for every period, the empty ones too.

    Returns:
        A row for each group, sorted by key, with the keys as columns. It is a pandas, Polars or
            lazy Dask DataFrame for such input, and otherwise a pyarrow Table.

    Examples:
        >>> visits = pd.DataFrame({"day": [1, 1, 2], "ip": ["a", "b", "a"]})
        >>> dfsketch.aggregate(visits, {"users": ("ip", "sketch.distinct")}, by="day")
           day  users
        0    1      2
        1    2      1
    """
    zone = parse_time_zone(time_zone)
    plan = Plan(
        parse_keys(by),
        parse_measures(sketches, zone),
        where=parse_filter(where, zone),
        every=parse_every(every),
        time_zone=zone,
        week_start=parse_week_start(week_start),
        window=parse_period_window(window),
    )
    scan = Scan(plan.needs, Partitioning(partition_types), storage_options)
    return run_plan(plan, source, scan, estimate, progress, output, split_out)


@overload
def rollup(
    source: object, *, output: Literal["pandas"], **options: Unpack[_RollupOptions]
) -> pd.DataFrame: ...
@overload
def rollup(
    source: object, *, output: Literal["polars"], **options: Unpack[_RollupOptions]
) -> pl.DataFrame: ...
@overload
def rollup(
    source: PolarsFrame, *, output: None = None, **options: Unpack[_RollupOptions]
) -> pl.DataFrame: ...
@overload
def rollup(
    source: pd.DataFrame, *, output: None = None, **options: Unpack[_RollupOptions]
) -> pd.DataFrame: ...
@overload
def rollup(
    source: object, *, output: Library | None = None, **options: Unpack[_RollupOptions]
) -> Any: ...
def rollup(
    source: object,
    *,
    by: Names | None = None,
    columns: Names | Mapping[Any, str] | None = None,
    estimate: bool = False,
    partition_types: Mapping[str, pa.DataType] | None = None,
    every: Periods | None = None,
    subtotals: Literal["rollup", "cube"] | None = None,
    output: Library | None = None,
    split_out: int | None = None,
    where: Where | None = None,
    time_zone: str | dt.tzinfo | None = None,
    week_start: str = "monday",
    storage_options: Mapping[str, Any] | None = None,
    window: Periods | None = None,
) -> Any:
    """Merge columns of sketches for each group. Sources and results are those of `aggregate`.

    Args:
        source: A table of sketches, or a list of tables.
        by: The key column, or a list of them.
        columns: The columns to merge; by default, those whose first present cell is a sketch.
            Or a mapping from column to `"merge"`, `"sum"`, `"min"` or `"max"`. Other columns are
            dropped.
        estimate: Give floats in place of sketches.
        partition_types: As in `aggregate`.
        every: As in `aggregate`.
        subtotals: `"rollup"` or `"cube"`, as in SQL. A rolled-up key is missing, and a column
            `grouping` has a bit for each such key, the first one highest.
        output: As in `aggregate`.
        split_out: As in `aggregate`.
        where: As in `aggregate`. It chooses rows of sketches, and cannot look inside one.
        time_zone: As in `aggregate`. Stored days cannot be cut anew, so store hours for that.
        week_start: As in `aggregate`.
        storage_options: As in `aggregate`.
        window: As in `aggregate`. Subtotals are then of the other keys.

    Examples:
        >>> visits = pd.DataFrame({"day": [1, 1, 2], "ip": ["a", "b", "a"]})
        >>> daily = visits.groupby("day")["ip"].sketch.distinct_sketch()
        >>> dfsketch.rollup(daily.reset_index(), estimate=True)
            ip
        0  2.0
    """
    zone = parse_time_zone(time_zone)
    plan = Plan(
        parse_keys(by),
        parse_columns(columns) or {},
        where=parse_filter(where, zone),
        every=parse_every(every),
        time_zone=zone,
        week_start=parse_week_start(week_start),
        window=parse_period_window(window),
        subtotals=subtotals,
        is_rollup=True,
    )
    scan = Scan(plan.needs, Partitioning(partition_types), storage_options)
    return run_plan(plan, source, scan, estimate, None, output, split_out)


def run_plan(
    plan: Plan,
    source: Any,
    scan: Scan,
    estimate: bool,
    progress: bool | None,
    output: Library | None,
    split_out: int | None,
) -> Any:
    if output not in (None, *LIBRARIES):
        raise ValueError(f"output must be one of {LIBRARIES}, not {output!r}")
    is_dask = is_instance(source, "dask.dataframe", "DataFrame")
    if split_out is not None and (output or not is_dask):
        raise ValueError("split_out needs a Dask DataFrame as the source, and no output")
    if is_dask and not output:
        from dfsketch._dask.tree_reductions import run_lazily

        scan.partitioning.require_used()
        return run_lazily(plan, source, estimate, 1 if split_out is None else split_out)
    total = compute_total(plan, source, scan, progress)
    return to_table(plan, total, estimate, "pandas" if is_dask else scan.library, output)


def compute_total(plan: Plan, source: Any, scan: Scan, progress: bool | None) -> Partial:
    if is_instance(source, "dask.dataframe", "DataFrame"):
        from dfsketch._dask.tree_reductions import completed, reduce_tree

        scan.partitioning.require_used()
        total: Partial = reduce_tree(completed(plan, source), source).compute()
        return total
    with progress_bar(progress, len(source) if library_of(source) else None) as advance:
        return collect(plan, source, scan, advance)
