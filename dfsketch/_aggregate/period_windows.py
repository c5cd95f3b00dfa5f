"""`window=`: a row for every period of every series, which covers the periods up to it.

A *series* is one combination of the other keys.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._aggregate.outputs import Exact, Sketched
from dfsketch._aggregate.periods import count_periods, periods_between
from dfsketch._aggregate.plans import PeriodWindow, Plan
from dfsketch._base import arrow
from dfsketch._base.arrays import Array, offsets_of, owners_of
from dfsketch._base.errors import naming
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._engine.keys.key_numbers import group_rows
from dfsketch._engine.merge import merge_bodies
from dfsketch._engine.morsels import Groups
from dfsketch._engine.totals.exact_totals import Totals, merge_totals
from dfsketch._engine.window_merges import SKETCHES, Merger, merge_ranges
from dfsketch._hashing.kinds import NANOSECONDS
from dfsketch._operations.column_operations import Output
from dfsketch._operations.durations import Duration
from dfsketch._operations.window_lengths import ticks_back
from dfsketch._states.decoded_column import Sketches

MOST_ROWS = 5_000_000
_MOST_REPEATED_BYTES = 2 << 30
# Their full sketches take 64 MB at the default size. With 512, a call took half as long again.
_TASK_WINDOWS = 4096


class Layout(NamedTuple):
    """The rows of a result. Windows that cover the same groups are worked out once."""

    keys: list[pa.Array]
    windows: Array  # Each row's. The one after the last is empty.
    order: Array  # The groups that have a time, by series and then by time.
    starts: Array  # Each window's range among those.
    stops: Array
    series: Array  # The offsets of the series' windows.


def lay_out(
    plan: Plan, window: PeriodWindow, keys: list[pa.Array], others_times: pa.Array | None
) -> Layout:
    """`keys` are those of the groups. On Dask, other partitions' times widen the range."""
    position = plan.keys.index(window.key)
    times, others = keys[position], keys[:position] + keys[position + 1 :]
    series, labels = _numbered(others, len(times))
    grid = _grid(plan, window, times if others_times is None else others_times, series.size)
    count, (timed,) = len(grid), arrow.booleans_of(times.is_valid()).nonzero()
    ticks = _ticks(grid)
    cells = series.codes[timed].astype(np.int64) * count
    if len(timed):
        cells += np.searchsorted(ticks, _ticks(times.drop_null().cast(grid.type)))
    ranking = np.argsort(cells)
    owners, periods = np.divmod(np.arange(series.size * count), max(count, 1))
    starts = np.searchsorted(
        cells[ranking], owners * count + _first_periods(plan, window, grid)[periods]
    )
    stops = np.searchsorted(cells[ranking], owners * count + periods, "right")
    is_new = (starts < stops) & ((np.diff(starts, prepend=-1) | np.diff(stops, prepend=-1)) != 0)
    windows = np.where(starts < stops, np.cumsum(is_new) - 1, is_new.sum())
    # The series are sorted already, so only the keys before the time must come first.
    rows = np.lexsort((periods, _numbered(labels[:position], series.size)[0].codes[owners]))
    columns = [label.take(arrow.from_numpy(owners[rows])) for label in labels]
    columns.insert(position, grid.take(arrow.from_numpy(periods[rows])))
    ends = offsets_of(np.bincount(owners[is_new], minlength=series.size))
    return Layout(columns, windows[rows], timed[ranking], starts[is_new], stops[is_new], ends)


def _numbered(keys: list[pa.Array], rows: int) -> tuple[Groups, list[pa.Array]]:
    if not keys:
        return Groups(np.zeros(rows, np.int8), min(rows, 1)), []
    return group_rows(list(map(arrow.as_column, keys)))


def _ticks(times: pa.Array) -> Array:
    return arrow.integers_of(times).astype(np.int64) if len(times) else np.empty(0, np.int64)


def _grid(plan: Plan, window: PeriodWindow, times: pa.Array, series: int) -> pa.Array:
    """The start of every period from the first to the last."""
    if not len(times := times.drop_null()):
        return times
    ticks, period = _ticks(times), plan.every.get(window.key, Duration(days=1))
    ends = times.take([ticks.argmin(), ticks.argmax()])
    if (rows := count_periods(ends, period) * series) > MOST_ROWS:
        first, last = ends.cast(pa.string()).to_pylist()
        raise ValueError(
            f"a window on {window.key!r} gives a row for each {period} from {first} to {last}, "
            f"which makes {rows:,} rows, and the most is {MOST_ROWS:,}; drop stray times with "
            "where=, or cut longer periods"
        )
    return periods_between(ends, period, plan.week_start)


def _first_periods(plan: Plan, window: PeriodWindow, grid: pa.Array) -> Array:
    """For each period, the first that its window covers."""
    if window.length is None or len(grid) == 0:
        return np.zeros(len(grid), np.int64)
    elapsed = (_ticks(grid) - _ticks(grid)[0]).view(np.uint64)
    length, period = window.length, plan.every.get(window.key, Duration(days=1))
    days, rest = divmod(length.nanoseconds, NANOSECONDS["D"])
    if not (rest or period.nanoseconds):  # After a day of 23 hours, 168 would reach an eighth day.
        length = length._replace(days=length.days + days, nanoseconds=0)
    back = ticks_back(length, grid, np.array([0, len(grid)]))
    return np.where(back > elapsed, 0, np.searchsorted(elapsed, elapsed - back, "right"))


def exact_windows(layout: Layout, exact: Exact, totals: Totals, groups: int) -> pa.Array:
    def merge_runs(rows: _TotalRows, offsets: Array) -> _TotalRows:
        runs = Groups(owners_of(offsets), len(offsets) - 1)
        return _TotalRows(
            merge_totals(exact.operation, [rows.totals], [len(rows)], runs), runs.size
        )

    merger, rows = Merger(_TotalRows.concat, merge_runs), _TotalRows(totals, groups)[layout.order]
    merged = merge_ranges(merger, rows, layout.starts, layout.stops)
    whole = merger.concat([merged, merge_runs(rows[layout.order[:0]], np.zeros(2, np.int64))])
    return whole.totals.finish(exact.operation, len(whole)).take(arrow.from_numpy(layout.windows))


@dataclass
class _TotalRows:
    """Totals with a length. All that derive from one have the same dtypes, in the same order."""

    totals: Totals
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: Array) -> _TotalRows:
        return _TotalRows(self.totals.take(arrow.from_numpy(rows)), len(rows))

    @staticmethod
    def concat(pieces: Any) -> _TotalRows:
        by_dtype = zip(*(piece.totals.parts for piece in pieces), strict=True)
        parts = [(same[0][0], pa.concat_arrays([one for _, one in same])) for same in by_dtype]
        return _TotalRows(pieces[0].totals._replace(parts=parts), sum(map(len, pieces)))


def sketch_windows(
    layout: Layout, plan: Plan, name: Hashable, states: Sketches, estimate: bool
) -> tuple[Output, pa.Array]:
    """A few series at a time, so that their merges are gone once they have been estimated."""
    output, merger = plan.sketch_output(name), SKETCHES
    if isinstance(output, Sketched):
        merger = merger._replace(merge_runs=partial(_merge_drafts, output))
    family = output.reduction and output.reduction.family
    families = [family] if family else states.families[:1]
    empty = Sketches.of(families[0], Spans.empty(1)) if families else Sketches.all_missing(1)
    states = states[layout.order]

    def finish(part: slice) -> tuple[Output, pa.Array]:
        chosen = slice(layout.series[part.start], layout.series[part.stop])
        with naming(f"column {name!r}"):
            merged = merge_ranges(merger, states, layout.starts[chosen], layout.stops[chosen])
        if part.stop == len(layout.series) - 1:
            merged = Sketches.concat([merged, empty])
        return plan.finish(name, merged, estimate)

    # The values of rankings must come out in one dtype.
    size = MOST_ROWS if family and family.keeps_values else _TASK_WINDOWS
    kinds, columns = zip(*parallel_map(finish, weighted_slices(layout.series, size)), strict=True)
    column = pa.concat_arrays(columns)
    if kinds[0] is Output.SKETCH:
        _require_room(name, column, layout)
    return kinds[0], arrow.take(column, layout.windows)


def _require_room(name: Hashable, cells: pa.Array, layout: Layout) -> None:
    """Up to a stray time in the future, a long window would repeat its last sketch."""
    nbytes = int(arrow.values_of(pc.binary_length(cells).fill_null(0))[layout.windows].sum())
    if nbytes > cells.nbytes + _MOST_REPEATED_BYTES:
        raise ValueError(
            f"the windows of {name!r} would take {nbytes / 2**30:,.1f} GiB, mostly in repeated "
            "sketches; drop stray times with where=, or pass estimate=True"
        )


def _merge_drafts(output: Sketched, drafts: Sketches, offsets: Array) -> Sketches:
    return Sketches.of(output.family, merge_bodies(output.family.drafter, drafts.bodies, offsets))
