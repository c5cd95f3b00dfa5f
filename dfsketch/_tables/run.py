"""Carry out a plan in this process."""

from collections.abc import Iterator
from typing import Any

from dfsketch._tables import partials
from dfsketch._tables.batches import Batch, library_of
from dfsketch._tables.plans import Plan
from dfsketch._tables.progress import progress_bar
from dfsketch._tables.results import to_table
from dfsketch._tables.sources import read_frames


def run(plan: Plan, source: Any, estimate: bool, progress: bool | None) -> Any:
    library: str | None = None
    dtypes: list[Any] = [None] * len(plan.keys)

    def batches(advance: Any) -> Iterator[Batch]:
        nonlocal library, dtypes
        first_row = 0
        for frame in read_frames(source, plan.needs):
            batch = Batch(frame, first_row)
            own = [getattr(batch.native(name), "dtype", None) for name in plan.keys]
            if library is None:
                library, dtypes = batch.library, own
            dtypes = list(map(_if_unchanged, dtypes, own))
            yield batch
            first_row += len(batch)
            advance(len(batch))

    with progress_bar(progress, len(source) if library_of(source) else None) as advance:
        partial = partials.of_batches(plan, batches(advance))
    return to_table(plan.keys, partials.finish(plan, partial), estimate, library, dtypes)


def _if_unchanged(dtype: Any, other: Any) -> Any:
    return dtype if type(dtype) is type(other) and dtype == other else None
