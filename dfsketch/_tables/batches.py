"""One in-memory frame of any library, seen as named Arrow columns."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa

from dfsketch._base.arrow import Column, value_type
from dfsketch._hashing.extensions import as_described
from dfsketch._inputs.columns import is_instance, to_column
from dfsketch._inputs.field_order import in_field_order
from dfsketch._inputs.key_columns import to_key
from dfsketch._inputs.python_values import StoredAsBytes
from dfsketch._inputs.sketch_columns import holds_sketches, may_hold_bytes

Frame: TypeAlias = Any  # Of pandas, Polars or pyarrow, told apart at run time with no import.


class Needs(NamedTuple):
    """The columns to read: those named, and perhaps all that could hold sketches."""

    names: Sequence[Hashable]
    all_binary: bool = False
    are_sketches: bool = False

    def choose(
        self, available: Sequence[Hashable], binary: Iterable[Hashable], where: str = ""
    ) -> list[Any]:
        for name in self.names:
            if name not in available:
                raise KeyError(
                    f"column {name!r} is not in {where or 'the source'}: {list(available)}"
                )
            if available.count(name) > 1:
                raise ValueError(f"more than one column is named {name!r}")
        return list(dict.fromkeys([*self.names, *(binary if self.all_binary else ())]))

    def choose_arrow(self, schema: pa.Schema, where: str = "") -> list[Any]:
        binary = (field.name for field in schema if may_hold_bytes(field.type))
        return self.choose(schema.names, binary, where)


def library_of(frame: object) -> str | None:
    """Whose in-memory frame this is; None if it is none."""
    if isinstance(frame, pa.Table):
        return "pyarrow"
    return next(
        (name for name in ("pandas", "polars") if is_instance(frame, name, "DataFrame")), None
    )


class Batch:
    """A pyarrow Table or a pandas or Polars DataFrame, from row `first_row` of the source."""

    def __init__(
        self, frame: Frame, first_row: int = 0, models: dict[Hashable, pa.DataType] | None = None
    ) -> None:
        """The batches of one source share `models`: the first type of each nested column."""
        self._frame, self.first_row = frame, first_row
        self._models = {} if models is None else models
        self._values: dict[Hashable, Column] = {}
        self.library = library_of(frame)
        self.names = list(frame.column_names if isinstance(frame, pa.Table) else frame.columns)

    def __len__(self) -> int:
        return len(self._frame)

    def values(self, name: Hashable) -> Column:
        if name not in self._values:
            column = to_column(self.native(name))
            if value_type(column.type).num_fields:
                column = in_field_order(column, self._models.setdefault(name, column.type))
            self._values[name] = column
        return self._values[name]

    def key(self, name: Hashable) -> Column:
        return to_key(self.native(name))

    def native(self, name: Hashable) -> Any:
        """A column as its own library has it. In pandas it may be a level of the index."""
        levels = self._frame.index.names if self.library == "pandas" else []
        levels = [level for level in levels if level is not None and level not in self.names]
        Needs([name]).choose([*self.names, *levels], ())
        if name in levels:
            return self._frame.index.get_level_values(name)
        if self.library == "pyarrow":
            return as_described(self._frame[name], self._frame.field(name))
        return self._frame[name]

    def is_binary(self, name: Hashable) -> bool:
        column = self.native(name)
        dtype = column.type if self.library == "pyarrow" else column.dtype
        return str(dtype).lower().removeprefix("large_").startswith("binary")

    def holds_sketches(self, name: Hashable) -> bool | None:
        """Whether the column's first present cell is a sketch; None if no cell is present."""
        column = self.native(name)
        if self.library == "pandas":
            if str(column.dtype) == "dfsketch":
                return True
            present = column.dropna().head(1).tolist()
        elif isinstance(column, pa.ChunkedArray):
            return None if column.null_count == len(column) else holds_sketches(column)
        else:
            present = column.alias("").drop_nulls().head(1).to_list()
        if not present:
            return None
        return isinstance(
            present[0], bytes | bytearray | memoryview | StoredAsBytes
        ) and holds_sketches(to_column(present))
