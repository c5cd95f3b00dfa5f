"""Polars' Parquet reader, for the columns that it reads as pyarrow does, in half the time."""

from __future__ import annotations

import functools
import os
import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING

import pyarrow as pa

from dfsketch._base.arrow import NUMBER_DTYPES, TEXT_TYPES, Column
from dfsketch._base.threads import has_forked, thread_count
from dfsketch._inputs.columns import to_column

if TYPE_CHECKING:
    import polars as pl

_WORTH_IMPORTING_ROWS = 1 << 23
_MOST_ROWS = 1 << 22
_NUMBER_TYPES = NUMBER_DTYPES.keys() - {pa.float16().id}
_PLAIN_TYPES = {*_NUMBER_TYPES, *TEXT_TYPES, pa.date32().id, pa.decimal128(1).id}


class Scan:
    def __init__(self, paths: list[str], fields: list[pa.Field]) -> None:
        self.fields, self._paths = fields, list(map(os.path.abspath, paths))

    @functools.cached_property
    def _query(self) -> pl.LazyFrame:
        import polars as pl

        files = pl.scan_parquet(self._paths, glob=False, hive_partitioning=False)
        names = files.collect_schema().names()
        return files.select(pl.nth(names.index(field.name)) for field in self.fields)

    def read(self, rows: range) -> dict[str, Column]:
        """The columns that came out as expected. pyarrow reads the rest, and explains any fault."""
        import polars as pl

        try:
            frame = self._query.slice(rows.start, len(rows)).collect()
        except (Exception, pl.exceptions.PanicException):
            return {}
        return {
            field.name: column
            for field, column in zip(self.fields, map(to_column, frame), strict=True)
            if column.type == field.type or {column.type.id, field.type.id} <= TEXT_TYPES
        }


def open_scan(paths: list[str], schema: pa.Schema, names: list[str], rows: int) -> Scan | None:
    """`schema` is that of the first file."""
    if any((getattr(kind, "tz", None) or "").startswith(("+", "-")) for kind in schema.types):
        return None  # Polars prints a panic.
    fields = [field for field in map(schema.field, names) if _is_plain(field, len(paths))]
    is_worthwhile = "polars" in sys.modules or rows >= _WORTH_IMPORTING_ROWS
    if not (fields and is_worthwhile and find_spec("polars")) or has_forked():  # It would hang.
        return None
    try:
        import polars as pl
    except ImportError:
        return None
    is_tested = not pl.__version__.startswith(("0.", "1."))
    return Scan(paths, fields) if is_tested and pl.thread_pool_size() <= thread_count() else None


def read_files(paths: list[str], schema: pa.Schema, names: list[str]) -> pa.Table | None:
    """Small files at once. None unless all have these columns, and their rows are few."""
    scan = open_scan(paths, schema, names, 0)
    columns = scan.read(range(_MOST_ROWS)) if scan else {}
    if not names or len(columns) < len(names) or len(table := pa.table(columns)) == _MOST_ROWS:
        return None
    return table


def _is_plain(field: pa.Field, files: int) -> bool:
    if pa.types.is_timestamp(field.type):
        # Nanoseconds may be INT96, and Polars would give later files the zone of the first.
        return files == 1 and field.type.unit != "ns"
    return field.type.id in _PLAIN_TYPES and b"ARROW:extension:name" not in (field.metadata or {})
