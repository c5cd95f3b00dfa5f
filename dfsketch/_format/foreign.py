"""The formats of other systems, by the names that `format=` takes."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from dfsketch._base.arrays import Array
from dfsketch._base.spans import Spans
from dfsketch._families.datasketches.images import read_images
from dfsketch._families.warehouses.bigquery import read_bigquery
from dfsketch._families.warehouses.postgres_reader import read_postgres
from dfsketch._states.decoded_column import Sketches, at_rows

Format: TypeAlias = Literal["datasketches", "bigquery", "postgres"] | None


class _System(NamedTuple):
    name: str
    read: Callable[[Spans], Sketches]
    sketches: str  # The public classes that hash as it does.
    start: bytes  # A pattern for its images, as bytes and as the text that it exports.


_SYSTEMS = {
    "datasketches": _System("DataSketches", read_images, "an HllSketch or a ThetaSketch", b"(?!)"),
    "bigquery": _System("BigQuery", read_bigquery, "a BigQuerySketch", rb"\x08\x70\x10|CHAQ"),
    "postgres": _System(
        "PostgreSQL", read_postgres, "a PostgresSketch", rb"[\x10-\x14].[\0-\x7f]|\\+x1[0-4]"
    ),
}


def checked_format(format: object) -> str | None:
    if format is None or (isinstance(format, str) and format in _SYSTEMS):
        return format
    raise ValueError(f"format must be None or one of {list(_SYSTEMS)}, not {format!r}")


def advice_on(cell: bytes) -> str | None:
    """How to read a cell, if it looks like another system's. They have no magic to be sure by."""
    for format, system in _SYSTEMS.items():
        if re.match(system.start, cell, re.DOTALL):
            return f'this looks like a sketch from {system.name}; use from_bytes(format="{format}")'
    return None


def read_foreign(format: str, cells: Spans, present: Array) -> Sketches:
    """A cell of no bytes is missing, as it is in those systems' text exports."""
    rows = (present & (cells.lengths > 0)).nonzero()[0]
    with at_rows(rows):
        return Sketches.assemble(len(cells), [(rows, _SYSTEMS[format].read(cells[rows]))])


def write_foreign(format: str, sketches: Sketches) -> Spans:
    parts, system = [], _SYSTEMS[format]
    for family, rows in sketches.by_family():
        if family.image_format != format:
            raise TypeError(
                f"{system.name} cannot read a {family.name}, which hashes differently; "
                f"build {system.sketches} from the rows, with .sketch.build() or aggregate()"
            )
        parts.append((rows, family.to_images(sketches.bodies[rows])))
    return Spans.assemble(len(sketches), parts)
