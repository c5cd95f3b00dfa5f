"""A user's values and weights, checked and ready for the engine."""

from typing import Any

from dfsketch._base.arrow import Column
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


def require_weights(family: Family) -> None:
    if not family.takes_weights:
        raise TypeError(f"a {family.name} takes no weights: it counts each value once")
