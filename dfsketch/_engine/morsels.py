"""The units of work: a morsel is what one thread takes, and a batch is what it holds at once."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import Column, chunks_of
from dfsketch._base.dictionaries import require_valid_codes
from dfsketch._base.threads import even_slices

# From Parquet, batches of 2**17 rows took a fifth longer than those of 2**19, for their Python.
# But with 2**19, two threads needed more than 100 MB.
BATCH_ROWS = 3 << 17
# Without keys, no more memory is needed for more rows. 2**17 took up to 30% longer than this.
KEYLESS_BATCH_ROWS = 1 << 20
# Joining chunks of 2**15 rows saved a third of the time, and joining those of 2**17 added half.
_SMALL_CHUNK_ROWS = 1 << 16


class Groups(NamedTuple):
    """Each row's group, from 0 up to `size`, in any integer dtype. -1 leaves the row out."""

    codes: Array
    size: int

    @classmethod
    def single(cls, rows: int) -> Groups:
        return cls(np.zeros(rows, np.int8), 1)


class Piece(NamedTuple):
    """The rows of an array from `start` on."""

    array: pa.Array
    start: int = 0


class Batch(NamedTuple):
    """Equally long arrays, which start at row `first_row` of the source."""

    columns: Mapping[Hashable, pa.Array]
    origins: Mapping[Hashable, Piece]  # What each column was cut from.
    rows: int
    first_row: int
    rows_in_sight: int  # The source is known to have at least this many.


@dataclass(slots=True)
class Morsel:
    """Consecutive rows of a source. `read` gives at least one piece for each column."""

    read: Callable[[], Mapping[Hashable, Iterator[Piece]]]
    rows: int
    first_row: int
    rows_in_sight: int
    nbytes: int = 0  # What reading all of it brings into memory.
    open_files: int = 0
    downloads: object = None  # Its bytes that were fetched ahead stay in memory while this does.

    def batches(self, most_rows: int) -> Iterator[Batch]:
        """The columns, cut wherever a piece of one ends. No rows give one empty batch."""
        readers, done = self.read(), 0
        pieces = {name: next(reader) for name, reader in readers.items()}
        while True:
            rows = min(most_rows, self.rows - done)
            for name, (array, start) in pieces.items():
                while rows and start == len(array):
                    array, start = pieces[name] = next(readers[name])
                rows = min(rows, len(array) - start)
            columns = {
                name: array if rows == len(array) else array.slice(start, rows)
                for name, (array, start) in pieces.items()
            }
            yield Batch(columns, pieces, rows, self.first_row + done, self.rows_in_sight)
            if (done := done + rows) == self.rows:
                return
            pieces = {name: Piece(array, start + rows) for name, (array, start) in pieces.items()}


def morsels_of(columns: Mapping[Hashable, Column], rows: int, first_row: int = 0) -> list[Morsel]:
    """Columns in memory as morsels: eight or more where the rows suffice, whatever the threads."""
    size = min(max(rows // (8 * BATCH_ROWS), 1) * BATCH_ROWS, KEYLESS_BATCH_ROWS)
    chunked = {name: _Chunks(column) for name, column in columns.items()}

    def read(part: slice) -> dict[Hashable, Iterator[Piece]]:
        return {name: chunks.pieces(part) for name, chunks in chunked.items()}

    return [
        Morsel(
            partial(read, part), part.stop - part.start, first_row + part.start, first_row + rows
        )
        for part in even_slices(rows, size)
    ]


class _Chunks:
    def __init__(self, column: Column) -> None:
        self._arrays = chunks_of(column)
        self._starts = [0, *accumulate(map(len, self._arrays))]

    def pieces(self, rows: slice) -> Iterator[Piece]:
        """The chunks from the one that holds the first of these rows. Small ones are joined."""
        arrays, starts = self._arrays, self._starts
        index = bisect_right(starts, rows.start, hi=len(arrays)) - 1
        skipped = rows.start - starts[index]
        while index < len(arrays):
            first, index = index, index + 1
            while (
                index < len(arrays)
                and max(len(arrays[first]), len(arrays[index])) < _SMALL_CHUNK_ROWS
                and starts[index] < min(starts[first] + BATCH_ROWS, rows.stop)
            ):
                index += 1
            for array in joined(arrays[first:index]):
                yield Piece(array, skipped)
                skipped = 0


def joined(arrays: list[pa.Array]) -> list[pa.Array]:
    """One array, unless they differ in type, are too long, or have labels that cannot unite."""
    if len(arrays) < 2:
        return arrays
    for array in arrays:
        if isinstance(array, pa.DictionaryArray):
            require_valid_codes(array)  # Arrow follows them as it unites the labels.
            if array.type.ordered and not array.dictionary.equals(arrays[0].dictionary):
                return arrays
    try:
        return [pa.concat_arrays(arrays)]
    except pa.ArrowException:
        return arrays
