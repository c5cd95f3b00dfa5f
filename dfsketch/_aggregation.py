"""`aggregate` and `rollup`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack, overload

import pyarrow as pa

from dfsketch._aggregate.execution import collect
from dfsketch._aggregate.measures import parse_columns, parse_keys, parse_measures
from dfsketch._aggregate.partials import to_table
from dfsketch._aggregate.periods import parse_every
from dfsketch._aggregate.plans import Aggregation, Plan, Rollup
from dfsketch._aggregate.progress import progress_bar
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
Names: TypeAlias = str | int | Sequence[Hashable]
# A mapping's type of key is invariant, so only `Any` admits both names and numbers.
Requests: TypeAlias = Mapping[Any, tuple[Names, Sketch | str] | tuple[Names, Sketch, Hashable]]
Periods: TypeAlias = Mapping[Any, object]


class _Options(TypedDict, total=False):
    by: Names | None
    estimate: bool
    partition_types: Mapping[str, pa.DataType] | None
    every: Periods | None
    split_out: int | None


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
) -> Any:
    """Build sketches for each group of a table, in one pass that need not fit in memory.

    Args:
        source: A pandas, Polars or Dask DataFrame; a LazyFrame; a pyarrow Table, Dataset or
            reader; anything with `__arrow_c_stream__`; a Parquet or Arrow IPC file, folder or
            glob; a Delta table's folder; or an iterable of those.
        sketches: Output name to `(column or list of columns, template)`. An optional third
            item names a column of weights. In a template's place, `"size"`, `"count"`, `"sum"`,
            `"min"` or `"max"` gives an exact measure, which skips missing values as pandas does.
        by: The key column, or a list of them. A missing key is a group.
        estimate: Give floats in place of sketches.
        progress: Whether to show a progress bar, which needs tqdm. By default, long runs show
            one in a terminal or a notebook.
        partition_types: The Arrow types of `name=value` folders, in place of the guess.
        every: Keys of dates or timestamps, each with a period such as `"1h"`, `"1d"`, `"1w"` or
            `"1mo"`. They are cut down to its start in their own zone; weeks start on Monday.
        output: `"pandas"`, `"polars"` or `"pyarrow"`, in place of the source's library. A Dask
            source is then computed at once.
        split_out: On Dask, the number of partitions of the result, each sorted by itself.
            True gives as many as the source has.

    Returns:
        A row for each group, sorted by key, with the keys as columns. It is a pandas, Polars or
            lazy Dask DataFrame for such input, and otherwise a pyarrow Table.

    Examples:
        >>> visits = pd.DataFrame({"day": [1, 1, 2], "ip": ["a", "b", "a"]})
        >>> dfsketch.aggregate(visits, {"users": ("ip", dfsketch.DistinctSketch())}, by="day")
           day users
        0    1    ~2
        1    2    ~1
    """
    plan = Aggregation(parse_keys(by), parse_measures(sketches), every=parse_every(every))
    return _run(plan, source, Partitioning(partition_types), estimate, progress, output, split_out)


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

    Examples:
        >>> visits = pd.DataFrame({"day": [1, 1, 2], "ip": ["a", "b", "a"]})
        >>> daily = visits.groupby("day")["ip"].sketch.distinct_sketch()
        >>> dfsketch.rollup(daily.reset_index(), estimate=True)
            ip
        0  2.0
    """
    keys, periods = parse_keys(by), parse_every(every)
    plan = Rollup(keys, parse_columns(columns), every=periods, subtotals=subtotals)
    return _run(plan, source, Partitioning(partition_types), estimate, None, output, split_out)


def _run(
    plan: Plan,
    source: Any,
    partitioning: Partitioning,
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
    if not is_dask:
        scan = Scan(plan.needs, partitioning)
        with progress_bar(progress, len(source) if library_of(source) else None) as advance:
            total = collect(plan, source, scan, advance)
        return to_table(plan, total, estimate, scan.library, output)
    from dfsketch._dask.tree_reductions import run_at_once, run_lazily

    partitioning.require_used()
    if output:
        return run_at_once(plan, source, estimate, output)
    return run_lazily(plan, source, estimate, 1 if split_out is None else split_out)
