"""The library's threads.

Plain threads, unlike Numba's `parallel=True`, survive forks and calls from the threads of Polars
and Dask. `ThreadPoolExecutor` takes its idle threads in turn. Here the one that worked last is
taken first, so a process keeps only as many sets of buffers as it needs at once.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from queue import SimpleQueue
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.quota import cpu_quota

Task = TypeVar("Task")
Result = TypeVar("Result")
State = TypeVar("State")
_Outcomes: TypeAlias = SimpleQueue[BaseException | None]
_Inbox: TypeAlias = SimpleQueue[tuple[Callable[[], None], _Outcomes]]

_MAX_THREADS = 256
_idle_threads: list[_Inbox] = []

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_threads.clear)


class Helpers:
    """Threads that work beside the caller. The caller works too, so no call can starve."""

    def __init__(self) -> None:
        self.count = 0
        self._outcomes: _Outcomes = SimpleQueue()

    def start(self, work: Callable[[], None]) -> None:
        """Run `work` on another thread, unless the system has none to give."""
        try:
            inbox = _idle_threads.pop()
        except IndexError:
            inbox = SimpleQueue()
            try:
                threading.Thread(None, _serve, "dfsketch", (inbox,), daemon=True).start()
            except RuntimeError:
                return
        inbox.put((work, self._outcomes))
        self.count += 1

    def join(self) -> None:
        """Wait for all of them, and then raise the first error that one has met."""
        count, self.count = self.count, 0
        for error in [self._outcomes.get() for _ in range(count)]:
            if error is not None:
                raise error


def _serve(inbox: _Inbox) -> None:
    while True:
        work, outcomes = inbox.get()
        outcome = None
        try:
            work()
        except BaseException as error:
            outcome = error
        del work  # An idle thread must not keep the caller's data alive.
        _idle_threads.append(inbox)
        outcomes.put(outcome)
        del outcome, outcomes


class PerThread(Generic[State]):
    """A state for each thread that asks for one."""

    def __init__(self, new_state: Callable[[], State]) -> None:
        self._new_state = new_state
        self._states: dict[int, State] = {}

    def get(self) -> State:
        thread = threading.get_ident()
        if thread not in self._states:
            self._states[thread] = self._new_state()
        return self._states[thread]

    def all(self) -> list[State]:
        return list(self._states.values())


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
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(task)
        finally:
            waiting.clear()

    helpers = Helpers()
    try:
        for _ in range(min(thread_count(), len(tasks)) - 1):
            helpers.start(work)
        work()
    finally:
        waiting.clear()
        helpers.join()
    return [results[index] for index in range(len(tasks))]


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
