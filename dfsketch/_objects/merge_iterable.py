"""Merge sketches from any iterable."""

import itertools
from collections.abc import Iterable, Iterator
from typing import cast

import pyarrow as pa

from dfsketch._base.spans import Spans
from dfsketch._engine.merge import merge_all
from dfsketch._format import cells
from dfsketch._inputs.columns import is_instance, is_scalar, to_column
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import Sketch, sketch_at
from dfsketch._states.decoded_column import Sketches

_BATCH_CELLS = 4096


def merge(sketches: Iterable[object]) -> Sketch:
    """Merge sketches, or their bytes, into a new one. Missing items are skipped.

    A generator is read a batch at a time.

    Raises:
        ValueError: There is no sketch to merge.
        IncompatibleSketchError: The families or their parameters do not match.

    Examples:
        >>> parts = [dfsketch.DistinctSketch().update(part) for part in ([1, 2], [2, 3])]
        >>> dfsketch.merge([parts[0], None, parts[1].to_bytes()]).estimate()
        3.0
    """
    if is_scalar(sketches):
        raise TypeError(f"merge takes an iterable of sketches, not one {type(sketches).__name__}")
    merged = Sketches.all_missing(1)
    for batch in _read_batches(sketches):
        merged = merge_all(Sketches.concat([merged, batch]))
    if (sketch := sketch_at(merged, 0)) is None:
        raise ValueError("there is no sketch to merge")
    return sketch


def _read_batches(sketches: Iterable[object]) -> Iterator[Sketches]:
    if isinstance(sketches, pa.Array | pa.ChunkedArray) or any(
        is_instance(sketches, library, "Series") for library in ("pandas", "polars")
    ):
        yield read_sketches(to_column(sketches))
        return
    items, first_row = iter(sketches), 0
    while batch := list(itertools.islice(items, _BATCH_CELLS)):
        if all(type(item) is bytes for item in batch):  # Read these in place.
            yield cells.decode(Spans.of_bytes(*cast(list[bytes], batch)), first_row=first_row)
        else:
            yield read_sketches(to_column(batch), first_row)
        first_row += len(batch)
