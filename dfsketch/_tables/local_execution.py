"""Carry out a plan in this process."""

import os
from collections.abc import Callable, Hashable, Iterator

import pyarrow as pa

from dfsketch._tables import partials
from dfsketch._tables.batches import Batch, Frame, library_of
from dfsketch._tables.hive import Partitioning
from dfsketch._tables.plans import Plan
from dfsketch._tables.progress import progress_bar
from dfsketch._tables.results import to_table
from dfsketch._tables.sources import read_frames


def run(
    plan: Plan,
    source: Frame,
    partitioning: Partitioning,
    estimate: bool,
    progress: bool | None,
    output: str | None,
) -> object:
    library: str | None = None

    def batches(advance: Callable[[int], object]) -> Iterator[Batch]:
        nonlocal library
        first_row = 0
        models: dict[Hashable, pa.DataType] = {}
        for frame in read_frames(source, plan.needs, partitioning):
            if isinstance(source, str | os.PathLike) or library_of(source):
                partitioning.require_used()  # No other path can follow, so a slip fails at once.
            batch = Batch(frame, first_row, models)
            library = library or batch.library
            yield batch
            first_row += len(batch)
            advance(len(batch))
            del frame, batch

    with progress_bar(progress, len(source) if library_of(source) else None) as advance:
        total = partials.of_batches(plan, batches(advance))
    partitioning.require_used()
    return to_table(plan, partials.with_subtotals(plan, total), estimate, library, output)
