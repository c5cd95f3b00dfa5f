"""What a table has learned from its batches, so that a batch which does not fit is refused."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._aggregate import drift
from dfsketch._aggregate.plans import Plan
from dfsketch._base.arrow import zone_of
from dfsketch._base.clocks import are_one_zone
from dfsketch._base.errors import naming
from dfsketch._hashing.kinds import Kind
from dfsketch._objects.sketch import family_of_template, from_text, template_of
from dfsketch._states.family import Family
from dfsketch._table.column_types import common_type, parse_type, readable_type


class Memory(NamedTuple):
    types: Mapping[str, pa.DataType] = {}  # Of the stored columns that have had a value.
    kinds: drift.Kinds = {}  # noqa: RUF012
    ordered: frozenset[str] = frozenset()  # The keys whose categories had an order of their own.
    families: Mapping[str, Family] = {}  # Of the measures whose sketches were built elsewhere.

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
            if name in plan.every and not are_one_zone(zone_of(types[name]), zone_of(values.type)):
                raise TypeError(
                    f"key {name!r} is cut in {zone_of(types[name])} in the table, and this batch "
                    f"has it in {zone_of(values.type)}; convert the batch's times to that zone"
                )
        kinds = drift.united([self.kinds, kinds])
        return self._replace(types=types, kinds=kinds, ordered=self.ordered | {*ordered})

    def with_families(self, more: Mapping[str, Collection[Family]]) -> Memory:
        families = dict(self.families)
        for name, given in more.items():
            with naming(f"measure {name!r}"):
                for family in given:
                    families[name] = families.get(name, family).common(family)
        return self._replace(families=families)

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
        templates = {name: template_of(family).to_text() for name, family in self.families.items()}
        return json.dumps(stored | ({"templates": templates} if templates else {}), sort_keys=True)

    @classmethod
    def from_json(cls, text: str | bytes) -> Memory:
        stored = json.loads(text)
        kinds = {
            name: {frozenset(_trait(*one) for one in traits): dtype for dtype, traits in batches}
            for name, batches in stored["kinds"].items()
        }
        types = {name: parse_type(text) for name, text in stored["types"].items()}
        templates = stored.get("templates", {}).items()
        families = {name: family_of_template(from_text(text)) for name, text in templates}
        return cls(types, kinds, frozenset(stored["ordered"]), families)


def _trait(place: list[int], kind: int, fields: list[str], is_rounded: bool) -> drift.Trait:
    return drift.Trait(tuple(place), Kind(kind), tuple(fields), is_rounded)


def _drift_message(name: object, known: Collection[Any], first: str, second: str) -> str:
    if first not in known:
        first, second = second, first
    place = "the table" if first in known else "a part of this batch"
    return (
        f"column {name!r} is {first} in {place} and {second} in this batch, so a value in both "
        f"would count twice; cast it to {first}, as with pd.read_csv(..., dtype=...) or in a "
        "LazyFrame. A table forgets a kind only once it has no other batch with rows"
    )
