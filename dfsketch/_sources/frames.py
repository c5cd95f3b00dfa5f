"""One in-memory frame of any library, seen as named columns."""

from collections.abc import Hashable
from typing import Any

import pyarrow as pa

from dfsketch._hashing.extensions import as_described
from dfsketch._inputs.columns import is_instance, to_column
from dfsketch._inputs.python_values import StoredAsBytes
from dfsketch._inputs.sketch_columns import holds_sketches
from dfsketch._sources.needs import require_column


def library_of(frame: object) -> str | None:
    """Whose in-memory frame this is; None if it is none."""
    if isinstance(frame, pa.Table):
        return "pyarrow"
    return next(
        (name for name in ("pandas", "polars") if is_instance(frame, name, "DataFrame")), None
    )


class Frame:
    """A pyarrow Table or a pandas or Polars DataFrame, told apart with no import."""

    def __init__(self, frame: Any) -> None:
        self._frame, self.library = frame, library_of(frame)
        self.names = list(frame.column_names if isinstance(frame, pa.Table) else frame.columns)
        levels = frame.index.names if self.library == "pandas" else []
        self.levels = [level for level in levels if level is not None and level not in self.names]

    def __len__(self) -> int:
        return len(self._frame)

    def column(self, name: Hashable) -> Any:
        """A column as its own library has it. In pandas it may be a level of the index."""
        require_column(name, self.names + self.levels)
        if name in self.levels:
            return self._frame.index.get_level_values(name)
        if self.library == "pyarrow":
            return as_described(self._frame[name], self._frame.field(name))
        return self._frame[name]

    def is_binary(self, name: Hashable) -> bool:
        column = self.column(name)
        dtype = column.type if self.library == "pyarrow" else column.dtype
        return str(dtype).lower().removeprefix("large_").startswith("binary")

    def holds_sketches(self, name: Hashable) -> bool | None:
        """Whether the column's first present cell is a sketch; None if no cell is present."""
        column = self.column(name)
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
