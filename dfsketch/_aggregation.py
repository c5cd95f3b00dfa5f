"""`aggregate` and `rollup`."""

from collections.abc import Mapping
from typing import Any

from dfsketch._inputs.columns import is_instance
from dfsketch._tables.hive import Partitioning
from dfsketch._tables.plans import Aggregation, Plan, Rollup, as_names, parse_measures
from dfsketch._tables.run import run


def aggregate(
    source: Any,
    sketches: Mapping[Any, Any],
    *,
    by: Any = None,
    estimate: bool = False,
    progress: bool | None = None,
    partition_types: Mapping[str, Any] | None = None,
) -> Any:
    """Build sketches for each group of a table, in one pass that need not fit in memory.

    Args:
        source: A pandas, Polars or Dask DataFrame; a LazyFrame; a pyarrow Table, Dataset or
            reader; anything with `__arrow_c_stream__`; a Parquet or Arrow IPC file, folder or
            glob; a Delta table's folder; or an iterable of those.
        sketches: Output name to `(column or list of columns, template)`. An optional third
            item names a column of weights.
        by: The key column, or a list of them. A missing key is a group.
        estimate: Give floats in place of sketches.
        progress: Whether to show a progress bar, which needs tqdm. By default, long runs show
            one in a terminal or a notebook.
        partition_types: The Arrow types of `name=value` folders, in place of the guess.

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
    plan = Aggregation(as_names(by), parse_measures(sketches))
    return _run(plan, source, Partitioning(partition_types), estimate, progress)


def rollup(
    source: Any,
    *,
    by: Any = None,
    columns: Any = None,
    estimate: bool = False,
    partition_types: Mapping[str, Any] | None = None,
) -> Any:
    """Merge columns of sketches for each group. Sources and results are those of `aggregate`.

    Args:
        source: A table of sketches, or a list of tables.
        by: The key column, or a list of them.
        columns: The columns to merge; by default, those whose first present cell is a sketch.
            Other columns are dropped.
        estimate: Give floats in place of sketches.
        partition_types: As in `aggregate`.

    Examples:
        >>> visits = pd.DataFrame({"day": [1, 1, 2], "ip": ["a", "b", "a"]})
        >>> daily = visits.groupby("day")["ip"].sketch.distinct_sketch()
        >>> dfsketch.rollup(daily.reset_index(), estimate=True)
            ip
        0  2.0
    """
    plan = Rollup(as_names(by), as_names(columns) or None)
    return _run(plan, source, Partitioning(partition_types), estimate, None)


def _run(
    plan: Plan, source: Any, partitioning: Partitioning, estimate: bool, progress: bool | None
) -> Any:
    if is_instance(source, "dask.dataframe", "DataFrame"):
        from dfsketch._dask.tables import run_lazily

        partitioning.require_used()
        return run_lazily(plan, source, estimate)
    return run(plan, source, partitioning, estimate, progress)
