"""One shared thread pool.

Plain threads, unlike Numba's `parallel=True`, survive forks and calls from the
threads of Polars and Dask.
"""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import pairwise
from typing import TypeVar

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.quota import cpu_quota

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_THREADS = 256
_pool = ThreadPoolExecutor(_MAX_THREADS, "dfsketch")  # Threads start on demand.


def _replace_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MAX_THREADS, "dfsketch")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_pool)


def thread_count() -> int:
    setting = os.environ.get("DFSKETCH_NUM_THREADS", "").strip()
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"DFSKETCH_NUM_THREADS must be a positive integer, not {setting!r}")
        return min(int(setting), _MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cpu_quota() or _MAX_THREADS)


def parallel_map(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Map on all threads, keeping the order. An error or Ctrl-C drops the waiting tasks."""
    if len(tasks) < 2:
        return [function(task) for task in tasks]
    waiting = deque(enumerate(tasks))
    results: dict[int, Result] = {}

    def work() -> None:
        with drained(waiting) as own:
            for index, task in own:
                results[index] = function(task)

    # The caller works too, so nested and concurrent calls cannot starve.
    helpers = []
    for _ in range(min(thread_count(), len(tasks)) - 1):
        with contextlib.suppress(RuntimeError):  # The main thread has ended, or none can start.
            helpers.append(_pool.submit(work))
    try:
        work()
    finally:
        started = [future for future in helpers if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return [results[index] for index in range(len(tasks))]


def in_background(function: Callable[[Task], Result], task: Task) -> Future[Result]:
    """With only one thread to use, it runs at once."""
    if thread_count() > 1:
        with contextlib.suppress(RuntimeError):
            return _pool.submit(function, task)
    done: Future[Result] = Future()
    done.set_result(function(task))
    return done


@contextlib.contextmanager
def drained(waiting: deque[Task]) -> Iterator[Iterator[Task]]:
    """This thread's share of the tasks. If it fails, the other threads find none left."""

    def take() -> Iterator[Task]:
        with contextlib.suppress(IndexError):
            while True:
                yield waiting.popleft()

    try:
        yield take()
    finally:
        waiting.clear()


def even_slices(count: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `count` rows; one empty slice for none."""
    return [slice(start, min(start + size, count)) for start in range(0, count or 1, size)]


def weighted_slices(offsets: Array, size: int) -> list[slice]:
    """Slices of the runs between `offsets`, each weighing about `size`."""
    count = len(offsets) - 1
    if count < 2 or offsets[-1] - offsets[0] <= size:
        return [slice(0, count)]
    cuts = np.searchsorted(offsets, np.arange(offsets[0] + size, offsets[-1], size))
    return [slice(start, stop) for start, stop in pairwise(sorted({0, *cuts.tolist(), count}))]
