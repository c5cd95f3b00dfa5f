"""A file at a URL, whose column chunks are fetched ahead of the thread that reads them."""

from __future__ import annotations

import io
import threading
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from dfsketch._sources.files.open_files import TAIL_BYTES, OpenFile
from dfsketch._sources.remote.stores import Store

_PART_BYTES = 8 << 20  # The size of a request that Amazon advises for S3.
_PARTS_AHEAD = 2
# A footer that the tail holds saves a request. That of lineitem is a 2,000th of its file.
_FOOTER_SHARE, _LONGEST_TAIL = 1000, 1 << 20
_GAP_SHARE = 0.1  # One request serves two chunks if it wastes at most this much on the gap.


class RemoteObject(NamedTuple):
    store: Store
    name: str
    size: int | None  # An index page tells none.

    @property
    def shown(self) -> str:
        return self.store.url_of(self.name).shown


class RemoteFile(OpenFile):
    def __init__(self, found: RemoteObject) -> None:
        store, name, size = found
        self.path, self._pool = found.shown, store.pool
        if size is None:
            size = store.info(name).get("size")
        if size is None:
            self.tail = store.fetch(name)
        else:
            start = max(size - max(min(size // _FOOTER_SHARE, _LONGEST_TAIL), TAIL_BYTES), 0)
            self.tail = store.fetch(name, start, size) if size else b""
            if len(self.tail) != size:  # A web server that knows no ranges sends all of the file.
                _require_length(self.tail, size - start)
        self.size = len(self.tail) if size is None else size
        self._fetch = partial(_fetch, found)
        self._downloads: list[weakref.ref[_Download]] = []
        self._lock = threading.Lock()

    @property
    def source(self) -> pa.NativeFile:
        return pa.PythonFile(_Reader(self), "r")

    def prefetch(self, ranges: Iterable[range]) -> object:
        wanted = [part for part in ranges if part.start < self.size - len(self.tail)]
        downloads = [
            _Download(part, partial(self._pool.submit, self._fetch)) for part in _merged(wanted)
        ]
        with self._lock:
            self._downloads = [
                *filter(lambda ref: ref(), self._downloads),
                *map(weakref.ref, downloads),
            ]
        return downloads

    def read(self, start: int, length: int) -> bytes:
        stop, tail_start = min(start + length, self.size), self.size - len(self.tail)
        if start >= min(stop, tail_start):
            return self.tail[max(start - tail_start, 0) : max(stop - tail_start, 0)]
        for reference in self._downloads:
            if (download := reference()) and start in download.range:
                end = min(stop, download.range.stop)
                return download.read(start, end) + self.read(end, stop - end)
        end = min(stop, tail_start)
        return self._fetch(start, end) + self.read(end, stop - end)


def _fetch(found: RemoteObject, start: int, stop: int) -> bytes:
    return _require_length(found.store.fetch(found.name, start, stop), stop - start)


def _require_length(content: bytes, length: int) -> bytes:
    if len(content) != length:
        raise OSError(f"{len(content):,} bytes came in place of {length:,}; it may have changed")
    return content


def _merged(ranges: list[range]) -> list[range]:
    merged: list[range] = []
    for part in sorted(ranges, key=lambda part: part.start):
        last = merged[-1] if merged else range(0)
        is_near = part.start - last.stop <= _GAP_SHARE * len(part)
        if merged and is_near and part.stop - last.start <= _PART_BYTES:
            merged[-1] = range(last.start, max(last.stop, part.stop))
        else:
            merged.append(part)
    return merged


class _Download:
    """A range that one thread reads from start to end. Only a few parts are in memory at once."""

    def __init__(self, whole: range, request: Callable[[int, int], Future[bytes]]) -> None:
        self.range, self._request = whole, request
        self._starts, self._parts = whole[::_PART_BYTES], dict[int, Future[bytes]]()
        self._move_to(0)

    def read(self, start: int, stop: int) -> bytes:
        pieces = []
        while start < stop:
            number, offset = divmod(start - self.range.start, _PART_BYTES)
            pieces.append(self._move_to(number).result()[offset : offset + stop - start])
            start += len(pieces[-1])
        return b"".join(pieces)

    def _move_to(self, number: int) -> Future[bytes]:
        """The part before it stays, since a page that was cut off is read again."""
        parts = {at: part for at, part in self._parts.items() if at >= number - 1}
        for at, start in enumerate(self._starts[number : number + 1 + _PARTS_AHEAD], number):
            if at not in parts:
                parts[at] = self._request(start, min(start + _PART_BYTES, self.range.stop))
        self._parts = parts
        return parts[number]


class _Reader(io.RawIOBase):
    """The file as pyarrow wants it."""

    def __init__(self, file: OpenFile) -> None:
        self._file, self._position = file, 0

    def read(self, size: int = -1) -> bytes:
        content = self._file.read(self._position, self._file.size if size < 0 else size)
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        if self._position < 0:
            raise OSError("it points before its own start")
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
