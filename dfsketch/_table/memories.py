"""What a table has learned from its batches, so that a batch which does not fit is refused."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._aggregate import drift
from dfsketch._aggregate.plans import Plan
from dfsketch._base.arrow import zone_of
from dfsketch._hashing.kinds import Kind
from dfsketch._table.column_types import common_type, parse_type, readable_type


class Memory(NamedTuple):
    types: Mapping[str, pa.DataType] = {}  # Of the stored columns that have had a value.
    kinds: drift.Kinds = {}  # noqa: RUF012
    ordered: frozenset[str] = frozenset()  # The keys whose categories had an order of their own.

    def after(
        self,
        plan: Plan,
        columns: Mapping[str, pa.Array],
        kinds: drift.Kinds,
        ordered: Collection[str],
    ) -> Memory:
        """With one more batch, whose `columns` all have values."""
        for name, families in plan.counted.items():
            if clash := drift.find_drift(name, drift.united([self.kinds, kinds]), families):
                raise TypeError(_drift_message(name, self.kinds.get(name, {}).values(), *clash))
        types = dict(self.types)
        for name, values in columns.items():
            types[name] = common_type(name, self.types.get(name), values)
            if name in plan.every and zone_of(types[name]) != zone_of(values.type):
                raise TypeError(
                    f"key {name!r} is cut in {zone_of(types[name])} in the table, and this batch "
                    f"has it in {zone_of(values.type)}; convert the batch's times to that zone"
                )
        return Memory(types, drift.united([self.kinds, kinds]), self.ordered | {*ordered})

    def with_blanks(self, blanks: Mapping[str, pa.DataType]) -> Memory:
        """The types of a table without rows, which its first rows will replace."""
        storable = {name: kind for name, kind in blanks.items() if readable_type(kind)}
        return self._replace(types=storable | dict(self.types))

    def to_json(self) -> str:
        kinds = {
            name: sorted(
                [dtype, sorted([list(place), int(kind), *rest] for place, kind, *rest in traits)]
                for traits, dtype in batches.items()
            )
            for name, batches in self.kinds.items()
        }
        types = {name: str(kind) for name, kind in self.types.items()}
        stored = {"types": types, "kinds": kinds, "ordered": sorted(self.ordered)}
        return json.dumps(stored, sort_keys=True)

    @classmethod
    def from_json(cls, text: str | bytes) -> Memory:
        stored = json.loads(text)
        kinds = {
            name: {frozenset(_trait(*one) for one in traits): dtype for dtype, traits in batches}
            for name, batches in stored["kinds"].items()
        }
        types = {name: parse_type(text) for name, text in stored["types"].items()}
        return cls(types, kinds, frozenset(stored["ordered"]))


def _trait(place: list[int], kind: int, fields: list[str], is_rounded: bool) -> drift.Trait:
    return drift.Trait(tuple(place), Kind(kind), tuple(fields), is_rounded)


def _drift_message(name: object, known: Collection[Any], first: str, second: str) -> str:
    if first not in known:
        first, second = second, first
    place = "the table" if first in known else "a part of this batch"
    return (
        f"column {name!r} is {first} in {place} and {second} in this batch, so a value in both "
        f"would count twice; cast it to {first}, as with pd.read_csv(..., dtype=...) or in a "
        "LazyFrame"
    )
