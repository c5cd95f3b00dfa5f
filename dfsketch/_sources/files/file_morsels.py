"""The row groups of Parquet files as morsels: a large one by itself, and small ones together."""

from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from itertools import accumulate, chain, groupby
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import as_column, from_numpy
from dfsketch._base.errors import logger, warn
from dfsketch._base.threads import even_slices
from dfsketch._engine.morsels import BATCH_ROWS, Morsel, Piece
from dfsketch._inputs.field_order import in_field_order
from dfsketch._inputs.sketch_columns import may_hold_bytes
from dfsketch._sources.files import pandas_metadata
from dfsketch._sources.files.skipping import groups_that_may_pass
from dfsketch._sources.frames import Frame
from dfsketch._sources.parquet.parquet_file import ParquetFile, RowGroup, read_column
from dfsketch._sources.scan import Scan

# A column that a file does not store: its folder's value, a null, or pandas' index.
Added: TypeAlias = pa.Scalar | range

_MORSEL_BYTES = 12 << 20  # Once decompressed: what a full batch of three or four columns takes.
_MORSEL_FILES = 32  # They stay open. On 1,000 files, 16 took 4% longer, and 4 half as long again.


class _Segment(NamedTuple):
    """A row group, with the columns that its file does not store."""

    group: RowGroup
    first_row: int  # In the file.
    rows: int
    added: dict[str, Added]


class MorselMaker:
    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._segments: list[_Segment] = []
        self._names: list[str] = []
        self._first_types: dict[Hashable, pa.DataType | None] = {}
        self._rows = self._nbytes = self._files = self._rows_in_sight = 0

    def add(
        self, file: ParquetFile, stored: list[str], added: dict[str, Added], files_left: int
    ) -> Iterator[Morsel]:
        """Take the next file, and give the morsels that are full."""
        needs = self._scan.needs
        if needs.finds_sketches:
            stored = [name for name in stored if self._is_wanted(file, name)]
        for name in file.columns.nested.intersection(stored):
            self._first_types[name] = self._scan.first_type(name, file.schema.field(name).type)
        for name in needs.ranked:
            if name in stored:
                _check_order(name, file)
        for name in filter(needs.zones.__contains__, stored):
            self._scan.note_zone(name, file.schema.field(name).type, _stored_column(file, name))
        if set(names := [*stored, *added]) != set(self._names):
            yield from self.flush()
        self._names = list(names)
        # A file without rows to read still tells the keys' dtypes.
        segments = self._segments_of(file, added) or [_Segment(RowGroup(file, 0), 0, 0, added)]
        rows_in_sight = sum(segment.rows for segment in segments) * files_left
        for segment in segments:
            nbytes = file.size_of(segment.group.number, stored) if segment.rows else 0
            if (
                self._rows + segment.rows > BATCH_ROWS
                or self._nbytes + nbytes > _MORSEL_BYTES
                or self._files + (segment is segments[0]) > _MORSEL_FILES
            ):
                yield from self.flush()
            self._files += segment is segments[0] or not self._segments
            self._segments.append(segment)
            self._rows, self._nbytes = self._rows + segment.rows, self._nbytes + nbytes
            self._rows_in_sight, rows_in_sight = rows_in_sight, rows_in_sight - segment.rows

    def flush(self) -> Iterator[Morsel]:
        if self._segments:
            read = partial(_read, self._segments, self._names, dict(self._first_types))
            in_sight = max(self._rows, self._rows_in_sight)
            downloads = _prefetch(self._segments, self._names)
            yield Morsel(read, self._rows, 0, in_sight, self._nbytes, self._files, downloads)
            self._segments, self._rows, self._nbytes, self._files = [], 0, 0, 0

    def _segments_of(self, file: ParquetFile, added: dict[str, Added]) -> list[_Segment]:
        """The row groups that have rows which the filter may pass."""
        numbers: Iterable[int] = range(len(file.group_rows))
        if (where := self._scan.needs.where) is not None and file.rows:
            numbers = kept = np.flatnonzero(groups_that_may_pass(where, file, added)).tolist()
            logger.debug("filter: %d of %d row groups remain", len(kept), len(file.group_rows))
            self._scan.has_skipped |= len(kept) < len(file.group_rows)
        first_rows = [0, *accumulate(file.group_rows)]
        return [
            _Segment(RowGroup(file, number), first_rows[number], rows, added)
            for number in numbers
            if (rows := file.group_rows[number])
        ]

    def _is_wanted(self, file: ParquetFile, name: str) -> bool:
        frames = (Frame(pa.table({name: array})) for array in _stored_column(file, name))
        is_named = name in self._scan.needs.names or name in self._scan.needs.optional
        is_binary = may_hold_bytes(file.schema.field(name).type)
        return bool(is_binary and self._scan.find_sketches([name], frames)) or is_named


def _check_order(name: str, file: ParquetFile) -> None:
    """Parquet keeps the order only as that of a dictionary, which a writer may leave out."""
    if getattr(file.schema.field(name).type, "ordered", False):
        raise TypeError(
            f"column {name!r} has categories with an order of their own, which {file.file.path} "
            "need not keep; read it into a frame first"
        )
    if pandas_metadata.was_ordered(file.schema, name):
        warn(
            f"column {name!r} had categories with an order of their own, which Parquet has not "
            "kept, so their values were compared; read it into a frame, and restore the order"
        )


def _stored_column(file: ParquetFile, name: str) -> Iterator[pa.Array]:
    groups = [RowGroup(file, number) for number, rows in enumerate(file.group_rows) if rows]
    yield pa.nulls(0, file.schema.field(name).type)
    yield from read_column(groups, name)


def _prefetch(segments: list[_Segment], names: list[str]) -> list[object]:
    downloads = []
    for file, of_file in groupby(segments, lambda segment: segment.group.file):
        ranges = (
            file.byte_ranges(group.number, [name for name in names if name not in added])
            for group, _, rows, added in of_file
            if rows
        )
        downloads.append(file.file.prefetch(chain.from_iterable(ranges)))
    return downloads


def _read(
    segments: list[_Segment], names: list[str], first_types: dict[Hashable, pa.DataType | None]
) -> dict[Hashable, Iterator[Piece]]:
    segments = [segment for segment in segments if segment.rows] or segments[:1]
    return {name: map(Piece, _arrays_of(segments, name, first_types.get(name))) for name in names}


def _arrays_of(
    segments: list[_Segment], name: str, model: pa.DataType | None
) -> Iterator[pa.Array]:
    def supplier(segment: _Segment) -> object:
        """Segments for which this is equal are read together."""
        value = segment.added.get(name)
        return value.type if isinstance(value, pa.Scalar) else value

    for supply, alike in groupby(segments, supplier):
        run = list(alike)
        if supply is None and not run[0].rows:
            yield pa.nulls(0, run[0].group.file.schema.field(name).type)
        elif supply is None:
            for array in read_column([segment.group for segment in run], name):
                yield array if model is None else in_field_order(as_column(array), model).chunk(0)
        elif isinstance(supply, pa.DataType) and len(run) > 1 and supply != pa.null():
            labels = pa.array([segment.added[name] for segment in run], supply)
            codes = np.repeat(
                np.arange(len(run), dtype=np.int32), [segment.rows for segment in run]
            )
            yield pa.DictionaryArray.from_arrays(from_numpy(codes), labels, safe=False)
        else:
            for _, first_row, rows, added in run:
                for part in even_slices(rows, BATCH_ROWS):
                    yield added_column(added[name], first_row + part.start, part.stop - part.start)


def added_column(value: Added, first_row: int, rows: int) -> pa.Array:
    if isinstance(value, range):
        return pandas_metadata.as_array(value[first_row : first_row + rows])
    if not value.is_valid:
        return pa.nulls(rows, value.type)
    codes = from_numpy(np.zeros(rows, np.int32))
    return pa.DictionaryArray.from_arrays(codes, pa.repeat(value, 1), safe=False)
