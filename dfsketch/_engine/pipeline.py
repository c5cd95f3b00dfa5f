"""Run morsels through a consumer on all threads.

This is morsel-driven parallelism (Leis and others, 2014: https://doi.org/10.1145/2588555.2610507).
The calling thread lists the morsels, since a user's iterator may be tied to it, and works on them
as well. Every thread takes a morsel all the way, one batch at a time.

A consumer that sets rows aside gets them in rounds, and can settle them between two rounds. Which
rows make a round depends on the source alone, so results never depend on the number of threads.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from queue import Empty, SimpleQueue
from typing import Generic, Protocol, TypeVar

from dfsketch._base.threads import Helpers, thread_count
from dfsketch._engine.morsels import Batch, Morsel

Item = TypeVar("Item")

# A round sets 128 MiB of tokens aside. With a quarter of that, ten million rows in 100,000 groups
# took twice as long, because each round sorts the sketches of the earlier ones again.
ROUND_ROWS = 1 << 24
_BYTES_PER_ROW = 16  # A morsel of long values counts as that many more rows.
_MORSELS_PER_ROUND = 8  # At least. A larger morsel is spread over several rounds.
_OPEN_FILES = 128  # Half of what macOS allows a process by default.
_ENTRY_BYTES = 4096  # The Python objects and small arrays of a backlog's entry.


class Consumer(Protocol):
    @property
    def batch_rows(self) -> int:
        """The most rows that `add` wants at once."""

    @property
    def needs_rounds(self) -> bool:
        """Whether it sets rows aside. If their order matters, this is true from the start."""

    def add(self, batch: Batch) -> None:
        """Called on any thread."""

    def end_round(self) -> None:
        """Called while no `add` runs."""


def run(morsels: Iterable[Morsel | None], consumer: Consumer) -> None:
    """A None among the morsels waits for all before it, so the source may then reuse its memory."""
    _Pipeline(iter(morsels), consumer).run()


@dataclass(slots=True, eq=False)
class _Task:
    morsel: Morsel
    batches: Iterator[Batch]
    rows_left: int

    def weight_of(self, rows: int) -> int:
        """How many of a round's rows these count for."""
        return max(rows, self.morsel.nbytes * rows // (_BYTES_PER_ROW * self.morsel.rows or 1))


class _Pipeline:
    def __init__(self, morsels: Iterator[Morsel | None], consumer: Consumer) -> None:
        self._morsels, self._consumer = morsels, consumer
        self._threads, self._helpers = 0, Helpers()
        self._queue: SimpleQueue[_Task | None] = SimpleQueue()
        self._unfinished: dict[_Task, None] = {}  # In the order of the source.
        self._errors: dict[int, BaseException] = {}  # By the first row of their morsel.
        self._round_weight = 0
        self._is_paused = self._is_exhausted = self._is_stopped = False

    def run(self) -> None:
        while True:
            self._run_round()
            if self._is_exhausted and not self._unfinished:
                return
            self._consumer.end_round()

    def _run_round(self) -> None:
        self._round_weight, self._is_paused = 0, self._is_paused and bool(self._unfinished)
        try:
            for task in list(self._unfinished):
                self._enqueue(task)
            while not self._is_stopped:
                self._list_morsels()
                try:
                    next_task = self._queue.get_nowait()
                except Empty:
                    if self._is_round_listed():
                        break
                else:
                    self._work_on(next_task, between_batches=self._list_morsels)
            self._dismiss_helpers()
        except BaseException:
            self._is_stopped = True
            self._dismiss_helpers()
            raise
        if self._errors:
            raise self._errors.pop(min(self._errors))

    def _is_round_listed(self) -> bool:
        is_full = self._round_weight >= ROUND_ROWS and self._consumer.needs_rounds
        return is_full or self._is_paused or self._is_exhausted

    def _list_morsels(self) -> None:
        """Keep two morsels waiting for each thread, so that none idles while this one works."""
        while not (self._is_round_listed() or self._is_stopped):
            if waiting := self._queue.qsize():
                open_files = sum(task.morsel.open_files for task in list(self._unfinished))
                if waiting >= max(2 * self._threads, 2) or open_files >= _OPEN_FILES:
                    return
            try:
                morsel = next(self._morsels)
            except StopIteration:
                self._is_exhausted = True
                return
            if morsel is None:
                self._is_paused = True
            else:
                task = _Task(morsel, morsel.batches(self._consumer.batch_rows), morsel.rows)
                self._unfinished[task] = None
                self._enqueue(task)

    def _enqueue(self, task: _Task) -> None:
        self._round_weight += min(task.weight_of(task.rows_left), ROUND_ROWS // _MORSELS_PER_ROUND)
        self._queue.put(task)
        if len(self._unfinished) > self._helpers.count + 1:
            self._threads = self._threads or thread_count()
            if self._helpers.count + 1 < self._threads:
                self._helpers.start(self._help)

    def _help(self) -> None:
        while (task := self._queue.get()) is not None:
            self._work_on(task)

    def _dismiss_helpers(self) -> None:
        for _ in range(self._helpers.count):
            self._queue.put(None)
        self._helpers.join()

    def _work_on(
        self, task: _Task | None, between_batches: Callable[[], None] = lambda: None
    ) -> None:
        """Take a morsel to its end, or to the end of its share of the round."""
        weight = 0
        while task and not self._is_stopped:
            try:
                batch = next(task.batches)
                self._consumer.add(batch)
            except BaseException as error:
                self._errors[task.morsel.first_row], self._is_stopped = error, True
                if not isinstance(error, Exception):
                    raise
                return
            task.rows_left, weight = (
                task.rows_left - batch.rows,
                weight + task.weight_of(batch.rows),
            )
            del batch
            if task.rows_left == 0:
                del self._unfinished[task]
                return
            if weight >= ROUND_ROWS // _MORSELS_PER_ROUND and self._consumer.needs_rounds:
                return
            between_batches()


class Backlog(Generic[Item]):
    """What a consumer has set aside, on any thread."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, Item]] = []
        self._nbytes, self._lock = 0, threading.Lock()

    def add(self, first_row: int, item: Item, nbytes: int) -> None:
        with self._lock:
            self._entries.append((first_row, item))
            self._nbytes += nbytes + _ENTRY_BYTES

    def is_due(self, settled_bytes: int) -> bool:
        """Settling rewrites all that was settled before. Waiting for as much keeps time linear."""
        return self._nbytes >= max(settled_bytes, ROUND_ROWS * 4)

    def take(self) -> list[Item]:
        """Empty it, and return the items in the order of the source."""
        entries, self._entries, self._nbytes = self._entries, [], 0
        return [item for _, item in sorted(entries, key=itemgetter(0))]
