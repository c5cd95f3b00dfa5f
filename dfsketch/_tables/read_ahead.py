"""Decode the next batches on other threads while the last ones are sketched."""

import contextlib
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, wait

import pyarrow as pa

from dfsketch._base.threads import in_background, thread_count

Stream = Iterator[pa.RecordBatch]

_TASK_BYTES = 48 << 20
_MAX_TASKS = 16
_SMALL_ROWS = 1 << 16


def read_ahead(streams: Iterable[Stream]) -> Stream:
    """The streams' batches in order. Each stream waits once it has read a task's worth."""
    # One more than the threads, since reads also wait for the disk.
    streams, tasks = iter(streams), min(thread_count() + 1, _MAX_TASKS)
    running: deque[Future[tuple[list[pa.RecordBatch], Stream | None]]] = deque()

    def start_more() -> None:
        for stream in itertools.islice(streams, tasks - len(running)):
            running.append(in_background(_read_some, stream))

    try:
        start_more()
        while running:
            batches, rest = running.popleft().result()
            if rest is not None:
                running.appendleft(in_background(_read_some, rest))
            start_more()
            yield from batches
    finally:
        wait([task for task in running if not task.cancel()])


def are_alike(batch: pa.RecordBatch, other: pa.RecordBatch) -> bool:
    """A field's metadata may hold its true type."""
    first, second = batch.schema, other.schema
    return bool(
        first.equals(second, check_metadata=True)
        or first.remove_metadata().equals(second.remove_metadata(), check_metadata=True)
    )


def _read_some(stream: Stream) -> tuple[list[pa.RecordBatch], Stream | None]:
    bundles: list[list[pa.RecordBatch]] = []
    size = 0
    for batch in stream:
        if not (bundles and len(batch) < _SMALL_ROWS and are_alike(batch, bundles[-1][0])):
            bundles.append([])
        bundles[-1].append(batch)
        if (size := size + batch.get_total_buffer_size()) >= _TASK_BYTES:
            break
    batches = [batch for bundle in bundles for batch in _joined(bundle)]
    return batches, None if size < _TASK_BYTES else stream


def _joined(bundle: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    """Copying many small batches costs less than a call for each, at every later step."""
    if len(bundle) > 2 and bundle[0].get_total_buffer_size() < _TASK_BYTES // 64:
        with contextlib.suppress(pa.ArrowException):  # Some dictionaries cannot be united.
            return list(pa.Table.from_batches(bundle).combine_chunks().to_batches()) or bundle[:1]
    return bundle
