"""Parquet files, folders and globs, with Hive partitions.

Files are read one by one with their own schemas. That bounds memory, lets a dtype drift
between files, and lets an error name its file.
"""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._inputs.sketch_columns import may_hold_bytes
from dfsketch._tables.batches import Needs

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_INTEGER = re.compile(r"-?\d{1,18}")
_READ_BYTES = 8 << 20
_READ_ROWS = 1 << 18
_SKETCH_READ_ROWS = 4096  # A column of sketches may compress a hundredfold.


def read_parquet(location: str | os.PathLike[str], needs: Needs) -> Iterator[pa.RecordBatch]:
    paths = _find_files(os.path.expanduser(location))
    for path, partition in zip(paths, _partitions(paths), strict=True):
        try:
            yield from _read_file(path, partition, needs)
        except (OSError, pa.ArrowException) as error:
            raise OSError(f"cannot read {path} as Parquet: {error}") from error


def _find_files(location: str) -> list[Path]:
    matches = [location] if os.path.exists(location) else glob.glob(location, recursive=True)
    paths: set[Path] = set()
    for match in map(Path, matches):
        if match.is_dir():
            inside = (path for path in match.rglob("*") if not path.is_dir())
            paths.update(path for path in inside if _is_data(path.relative_to(match)))
        elif matches == [location] or _is_data(Path(match.name)):
            paths.add(match)
    if not paths:
        hint = "; open remote data as a pyarrow Dataset" if "://" in location else ""
        raise FileNotFoundError(f"no file matches {location!r}{hint}")
    return sorted(paths)


def _is_data(path: Path) -> bool:
    """Writers mark their bookkeeping, such as `_SUCCESS`, with a leading dot or underscore."""
    return not any(part.startswith((".", "_")) and "=" not in part for part in path.parts)


def _partitions(paths: list[Path]) -> list[dict[str, pa.Scalar]]:
    """The `name=value` folders above each file: integers if all values of the name are."""
    folders = [[part.partition("=") for part in path.parent.parts] for path in paths]
    texts = [{unquote(name): unquote(text) for name, sign, text in own if sign} for own in folders]
    textual = {
        name
        for partition in texts
        for name, text in partition.items()
        if text != _NULL_PARTITION and not _INTEGER.fullmatch(text)
    }

    def scalar(name: str, text: str) -> pa.Scalar:
        value = pa.scalar(None if text == _NULL_PARTITION else text, pa.string())
        return value if name in textual else value.cast(pa.int64())

    return [{name: scalar(name, text) for name, text in partition.items()} for partition in texts]


def _read_file(path: Path, partition: dict[str, Any], needs: Needs) -> Iterator[pa.RecordBatch]:
    with pq.ParquetFile(path, buffer_size=_READ_BYTES, pre_buffer=False) as file:
        schema = file.schema_arrow
        constants = {name: value for name, value in partition.items() if name not in schema.names}
        whole = pa.schema([*schema, *((name, value.type) for name, value in constants.items())])
        names = needs.choose_arrow(whole, str(path))
        stored = [name for name in names if name not in constants]
        has_bytes = any(may_hold_bytes(schema.field(name).type) for name in stored)
        if file.metadata.num_rows == 0:  # It still tells the keys' dtypes.
            yield pa.RecordBatch.from_pylist([], pa.schema([whole.field(name) for name in names]))
        for batch in file.iter_batches(
            _SKETCH_READ_ROWS if has_bytes else _READ_ROWS, columns=stored
        ):
            columns = [
                pa.repeat(constants[name], len(batch)) if name in constants else batch[name]
                for name in names
            ]
            yield pa.RecordBatch.from_arrays(columns, names)
