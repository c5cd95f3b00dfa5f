"""A user's values and weights, checked and ready for the engine."""

from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._engine.build import build_whole
from dfsketch._engine.integer_codes import used_labels
from dfsketch._engine.rows import Rows
from dfsketch._inputs.columns import to_weights
from dfsketch._inputs.sketch_columns import refuse_sketches
from dfsketch._sketches.family import Family


def read_rows(family: Family, column: Column, weights: Any, dropna: bool) -> Rows:
    refuse_sketches(column)
    if weights is None:
        return Rows.of(family, column, dropna, None)
    require_weights(family)
    return Rows.of(family, column, dropna, to_weights(weights, len(column)))


def build_column(family: Family, column: Column, weights: Any, dropna: bool) -> Spans:
    """The draft of a whole column."""
    if family.ignores_repeats and weights is None and pa.types.is_dictionary(column.type):
        refuse_sketches(column)
        column = pa.chunked_array([used_labels(chunk) for chunk in column.chunks], column.type)
    return build_whole(family, read_rows(family, column, weights, dropna))


def require_weights(family: Family) -> None:
    if not family.takes_weights:
        raise TypeError(f"a {family.name} takes no weights: it counts each value once")
