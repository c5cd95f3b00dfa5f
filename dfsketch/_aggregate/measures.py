"""What a user may ask of each group: a sketch, or an exact number."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.errors import naming
from dfsketch._engine.morsels import Batch
from dfsketch._objects.sketch import family_of_template
from dfsketch._operations.building import require_weights
from dfsketch._sources.needs import Form, Use
from dfsketch._states.family import Family

_OF_VALUES = ("size", "count", "sum", "min", "max")
_OF_RESULTS = ("merge", "sum", "min", "max")


class Measure(NamedTuple):
    columns: list[Hashable]
    family: Family
    weights: Hashable | None = None
    dropna: bool = True


class Exact(NamedTuple):
    column: Hashable
    operation: str

    @property
    def subject(self) -> str:
        return f"column {self.column!r}"

    @property
    def is_extreme(self) -> bool:
        return self.operation in ("min", "max")

    @property
    def form(self) -> Form | None:
        """None for a size, which reads no values."""
        use = {"count": Use.COUNT, "sum": Use.SUM}.get(self.operation, Use.COMPARE)
        return None if self.operation == "size" else Form(self.column, use)

    def values_in(self, batch: Batch) -> pa.Array:
        return pa.nulls(0) if (form := self.form) is None else form.of(batch)


def as_names(names: object, hint: str = "") -> list[Hashable]:
    if names is None:
        return []
    listed = list(names) if isinstance(names, list | tuple) else [names]
    for name in listed:
        if not isinstance(name, str | int | np.integer | tuple):
            raise TypeError(f"expected column names, not a {type(name).__name__}{hint}")
    return listed


def parse_keys(by: object) -> list[Hashable]:
    return as_names(
        by,
        "; to group times by period, pass by='ts', every={'ts': '1d'}, and for any other key "
        "add a column first, as in a LazyFrame's with_columns(key=...)",
    )


def parse_measures(sketches: object) -> dict[Hashable, Measure | Exact]:
    if not isinstance(sketches, Mapping) or not sketches:
        raise TypeError("sketches must map at least one output name to (column, template)")
    measures = {}
    for name, spec in sketches.items():
        if not isinstance(spec, tuple | list) or len(spec) not in (2, 3):
            raise TypeError(
                f"sketch {name!r} must be (column, template) or (column, template, weight column)"
            )
        with naming(f"sketch {name!r}"):
            measures[name] = _parse_measure(as_names(spec[0]), *spec[1:])
    return measures


def _parse_measure(
    columns: list[Hashable], template: object, weights: Hashable = None
) -> Measure | Exact:
    if not columns and not isinstance(template, str):
        raise ValueError("a row needs at least one column")
    if not isinstance(template, str):
        family = family_of_template(template)
        if as_names(weights):
            require_weights(family)
        return Measure(columns, family, weights)
    if template not in _OF_VALUES:
        raise TypeError(
            f"expected an empty sketch, such as dfsketch.DistinctSketch(), or one of {_OF_VALUES}, "
            f"not {template!r}"
        )
    if len(columns) != 1 or weights is not None:
        raise TypeError(f"{template!r} takes one column, and no weights")
    return Exact(columns[0], template)


def parse_columns(columns: object) -> dict[Hashable, Exact | None] | None:
    """For `rollup`. None stands for a merge."""
    if not isinstance(columns, Mapping):
        return dict.fromkeys(names) if (names := as_names(columns)) else None
    for name, operation in columns.items():
        if operation not in _OF_RESULTS:
            raise ValueError(f"column {name!r}: expected one of {_OF_RESULTS}, not {operation!r}")
    parsed = {name: None if how == "merge" else Exact(name, how) for name, how in columns.items()}
    return parsed or None
