"""Work on a whole in-memory column, which is the same in every library."""

from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import Column, from_numpy
from dfsketch._base.checks import require_length
from dfsketch._engine.merge import merge_all, sort_by_group
from dfsketch._engine.rows import Groups
from dfsketch._frames.operations import Reduction
from dfsketch._frames.windows import Window, require_times, timeline_of
from dfsketch._inputs.keys import to_key
from dfsketch._inputs.rows import build_column
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import sketch_at
from dfsketch._sketches import cells
from dfsketch._sketches.column import Sketches


def reduce_column(reduction: Reduction, column: Column, weights: Any) -> Any:
    return reduction.scalar(build_column(reduction.family, column, weights, reduction.dropna))


def merge_column(column: Column) -> Any:
    return sketch_at(merge_all(read_sketches(column)), 0)


def window_column(
    window: Window, column: Column, times: Any, groups: Groups | None = None
) -> pa.Array:
    """Rows that belong to no group get a missing cell."""
    sketches = read_sketches(column)
    order, offsets = sort_by_group(groups or Groups.single(len(column)), len(column))
    timeline = None
    if window.duration is not None:
        times = to_key(require_times(times))
        require_length(len(column), "times", times)
        timeline = timeline_of(window.duration, times.take(from_numpy(order)))
    merged = window.merge(sketches[order], offsets, timeline)
    return cells.encode(Sketches.assemble(len(column), [(order, merged)]))
