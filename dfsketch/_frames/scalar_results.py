"""A whole column reduced to one Python value, which is the same in every library."""

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._engine.merge import Fold
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import Sketch, sketch_at
from dfsketch._operations.building import build_column
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._states.decoded_column import Sketches


def scalar_of(reduction: Reduction, draft: Spans) -> Sketch | float | pa.Array | None:
    """A ranking is no scalar, and comes as a column of one row for the library to shape."""
    if reduction.output is Output.RANKING:
        return reduction.column(draft)
    family = reduction.family
    body = family.settle(draft)
    if reduction.output is Output.SKETCH:
        return sketch_at(Sketches.of(family, body), 0)
    estimate = float(family.estimate(body)[0])
    return round(estimate) if reduction.output is Output.COUNT else estimate


def reduce_column(reduction: Reduction, column: Column, weights: object) -> object:
    return scalar_of(reduction, build_column(reduction.family, column, weights, reduction.dropna))


def merge_column(column: Column, fold: Fold) -> Sketch | None:
    return sketch_at(fold(read_sketches(column), np.array([0, len(column)])), 0)
