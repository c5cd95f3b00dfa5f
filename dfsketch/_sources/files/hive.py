"""Columns from `name=value` folders."""

import functools
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from urllib.parse import unquote

import pyarrow as pa

from dfsketch._base.errors import warn
from dfsketch._sources.remote.urls import path_in

_NULL = "__HIVE_DEFAULT_PARTITION__"
_INTEGER = re.compile(r"-?[0-9]{1,18}")


def partition_texts(path: str) -> dict[str, str]:
    folder = os.path.dirname(path_in(path) if "://" in path else path)
    return _texts_of(folder if os.path.isabs(folder) else os.path.abspath(folder))


def partition_as(paths: Sequence[str], name: str, kind: pa.DataType) -> list[pa.Scalar | None]:
    """One partition of each path, in this type. None where a path has no such folder."""
    texts = [partition_texts(path).get(name) for path in paths]
    scalars = _scalars(name, {text for text in texts if text is not None}, kind)
    return [None if text is None else scalars[text] for text in texts]


@functools.lru_cache(maxsize=64)
def _texts_of(folder: str) -> dict[str, str]:
    parts = (part.partition("=") for part in os.path.normpath(folder).split(os.sep))
    return {unquote(name): unquote(text) for name, sign, text in parts if sign}


class Partitioning:
    """The partitions of one call: integers where that loses nothing, unless a type is given."""

    def __init__(self, types: object) -> None:
        if types is not None and not (
            isinstance(types, Mapping) and all(isinstance(t, pa.DataType) for t in types.values())
        ):
            raise TypeError("partition_types must map names to Arrow types, such as pa.string()")
        self.types: Mapping[str, pa.DataType] = types or {}
        self.has_scanned_dataset = False
        self._seen: set[str] = set()
        self._spellings: dict[tuple[str, int], str] = {}

    def values(
        self, paths: Sequence[str], wanted: Sequence[Hashable]
    ) -> list[dict[str, pa.Scalar]]:
        """For each path, the values of those wanted names that its folders give."""
        by_path = list(map(partition_texts, paths))
        folders = list({id(texts): texts for texts in by_path}.values())
        names = {name for texts in folders for name in texts}
        self.note(names)
        scalars = {
            name: self._read(name, {texts[name] for texts in folders if name in texts})
            for name in names.intersection(wanted)
        }
        return [
            {name: scalars[name][texts[name]] for name in scalars if name in texts}
            for texts in by_path
        ]

    def note(self, names: set[str]) -> None:
        self._seen |= names

    def require_used(self) -> None:
        for name in self.types.keys() - self._seen:
            if self.has_scanned_dataset:
                raise ValueError(
                    f"partition_types names {name!r}, but a Dataset with a filter, a schema or a "
                    "file system of its own is read as it is; give it the types as `partitioning`"
                )
            raise ValueError(
                f"partition_types names {name!r}, but no path has a folder {name}=...; "
                f"the partitions are {sorted(self._seen)}"
            )

    def _read(self, name: str, texts: set[str]) -> dict[str, pa.Scalar]:
        return _scalars(name, texts, self.types.get(name) or self._guess(name, texts - {_NULL}))

    def _guess(self, name: str, texts: set[str]) -> pa.DataType:
        if not all(map(_INTEGER.fullmatch, texts)) or len(set(map(int, texts))) < len(texts):
            return pa.string()
        for text in texts:  # Paths from an iterator arrive one by one, too late for a better guess.
            self.note_integer(name, text)
        return pa.int64()

    def note_integer(self, name: str, text: str) -> None:
        """Warn if another folder was read as the same integer."""
        if not _INTEGER.fullmatch(text):
            return
        if (earlier := self._spellings.setdefault((name, int(text)), text)) != text:
            warn(
                f"the folders {name}={earlier} and {name}={text} were read as one integer; "
                f"pass the paths as a list, or partition_types={{{name!r}: pa.string()}}"
            )


def _scalars(name: str, texts: set[str], kind: pa.DataType) -> dict[str, pa.Scalar]:
    values = pa.array([None if text == _NULL else text for text in texts], pa.string())
    return dict(zip(texts, cast_partition(name, values, kind), strict=True))


def cast_partition(name: str, values: pa.Array, kind: pa.DataType) -> pa.Array:
    try:
        return values.cast(getattr(kind, "value_type", kind))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise ValueError(f"cannot read the partition {name!r} as {kind}: {error}") from None
