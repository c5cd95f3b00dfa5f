"""A Parquet file's row groups, and the choice of a decoder for each of their columns."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._base.errors import logger
from dfsketch._filters.filter_tree import Statistics
from dfsketch._sources.files.open_files import OpenFile, naming_file
from dfsketch._sources.parquet.arrow_decoder import ArrowColumn
from dfsketch._sources.parquet.column_chunks import read_chunks
from dfsketch._sources.parquet.declining import Declined
from dfsketch._sources.parquet.footers import (
    Chunk,
    Columns,
    Footer,
    Leaf,
    read_footer,
    without_pages,
)
from dfsketch._sources.parquet.pages import CODECS
from dfsketch._sources.parquet.row_group_bounds import statistics_of

_FAULTS = (Declined, OSError, ValueError, pa.ArrowException)

# Our decoder takes three seconds to compile, once. At these sizes it saves 10 to 20 ms a call.
MANY_FILES, _MANY_BYTES, _MANY_ROWS = 32, 16 << 20, 1 << 20


def is_worth_our_decoder(files: int = 0, nbytes: int = 0, rows: int = 0) -> bool:
    return files >= MANY_FILES or nbytes >= _MANY_BYTES or rows >= _MANY_ROWS


class ParquetFile:
    format = "Parquet"

    def __init__(self, file: OpenFile, is_large_source: bool) -> None:
        self.file = file
        is_ours = is_large_source or is_worth_our_decoder(rows=self.metadata.num_rows)
        self._footer = self._own_footer if is_ours else None
        if self._footer:
            self.columns, self.group_rows = self._footer.columns, self._footer.group_rows
        else:
            self._read_footer_with_arrow()
        self.schema, self.names = self.columns.schema, self.columns.names
        self.rows = sum(self.group_rows)

    def _read_footer_with_arrow(self) -> None:
        self.columns = Columns(pq.ParquetFile(self.file.source, metadata=self.metadata))
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        self.group_rows = [group.num_rows for group in groups]
        # Early writers in Rust left the total at 0.
        if self.metadata.num_rows not in (0, sum(self.group_rows)) or min([0, *self.group_rows]):
            raise OSError("the rows of its row groups do not add up to those of the file")

    @functools.cached_property
    def metadata(self) -> pq.FileMetaData:
        if self._footer_bytes:
            return without_pages(self._footer_bytes).metadata
        return pq.read_metadata(self.file.source)  # It says what is wrong.

    @functools.cached_property
    def _footer_bytes(self) -> bytes | None:
        return read_footer(self.file)

    @functools.cached_property
    def _own_footer(self) -> Footer | None:
        content = self._footer_bytes or b""
        try:
            return Footer(self.file, content)
        except _FAULTS:
            return None

    def statistics(self, name: str) -> Statistics | None:
        """By our own reading of the footer, since pyarrow's aborts on a damaged chunk."""
        footer = self._own_footer
        if footer and footer.group_rows == self.group_rows and name in self.names:
            return statistics_of(footer, name)
        return None

    def byte_ranges(self, group: int, names: Sequence[str]) -> list[range]:
        """Where some columns of a row group lie, as far as that is known."""
        positions = [position for name in names for position in self.columns.positions(name)]
        ranges = (self._footer.byte_range(group, at) for at in positions) if self._footer else ()
        return list(filter(None, ranges))

    def size_of(self, group: int, names: Sequence[str]) -> int:
        """At most the bytes of some columns in a row group, once decompressed."""
        if not self._footer:
            # pyarrow's `RowGroupMetaData.column` aborts the process if that chunk is damaged.
            return max(int(self.metadata.row_group(group).total_byte_size), 0)
        positions = [position for name in names for position in self.columns.positions(name)]
        return self._footer.size_of(group, positions)

    def chunk(self, group: int, name: str) -> tuple[Leaf, Chunk] | None:
        """None if pyarrow is to read it."""
        if self._footer and (found := self.columns.leaf(name)):
            chunk = self._footer.chunk(group, *found)
            if chunk and chunk.codec in CODECS:
                return found[1], chunk
        return None


class RowGroup(NamedTuple):
    file: ParquetFile
    number: int


def read_column(groups: Sequence[RowGroup], name: str) -> Iterator[pa.Array]:
    """One column of some row groups. Those that are alike go through a decoder together."""
    choices = [(group, group.file.chunk(group.number, name)) for group in groups]
    for decoder, alike in groupby(choices, lambda choice: _decoder_of(*choice)):
        run = list(alike)
        if isinstance(decoder, ParquetFile):
            yield from _read_with_arrow([group for group, _ in run], name)
        else:
            yield from _read_ourselves(
                [(group, found[1]) for group, found in run if found], name, decoder[0]
            )


def _decoder_of(
    group: RowGroup, found: tuple[Leaf, Chunk] | None
) -> ParquetFile | tuple[Leaf, int]:
    return (found[0], found[1].codec) if found else group.file


def _read_ourselves(
    run: list[tuple[RowGroup, Chunk]], name: str, leaf: Leaf, skipped: int = 0
) -> Iterator[pa.Array]:
    """If it is declined, go on from the same row: chunk by chunk, and in the end with pyarrow."""
    logger.debug("column %r: our decoder, for %d chunks", name, len(run))
    done = skipped
    try:
        for array in _without_first(skipped, read_chunks(leaf, [chunk for _, chunk in run])):
            done += len(array)
            yield array
        return
    except _FAULTS:
        pass
    if len(run) == 1:
        yield from _without_first(done, _read_with_arrow([run[0][0]], name))
        return
    for group, chunk in run:
        if done < chunk.rows:
            yield from _read_ourselves([(group, chunk)], name, leaf, max(done, 0))
        done -= chunk.rows


def _read_with_arrow(groups: list[RowGroup], name: str) -> Iterator[pa.Array]:
    file, numbers, done = groups[0].file, [group.number for group in groups], 0
    logger.debug("column %r: pyarrow, for %d chunks of %s", name, len(groups), file.file.path)
    nbytes = sum(file.size_of(number, [name]) for number in numbers)
    with naming_file(file.file.path, file.format):
        column = ArrowColumn(file.file, file.metadata, file.columns, numbers, name, nbytes)
        try:
            for array in column.read(keeps_dictionary=True):
                done += len(array)
                yield array
        except _FAULTS:  # pyarrow cannot read the DELTA encodings into a dictionary.
            yield from _without_first(done, column.read(keeps_dictionary=False))


def _without_first(rows: int, arrays: Iterator[pa.Array]) -> Iterator[pa.Array]:
    for array in arrays:
        yield array.slice(min(rows, len(array))) if rows else array
        rows = max(rows - len(array), 0)
