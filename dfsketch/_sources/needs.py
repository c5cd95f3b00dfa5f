"""Which columns a call reads, and in which form."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from dfsketch._engine.morsels import Batch
from dfsketch._inputs.sketch_columns import may_hold_bytes


@dataclass(frozen=True)
class Needs:
    names: Sequence[Hashable]
    values: Sequence[Hashable] = ()  # Those to hash, to weigh by, or to read sketches from.
    typed: Sequence[Hashable] = ()  # Those to group by, to add or to compare.
    finds_sketches: bool = False  # Also read every other column that holds sketches.
    are_sketches: bool = False
    keeps_values: bool = False  # The values must stay as they are until the call ends.

    def choose(
        self, available: Sequence[Hashable], binary: Iterable[Hashable], where: str = ""
    ) -> list[Any]:
        """The named columns, and the binary ones if they may be wanted."""
        for name in self.names:
            require_column(name, available, where)
        return list(dict.fromkeys([*self.names, *(binary if self.finds_sketches else ())]))

    def choose_arrow(self, schema: pa.Schema, where: str = "") -> list[Any]:
        return self.choose(schema.names, binary_columns(schema), where)


def binary_columns(schema: pa.Schema) -> Iterable[str]:
    return (field.name for field in schema if may_hold_bytes(field.type))


def require_column(name: Hashable, available: Sequence[Hashable], where: str = "") -> None:
    if name not in available:
        raise KeyError(f"column {name!r} is not in {where or 'the source'}: {list(available)}")
    if available.count(name) > 1:
        raise ValueError(f"more than one column is named {name!r}")


@dataclass(frozen=True, slots=True)
class Typed:
    """Labels the form of a frame's column that sorts and converts back.

    For Python objects that is not the form that is hashed. Files have only one form.
    """

    name: Hashable


def typed_column(batch: Batch, name: Hashable) -> pa.Array:
    column = batch.columns.get(Typed(name))
    return batch.columns[name] if column is None else column
