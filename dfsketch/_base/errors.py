"""The library's exceptions, its warning and its logger."""

import contextlib
import inspect
import logging
import re
import sys
import warnings
from collections.abc import Iterator

from dfsketch._base.arrays import Array

logger = logging.getLogger("dfsketch")

_LIBRARIES = ("dfsketch", "pandas", "polars", "dask")
_ROW = re.compile(r"\brow (\d+)(?=:| is\b)")  # How an error names a row.


class SketchError(Exception):
    """Base class of the errors that concern sketches."""


class IncompatibleSketchError(SketchError, ValueError):
    """Two sketches differ in a family or parameter that they must share."""


class CorruptSketchError(SketchError, ValueError):
    """Bytes are damaged, are not a sketch, or come from a newer release."""


class SketchWarning(UserWarning):
    """The input is ambiguous, so the result may not be the one that was meant."""


# Tracebacks and pickles show the public path.
for _class in (SketchError, IncompatibleSketchError, CorruptSketchError, SketchWarning):
    _class.__module__ = "dfsketch"


def warn(message: str) -> None:
    """Issue a `SketchWarning` at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    # On a Dask worker, only its own `warn` reaches the client. Elsewhere the two are alike.
    issue = getattr(sys.modules.get("distributed"), "warn", None)
    if issue is None:
        warnings.warn(message, SketchWarning, stacklevel=level)
    else:
        issue(message, SketchWarning, stacklevel=level)


def is_watched() -> bool:
    """Whether someone is likely to see what is printed: in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def counting_rows_in(batch: str) -> Iterator[None]:
    """Where another library cuts the batches, say that an error's row is not the source's."""
    try:
        yield
    except ValueError as error:
        if _ROW.search(str(error)):
            error.args = (f"{error}. The row is counted within {batch}",)
        raise


@contextlib.contextmanager
def renumbering_rows(first_row: int, positions: Array) -> Iterator[None]:
    """For work on some of a batch's rows, which lie at these positions in it."""

    def in_source(found: re.Match[str]) -> str:
        return f"row {first_row + int(positions[int(found[1]) - first_row])}"

    try:
        yield
    except ValueError as error:
        if _ROW.search(str(error)):
            error.args = (_ROW.sub(in_source, str(error)),)
        raise


class naming:
    """Put the subject in front of an error's message. As a class, it is cheap for each batch."""

    def __init__(self, subject: str) -> None:
        self._subject = subject

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, SketchError | TypeError | ValueError | OverflowError):
            error.args = (f"{self._subject}: {error}",)
