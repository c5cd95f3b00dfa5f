"""The folder or prefix that holds a table, through deltalake's object stores."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from dfsketch._sources.remote.urls import Url, as_path, is_url, secrets_in, without_secrets

_MISREAD = re.compile(r"%[0-9a-fA-F]{2}|[][|\\\x00-\x1f]")


class Place:
    def __init__(self, path: str | os.PathLike[str], options: Mapping[str, str] | None) -> None:
        location = as_path(os.path.expanduser(path))
        self._is_local = not is_url(location)
        self.uri = os.path.abspath(location) if self._is_local else location
        self.shown = self.uri if self._is_local else Url.parse(self.uri).shown
        if self._is_local and (found := _MISREAD.search(Path(self.uri).resolve().as_posix())):
            raise ValueError(f"deltalake cannot use a path with {found[0]!r} in it: {self.uri}")
        self.options = dict(options or {})

    def write(self, name: str, content: pa.Buffer) -> int:
        # Without a buffer, pyarrow would hand deltalake an object that it does not take.
        with self._system().open_output_stream(name, None, len(content) + 1) as stream:
            stream.write(content)
        return len(content)

    def load(self) -> Any:
        """The newest version of the Delta table, or None if there is none."""
        try:
            import deltalake
        except ImportError:
            raise ImportError("a SketchTable needs the `delta` extra of dfsketch") from None
        if self._is_local and not os.path.isdir(self.uri):
            return None
        with self.naming_errors():
            try:
                return deltalake.DeltaTable(self.uri, storage_options=self.options)
            except deltalake.exceptions.TableNotFoundError:
                return None

    def names(self) -> list[str]:
        from pyarrow.fs import FileSelector

        if not self._is_local:
            found = self._system().get_file_info(FileSelector("", allow_not_found=True))
            return [info.base_name for info in found]
        if os.path.isfile(self.uri):
            return [os.path.basename(self.uri)]
        return os.listdir(self.uri) if os.path.isdir(self.uri) else []

    def _system(self) -> Any:
        from deltalake.fs import DeltaStorageHandler
        from pyarrow.fs import PyFileSystem

        return PyFileSystem(DeltaStorageHandler(self.uri, self.options))

    @contextlib.contextmanager
    def naming_errors(self) -> Iterator[None]:
        from deltalake.exceptions import DeltaError

        try:
            yield
            return
        except (OSError, DeltaError) as error:
            reason = without_secrets(str(error), list(secrets_in(self.options)))
        raise OSError(f"cannot use the table at {self.shown}: {reason}") from None
