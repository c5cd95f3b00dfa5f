"""Which columns a call reads, and in which form."""

import enum
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dfsketch._engine.morsels import Batch
from dfsketch._filters.filter_tree import Filter
from dfsketch._inputs.sketch_columns import may_hold_bytes


class Use(enum.Enum):
    """What a column is for, other than hashing."""

    KEY = enum.auto()
    SUM = enum.auto()
    COMPARE = enum.auto()
    COUNT = enum.auto()
    FILTER = enum.auto()


@dataclass(frozen=True, slots=True)
class Form:
    """Labels a frame's column as one use needs it.

    For Python objects that is not the form that is hashed. Files have only one form.
    """

    name: Hashable
    use: Use

    def of(self, batch: Batch) -> pa.Array:
        column = batch.columns.get(self)
        return batch.columns[self.name] if column is None else column


@dataclass(frozen=True)
class Needs:
    names: Sequence[Hashable]
    values: Sequence[Hashable] = ()  # Those to hash, to weigh by, or to read sketches from.
    forms: Sequence[Form] = ()
    optional: Sequence[Hashable] = ()  # Those to read where they exist.
    sampled: Sequence[Hashable] = ()  # Those whose objects' classes matter.
    ranked: Sequence[Hashable] = ()  # Those whose order matters.
    # The keys that are cut to periods, each with the zone for that if it is known.
    zones: Mapping[Hashable, str | None] = field(default_factory=dict)
    where: Filter | None = None  # A source may skip the rows that cannot pass it.
    filters: Sequence[Filter] = ()  # That one, and those of the measures.
    finds_sketches: bool = False  # Also read every other column that holds sketches.
    are_sketches: bool = False
    keeps_values: bool = False  # The values must stay as they are until the call ends.

    def choose(
        self, available: Sequence[Hashable], binary: Iterable[Hashable], where: str = ""
    ) -> list[Any]:
        """The named columns, the optional ones, and the binary ones if they may be wanted."""
        for name in self.names:
            require_column(name, available, where)
        unnamed = [*self.optional_among(available), *(binary if self.finds_sketches else ())]
        return list(dict.fromkeys([*self.names, *unnamed]))

    def choose_arrow(self, schema: pa.Schema, where: str = "") -> list[Any]:
        return self.choose(schema.names, binary_columns(schema), where)

    def optional_among(self, available: Sequence[Hashable]) -> list[Any]:
        return [name for name in self.optional if available.count(name) == 1]

    def used_for(self, use: Use) -> list[Any]:
        return [form.name for form in self.forms if form.use is use]


def binary_columns(schema: pa.Schema) -> Iterable[str]:
    return (column.name for column in schema if may_hold_bytes(column.type))


def require_column(name: Hashable, available: Sequence[Hashable], where: str = "") -> None:
    if name not in available:
        raise KeyError(f"column {name!r} is not in {where or 'the source'}: {list(available)}")
    if available.count(name) > 1:
        raise ValueError(f"more than one column is named {name!r}")
