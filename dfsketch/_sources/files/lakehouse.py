"""Delta, Iceberg and Hudi tables, whose folders keep the files of rows that were replaced."""

import glob
import os
from importlib.util import find_spec
from pathlib import PurePath
from typing import NamedTuple

from dfsketch._base.errors import warn
from dfsketch._sources.files.discovery import Found

_WAYS_OUT = {
    "Delta": "install the deltalake package (the `delta` extra), or pass pl.scan_delta(path)",
    "Iceberg": "pass the table that PyIceberg loads, or pl.scan_iceberg(metadata_file)",
    "Hudi": "pass the record batches that a HudiTable of the hudi package reads",
}


class Lakehouse(NamedTuple):
    format: str
    root: str

    @property
    def is_readable(self) -> bool:
        return self.format == "Delta" and find_spec("deltalake") is not None

    def is_root_or_partition(self, real_folder: str) -> bool:
        return all("=" in part for part in PurePath(real_folder).relative_to(self.root).parts)

    def plain_files(self, files: list[Found]) -> list[Found]:
        """For want of a reader, all the data files."""
        warn(
            f"{self.root} is a table in {self.format} format, whose files may hold rows that were "
            f"deleted or replaced, and those were counted; {_WAYS_OUT[self.format]}"
        )
        metadata = os.path.join(self.root, "metadata", "")
        is_iceberg = self.format == "Iceberg"
        return [file for file in files if not (is_iceberg and file.real_path.startswith(metadata))]


class Lakehouses(dict[str, Lakehouse | None]):
    """From a real folder to the table that it lies in."""

    def __missing__(self, folder: str) -> Lakehouse | None:
        table = _table_at(folder)
        if table is None and (parent := os.path.dirname(folder)) != folder:
            table = self[parent]
        return self.setdefault(folder, table)


def _table_at(folder: str) -> Lakehouse | None:
    log, hoodie, metadata = (os.path.join(folder, n) for n in ("_delta_log", ".hoodie", "metadata"))
    if os.path.isdir(log):
        return Lakehouse("Delta", folder)
    if os.path.isdir(hoodie):
        return Lakehouse("Hudi", folder)
    if os.path.isdir(metadata) and glob.glob("*.metadata.json*", root_dir=metadata):
        return Lakehouse("Iceberg", folder)
    return None
