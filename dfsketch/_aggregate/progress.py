"""A progress bar for long runs, where someone is watching."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from importlib.util import find_spec

from dfsketch._base.errors import is_watched

_QUIET_SECONDS = 1.0


@contextlib.contextmanager
def progress_bar(wanted: bool | None, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of rows just done, on any thread."""
    if not (is_watched() and find_spec("tqdm") if wanted is None else wanted):
        yield lambda rows: None
        return
    from tqdm.auto import tqdm

    delay = 0 if wanted else _QUIET_SECONDS
    with tqdm(total=total, unit=" rows", unit_scale=True, delay=delay) as bar:
        lock = threading.Lock()

        def advance(rows: int) -> None:
            with lock:
                bar.update(rows)

        yield advance
