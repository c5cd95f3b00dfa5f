"""Reductions of a whole in-memory column, which are the same in every library."""

from typing import Any

from dfsketch._base.arrow import Column
from dfsketch._engine.build import build_whole
from dfsketch._engine.merge import merge_all
from dfsketch._frames.operations import Reduction
from dfsketch._inputs.rows import read_rows
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import sketch_at


def reduce_column(reduction: Reduction, column: Column, weights: Any) -> Any:
    rows = read_rows(reduction.family, column, weights, reduction.dropna)
    return reduction.scalar(build_whole(reduction.family, rows))


def merge_column(column: Column) -> Any:
    return sketch_at(merge_all(read_sketches(column)), 0)
