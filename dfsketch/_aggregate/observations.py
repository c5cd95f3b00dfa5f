"""What a run sees in its batches that calls for a warning once all parts are together."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from dfsketch._aggregate import drift
from dfsketch._aggregate.plans import GROUPING, Plan
from dfsketch._base import arrow
from dfsketch._base.errors import warn
from dfsketch._base.missing import missing_of
from dfsketch._engine.morsels import Batch
from dfsketch._operations.mistakes import (
    doubt_about_classes,
    doubt_about_values,
    reader_of_sketches,
)
from dfsketch._sources.needs import Form, Use


class Observations(NamedTuple):
    kinds: drift.Kinds = {}  # noqa: RUF012
    doubts: frozenset[str] = frozenset()
    levels: frozenset[float] = frozenset()  # A few of the values of a column `grouping`.
    ordered: frozenset[Hashable] = frozenset()  # The keys whose categories have an order.
    untimed: int = 0  # The rows that a window's key leaves out.

    @classmethod
    def united(cls, parts: Sequence[Observations]) -> Observations:
        kinds, doubts, levels, ordered, untimed = zip(*parts, strict=True)
        return cls(
            drift.united(kinds),
            frozenset().union(*doubts),
            frozenset().union(*levels),
            frozenset().union(*ordered),
            sum(untimed),
        )

    def warn(self, plan: Plan) -> None:
        for name, families in plan.counted.items():
            drift.warn_of_drift(name, self.kinds, families)
        for doubt in sorted(self.doubts):
            warn(doubt)
        if plan.window and self.untimed:
            rows = "1 row has" if self.untimed == 1 else f"{self.untimed:,} rows have"
            warn(
                f"{rows} no {plan.window.key!r}, and no window holds such rows; to drop "
                f"them without a warning, pass where=[({plan.window.key!r}, '!=', None)]"
            )
        if len(self.levels) > 1:
            warn(
                f"column {GROUPING!r} marks some of these rows as subtotals of the others, so they "
                f"count twice; keep the rows where {GROUPING} is 0, or drop it if it means "
                "something else"
            )


def zones_differ(name: Hashable, zone: str, other: str) -> str:
    return (
        f"key {name!r} has the time zone {zone} in some batches and {other} in others, whose "
        "periods differ; name the zone that is meant in time_zone="
    )


class Observer:
    """Takes batches on any thread."""

    def __init__(self, plan: Plan) -> None:
        self._counted, self._kinds = plan.counted, drift.KindsSeen(plan.counted)
        self._compared = [exact for exact in plan.exact.values() if exact.is_extreme]
        self._has_levels = GROUPING in plan.needs.optional
        self._levels: set[float] = set()
        self.doubts: set[str] = set()
        self._keys, self._has_window_on = plan.keys, plan.has_window_on
        self._ordered: set[Hashable] = set()
        self._untimed: list[int] = []  # A count for each batch, so that threads need no lock.

    def add(self, batch: Batch) -> None:
        self._kinds.add(batch)
        for name in self._keys:
            key = Form(name, Use.KEY).of(batch)
            if getattr(key.type, "ordered", False):
                self._ordered.add(name)
            if self._has_window_on(name) and (missing := missing_of(key)) is not None:
                self._untimed.append(int(missing.sum()))
        for name, families in self._counted.items():
            for family in families:
                self._note(name, doubt_about_values(batch.columns[name], family, batch.rows))
        for exact in self._compared:
            if reader_of_sketches(exact.values_in(batch)):
                advice = "call .sketch.estimate() first, for their numbers"
                self._note(
                    exact.column, f"the {exact.operation} of sketches compares bytes; {advice}"
                )
        if self._has_levels and GROUPING in batch.columns:
            self._add_levels(batch.columns[GROUPING])

    def result(self, classes: Mapping[Hashable, set[type]]) -> Observations:
        """`classes` has those of the objects in some of the counted columns."""
        for name, seen in classes.items():
            for family in self._counted[name]:
                self._note(name, doubt_about_classes(seen, family))
        doubts, levels = frozenset(self.doubts), frozenset(self._levels)
        return Observations(
            self._kinds.result(), doubts, levels, frozenset(self._ordered), sum(self._untimed)
        )

    def _note(self, name: Hashable, doubt: str | None) -> None:
        if doubt:
            self.doubts.add(f"column {name!r}: {doubt}")

    def _add_levels(self, masks: pa.Array) -> None:
        if len(self._levels) < 2 and arrow.value_type(masks.type).id in arrow.NUMBER_DTYPES:
            found = masks.drop_null().unique()[:3].to_pylist()
            self._levels.update(mask for mask in found if mask >= 0)  # NaN is not.
