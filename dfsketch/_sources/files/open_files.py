"""A file that is opened once, so that all its bytes are of one version even if it is replaced."""

import contextlib
import os

import pyarrow as pa

_TAIL_BYTES = 1 << 13  # This holds the footer of most small Parquet files.


class OpenFile:
    """Any thread may read it, at any position. It closes when the last reference to it goes.

    All bytes of a source come through here, so another file system needs only another `source`.
    """

    def __init__(self, path: str) -> None:
        self.path, self.source = path, pa.OSFile(path)
        self.size: int = self.source.size()
        self._descriptor: int | None = None
        with contextlib.suppress(AttributeError):  # pyarrow 18 cannot tell it for an open file.
            self._descriptor = self.source.fileno() if hasattr(os, "preadv") else None
        self.tail = self.read(max(self.size - _TAIL_BYTES, 0), min(self.size, _TAIL_BYTES))

    def read(self, start: int, length: int) -> bytes:
        content: bytes = self.source.read_at(length, start)
        return content

    def read_into(self, target: memoryview, start: int) -> int:
        """Return how many bytes there were."""
        if self._descriptor is not None:
            return os.preadv(self._descriptor, [target], start)
        content = self.read(start, len(target))
        target[: len(content)] = content
        return len(content)


class naming_file:
    """Make every error in reading a file an `OSError` that names it."""

    def __init__(self, path: str, format: str) -> None:
        self._subject = path, format

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, OSError | ValueError | pa.ArrowException):
            raise OSError("cannot read {} as {}: {}".format(*self._subject, error)) from error
