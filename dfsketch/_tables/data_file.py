"""What every stored form of a table offers."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Set
from typing import TypeAlias

import pyarrow as pa

Opener: TypeAlias = Callable[[], contextlib.AbstractContextManager["DataFile"]]


class DataFile(ABC):
    """An open file or Delta table, or a part of one."""

    format: str
    schema: pa.Schema
    first_row = 0  # Of this part.
    partition_names: Set[str] = frozenset()  # Columns of its own that stand for folders.

    @abstractmethod
    def rows(self) -> int:
        """Of the whole."""

    @abstractmethod
    def batches(self, names: list[str]) -> Iterator[pa.RecordBatch]: ...

    def split(self, names: list[str], is_large: bool) -> list[Opener]:
        """Parts that threads can read at once; none if it must be read as a whole.

        `is_large` tells that the source is worth compiling a decoder for.
        """
        return []


@contextlib.contextmanager
def naming_file(path: str, format: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeDecodeError, pa.ArrowException) as error:
        raise OSError(f"cannot read {path} as {format}: {error}") from error
