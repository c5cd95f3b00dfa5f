"""The kinds of column that a plan gives: sketches of values, exact numbers, and merges."""

from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from dfsketch._engine.merge import Fold, merge_runs
from dfsketch._engine.morsels import Batch
from dfsketch._filters.filter_tree import Filter
from dfsketch._operations.column_operations import Reduction
from dfsketch._sources.needs import Form, Use
from dfsketch._states.family import Family

_USES = {"count": Use.COUNT, "sum": Use.SUM, "mean": Use.SUM}


class Sketched(NamedTuple):
    columns: list[Hashable]
    reduction: Reduction
    weights: Hashable | None = None
    where: Filter | None = None

    @property
    def family(self) -> Family:
        return self.reduction.family


class Exact(NamedTuple):
    column: Hashable
    operation: str
    where: Filter | None = None
    counts: Hashable | None = None  # For a mean of sums, the column that says of how many values.

    @property
    def subject(self) -> str:
        return f"column {self.column!r}"

    @property
    def is_extreme(self) -> bool:
        return self.operation in ("min", "max")

    @property
    def form(self) -> Form | None:
        """None for a size, which reads no values."""
        use = _USES.get(self.operation, Use.COMPARE)
        return None if self.operation == "size" else Form(self.column, use)

    def values_in(self, batch: Batch) -> pa.Array:
        return pa.nulls(0) if (form := self.form) is None else form.of(batch)


class Merged(NamedTuple):
    column: Hashable
    where: Filter | None = None
    reduction: Reduction | None = None  # That built the sketches, if it is known.
    fold: Fold = merge_runs


AnyOutput: TypeAlias = Sketched | Exact | Merged
