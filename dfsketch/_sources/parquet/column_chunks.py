"""Our decoder: column chunks, from any number of files, to arrays of about a batch each."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import from_numpy
from dfsketch._engine.morsels import BATCH_ROWS
from dfsketch._sources.parquet.encodings import decode
from dfsketch._sources.parquet.footers import BOOLEAN, Chunk, Leaf
from dfsketch._sources.parquet.pages import CODES, LABELS, Page, decompress, read_pages

_BOOLEANS = from_numpy(np.array([False, True]))
_ARRAY_BYTES = 3 << 20  # What a full batch of 64-bit values takes. Longer ones get fewer rows.


def read_chunks(leaf: Leaf, chunks: Sequence[Chunk]) -> Iterator[pa.Array]:
    """The chunks share their codec."""
    labels = _BOOLEANS if leaf.physical_type == BOOLEAN else None
    for window, pages in read_pages(leaf, chunks):
        for run in _runs_of(pages):
            array, labels = decode(
                leaf, run, window, decompress(window, run, chunks[0].codec), labels
            )
            yield array


def _runs_of(pages: list[Page]) -> Iterator[list[Page]]:
    """The pages to decode together. Those that use an earlier run's dictionary go by themselves."""
    run: list[Page] = []
    rows = size = 0
    has_labels = False
    for page in pages:
        if run:
            # Codes stay with their labels if they can, or the labels would be visited twice.
            is_full = rows >= BATCH_ROWS or (size >= _ARRAY_BYTES and page.content != CODES)
            fits = has_labels or (page.content == CODES) == (run[0].content == CODES)
            if (is_full and run[-1].content != LABELS) or not fits:
                yield run
                run, rows, size, has_labels = [], 0, 0, False
        run.append(page)
        has_labels |= page.content == LABELS
        rows, size = rows + (0 if page.content == LABELS else page.entries), size + page.size
    if run:
        yield run
