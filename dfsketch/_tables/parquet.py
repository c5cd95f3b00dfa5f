"""A Parquet file, whole or some of its row groups."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._base.arrow import TEXT_TYPES
from dfsketch._inputs.sketch_columns import may_hold_bytes
from dfsketch._parquet.column_chunks import FAULTS, fits, read_columns
from dfsketch._parquet.footers import Chunks, Footers, Leaf, Outline
from dfsketch._tables import int96
from dfsketch._tables.data_file import DataFile, Opener, naming_file

_PART_ROWS = 1 << 21
_PART_BYTES = 32 << 20
_BUFFER_BYTES = 8 << 20
_BATCH_ROWS = 1 << 20
_SKETCH_BATCH_ROWS = 4096  # A column of sketches may compress a hundredfold.
_CODE_BYTES = 4  # Text that takes less for each row is stored as a dictionary.


class _Part(NamedTuple):
    metadata: pq.FileMetaData
    groups: range
    rows: range
    leaves: dict[str, Leaf]
    chunks: dict[str, Chunks]  # Of the columns that our own decoder is to try.


class ParquetFile(DataFile):
    format = "Parquet"

    def __init__(
        self, path: str, source: pa.NativeFile, is_coded: dict[str, bool], part: _Part | None = None
    ) -> None:
        """`is_coded` tells which text is read as a dictionary. One call's files share it."""
        self._path, self._source, self._is_coded, self._part = path, source, is_coded, part
        self._coded = [name for name, verdict in list(is_coded.items()) if verdict]
        self._metadata: pq.FileMetaData = part.metadata if part else None
        try:
            self._file = self._open(self._coded)
        except KeyError:  # This file lacks one of them.
            self._file = self._open([])
        self._metadata, self.schema = self._file.metadata, self._file.schema_arrow
        self.first_row = part.rows.start if part else 0

    def rows(self) -> int:
        return int(self._metadata.num_rows)

    def split(self, names: list[str], is_large: bool) -> list[Opener]:
        groups = list(map(self._metadata.row_group, range(self._metadata.num_row_groups)))
        leaves = [leaf for name in names for leaf in self._leaves(name)]
        sizes = [sum(own.column(leaf).total_uncompressed_size for leaf in leaves) for own in groups]
        counts, outline, chunks = (
            [own.num_rows for own in groups],
            Outline.of(self._file, names),
            {},
        )
        self._choose_coded(names)
        if is_large and outline.leaves:
            with contextlib.suppress(*FAULTS):
                chunks = Footers([self._path]).chunks(outline)
        parts, starts = [], [0, *itertools.accumulate(counts)]
        for first, last in itertools.pairwise(_cuts(counts, sizes)):
            own = {name: whole.take(slice(first, last)) for name, whole in chunks.items()}
            rows, own = range(starts[first], starts[last]), own if fits(own) else {}
            parts.append(_Part(self._metadata, range(first, last), rows, outline.leaves, own))
        return [functools.partial(_open_part, self._path, self._is_coded, part) for part in parts]

    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        part, columns = self._part, {}
        if part:
            chunks = {name: part.chunks[name] for name in names if name in part.chunks}
            with contextlib.suppress(*FAULTS):
                columns = read_columns([self._path], part.leaves, chunks)
        if not (part and columns) or any(len(own) != len(part.rows) for own in columns.values()):
            yield from self._decode(names)
            return
        table, rest = pa.table(columns), [name for name in names if name not in columns]
        if not rest:
            yield from table.to_batches()
            return
        for batch in self._decode(rest):
            joined, table = table.slice(0, len(batch)), table.slice(len(batch))
            for field, column in zip(batch.schema, batch.columns, strict=True):
                joined = joined.append_column(field, column)
            yield from joined.to_batches()

    def _decode(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        kinds = [self.schema.field(name).type for name in names]
        size = _SKETCH_BATCH_ROWS if any(map(may_hold_bytes, kinds)) else _BATCH_ROWS
        groups, coded = self._part and list(self._part.groups), self._choose_coded(names)
        file = self._file if set(coded) <= set(self._coded) else self._open(coded)
        batches: Iterator[pa.RecordBatch] = file.iter_batches(size, groups, names, False)
        if not int96.int96_columns(self._metadata, self.schema, names):
            return batches
        # With the same columns, both readers end their batches at the same rows.
        coarse = self._open([*coded, *self._coded], coerce_int96_timestamp_unit="us")
        return map(int96.unwrapped, batches, coarse.iter_batches(size, groups, names, False))

    def _open(self, coded: list[str], **options: object) -> pq.ParquetFile:
        return pq.ParquetFile(
            self._source,
            metadata=self._metadata,
            read_dictionary=coded,
            buffer_size=_BUFFER_BYTES if self._source.size() > _PART_BYTES else 0,
            pre_buffer=False,
            **options,
        )

    def _leaves(self, name: str) -> list[int]:
        paths = (f"{leaf.path}." for leaf in self._metadata.schema)
        return [position for position, path in enumerate(paths) if path.startswith(f"{name}.")]

    def _choose_coded(self, names: list[str]) -> list[str]:
        """The first rows decide for all files, so that their batches stay alike."""
        for name in names if self.rows() else ():
            if name not in self._is_coded:
                group, leaves = self._metadata.row_group(0), self._leaves(name)
                size = sum(group.column(leaf).total_uncompressed_size for leaf in leaves)
                is_text = self.schema.field(name).type.id in TEXT_TYPES
                self._is_coded.setdefault(name, is_text and size < _CODE_BYTES * group.num_rows)
        return [name for name in names if self._is_coded.get(name)]


@contextlib.contextmanager
def _open_part(path: str, is_coded: dict[str, bool], part: _Part) -> Iterator[DataFile]:
    with naming_file(path, ParquetFile.format), pa.OSFile(path) as source:
        yield ParquetFile(path, source, is_coded, part)


def _cuts(counts: list[int], sizes: list[int]) -> Iterator[int]:
    """The boundaries of the parts, each of which is worth a task."""
    weight = 0.0
    yield 0
    for number, (count, size) in enumerate(zip(counts, sizes, strict=True), 1):
        weight += max(count / _PART_ROWS, size / _PART_BYTES)
        if weight >= 0.9 or number == len(counts):
            yield number
            weight = 0.0
