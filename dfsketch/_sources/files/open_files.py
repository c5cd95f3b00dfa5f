"""Where all bytes of a file come from."""

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable

import pyarrow as pa

TAIL_BYTES = 1 << 13  # This holds the footer of most small Parquet files.


class OpenFile(ABC):
    """Any thread may read it, at any position. It closes when the last reference to it goes."""

    path: str  # For messages.
    size: int
    tail: bytes

    @property
    @abstractmethod
    def source(self) -> pa.NativeFile: ...

    @abstractmethod
    def read(self, start: int, length: int) -> bytes: ...

    def read_into(self, target: memoryview, start: int) -> int:
        """Return how many bytes there were."""
        content = self.read(start, len(target))
        target[: len(content)] = content
        return len(content)

    def prefetch(self, ranges: Iterable[range]) -> object:
        """Say which bytes will be read soon. They are kept for as long as the result is."""
        return None


class LocalFile(OpenFile):
    """It is opened once, so that all its bytes are of one version even if it is replaced."""

    def __init__(self, path: str) -> None:
        self.path, self._source = path, pa.OSFile(path)
        self.size = self._source.size()
        self._descriptor: int | None = None
        with contextlib.suppress(AttributeError):  # pyarrow 18 cannot tell it for an open file.
            self._descriptor = self._source.fileno() if hasattr(os, "preadv") else None
        self.tail = self.read(max(self.size - TAIL_BYTES, 0), min(self.size, TAIL_BYTES))

    @property
    def source(self) -> pa.NativeFile:
        return self._source

    def read(self, start: int, length: int) -> bytes:
        content: bytes = self._source.read_at(length, start)
        return content

    def read_into(self, target: memoryview, start: int) -> int:
        if self._descriptor is None:
            return super().read_into(target, start)
        return os.preadv(self._descriptor, [target], start)


class naming_file:
    """Make every error in reading a file an `OSError` that names it."""

    def __init__(self, path: str, format: str) -> None:
        self._subject = path, format

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, OSError | ValueError | pa.ArrowException):
            raise OSError("cannot read {} as {}: {}".format(*self._subject, error)) from error
