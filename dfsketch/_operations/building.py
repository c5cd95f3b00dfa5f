"""A user's values and weights, checked and ready for the engine."""

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import Column, as_column, from_numpy
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map
from dfsketch._engine.build import build_whole
from dfsketch._engine.hashed_rows import Rows
from dfsketch._engine.integer_codes import used_labels
from dfsketch._engine.narrow_range import distinct_if_narrow
from dfsketch._inputs.columns import to_weights
from dfsketch._inputs.sketch_columns import refuse_sketches
from dfsketch._states.family import Family


def read_rows(family: Family, column: Column, weights: object, dropna: bool) -> Rows:
    refuse_sketches(column)
    if weights is None:
        return Rows.of(family, column, dropna, None)
    require_weights(family)
    return Rows.of(family, column, dropna, to_weights(weights, len(column)))


def build_column(family: Family, column: Column, weights: object, dropna: bool) -> Spans:
    """The draft of a whole column."""
    if family.ignores_repeats and weights is None:
        column = _without_repeats(column)
    return build_whole(family, read_rows(family, column, weights, dropna))


def _without_repeats(column: Column) -> Column:
    """Where the dtype makes that cheap, one row for each value."""
    if pa.types.is_dictionary(column.type):
        return pa.chunked_array(parallel_map(used_labels, column.chunks), column.type)
    if column.type != pa.bool_():
        distinct = distinct_if_narrow(column)
        return column if distinct is None else as_column(distinct)
    trues, nulls = sum(chunk.true_count for chunk in column.chunks), column.null_count
    rows = np.flatnonzero([len(column) - trues - nulls, trues, nulls])
    return as_column(from_numpy(rows == 1, rows == 2))


def require_weights(family: Family) -> None:
    if not family.takes_weights:
        raise TypeError(f"a {family.name} takes no weights: it counts each value once")
