"""Polars' Parquet reader, for the columns that it reads as pyarrow does, in half the time."""

import os
import sys
from importlib.util import find_spec

import pyarrow as pa

from dfsketch._base.arrow import NUMBER_DTYPES, TEXT_TYPES, Column
from dfsketch._base.threads import has_forked, thread_count
from dfsketch._inputs.columns import to_column

_WORTH_IMPORTING_ROWS = 1 << 23
_PLAIN_TYPES = {*NUMBER_DTYPES, *TEXT_TYPES, pa.date32().id, pa.timestamp("s").id}
_PLAIN_TYPES = (_PLAIN_TYPES | {pa.decimal128(1).id}) - {pa.float16().id}


class Scan:
    def __init__(self, path: str, fields: list[pa.Field]) -> None:
        import polars as pl

        self._fields = fields
        self._file = pl.scan_parquet(os.path.abspath(path), glob=False, hive_partitioning=False)

    def read(self, rows: range) -> dict[str, Column]:
        """The columns that came out as expected. pyarrow reads the rest, and explains any fault."""
        import polars as pl

        try:
            names = self._file.collect_schema().names()
            chosen = self._file.select(pl.nth(names.index(field.name)) for field in self._fields)
            frame = chosen.slice(rows.start, len(rows)).collect()
        except (Exception, pl.exceptions.PanicException):
            return {}
        return {
            field.name: column
            for field, column in zip(self._fields, map(to_column, frame), strict=True)
            if len(column) == len(rows)
            and (column.type == field.type or {column.type.id, field.type.id} <= TEXT_TYPES)
        }


def open_scan(path: str, fields: list[pa.Field], rows: int) -> Scan | None:
    fields = [
        field
        for field in fields
        if field.type.id in _PLAIN_TYPES and b"ARROW:extension:name" not in (field.metadata or {})
    ]
    is_worthwhile = "polars" in sys.modules or rows >= _WORTH_IMPORTING_ROWS
    if not (fields and is_worthwhile and find_spec("polars")) or has_forked():  # It would hang.
        return None
    import polars as pl

    is_tested = not pl.__version__.startswith(("0.", "1."))
    return Scan(path, fields) if is_tested and pl.thread_pool_size() <= thread_count() else None
