"""A user's values and weights, checked and ready for the engine."""

from functools import partial

from dfsketch._base.arrow import Column
from dfsketch._base.spans import Spans
from dfsketch._engine.build.whole_columns import Values, build_whole
from dfsketch._inputs.columns import to_weights
from dfsketch._inputs.sketch_columns import refuse_sketches
from dfsketch._operations.mistakes import warn_of_values
from dfsketch._states.family import Family


def checked_values(family: Family, column: Column, weights: object, dropna: bool) -> Values:
    refuse_sketches(column)
    warn_of_values(column, family)
    if weights is None:
        return Values(family, column, partial(family.reader, dropna), None)
    require_weights(family)
    return Values(family, column, partial(family.reader, dropna), to_weights(weights, len(column)))


def build_column(family: Family, column: Column, weights: object, dropna: bool) -> Spans:
    """The draft of a whole column."""
    return build_whole(checked_values(family, column, weights, dropna))


def require_weights(family: Family) -> None:
    if not family.takes_weights:
        raise TypeError(f"a {family.name} takes no weights: it counts each value once")
