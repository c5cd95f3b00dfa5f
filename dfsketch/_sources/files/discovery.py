"""The data files that a path, a folder or a glob stands for.

The libraries' own listings skip links or unreadable folders in silence, or hide different
things for a folder and for a glob.
"""

import fnmatch
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from dfsketch._base.errors import warn
from dfsketch._sources.files.hive import partition_texts

_WILDCARD = re.compile(r"[*?[]")
_MARKS = (".", "_")
_ANY_FOLDERS = "**"
_FOLDER_MARKER = "_$folder$"  # Hadoop writes such an empty file beside each folder on S3.


class Found(NamedTuple):
    path: str
    real_path: str
    is_linked: bool = False


def find_files(location: str) -> list[Found]:
    """Each file once, in order. What the location spells out is never hidden."""
    if os.path.isfile(location):
        return [Found(location, os.path.realpath(location))]
    root, patterns = _split(location)
    found = []
    if os.path.isdir(root) and location:
        found = list(_walk(Found(root, os.path.realpath(root)), patterns, ()))
    if not found:
        raise FileNotFoundError(f"no file matches {location!r}")
    return sorted(_without_aliases(found))


def would_find(location: str, real_path: str) -> bool:
    """Whether the location would stand for a file at this path, if there were one."""
    root, patterns = _split(location)
    root = os.path.join(os.path.realpath(root), "")
    parts = PurePath(real_path[len(root) :]).parts
    return real_path.startswith(root) and selects(parts, patterns, hides=False)


def selects(parts: Sequence[str], patterns: Sequence[str], hides: bool = True) -> bool:
    """Whether `_walk` with these patterns would find the file whose path has these parts."""
    if not parts:
        return not patterns
    pattern, rest = (patterns[0], patterns[1:]) if patterns else ("*", ())
    if pattern == _ANY_FOLDERS and selects(parts, rest, hides):
        return True
    name, is_folder = parts[0], len(parts) > 1
    fits = _matches(name, is_folder, pattern) if hides else fnmatch.fnmatch(name, pattern)
    return fits and selects(parts[1:], patterns if pattern == _ANY_FOLDERS else rest, hides)


def has_wildcard(part: str) -> bool:
    return bool(_WILDCARD.search(part))


def is_hidden(name: str, is_folder: bool) -> bool:
    """Writers mark their bookkeeping, such as `_SUCCESS`, with a leading dot or underscore."""
    return name.startswith(_MARKS) and not (is_folder and name.startswith("_") and "=" in name)


def _split(location: str) -> tuple[str, Sequence[str]]:
    """The folder before the first wildcard, and the parts from there on."""
    parts = PurePath(location).parts
    wild = [] if os.path.exists(location) else list(map(has_wildcard, parts))
    first = next((position for position, match in enumerate(wild) if match), len(parts))
    return str(PurePath(*parts[:first])), parts[first:]


def _walk(folder: Found, patterns: Sequence[str], above: tuple[str, ...]) -> Iterator[Found]:
    """The files that match, and all those in folders that do."""
    if folder.real_path in above:  # A link back to a folder that is being read.
        return
    pattern, rest = (patterns[0], patterns[1:]) if patterns else ("*", ())
    if pattern == _ANY_FOLDERS:
        yield from _walk(folder, rest, above)
        if not rest:
            return
    if pattern == os.pardir:
        path = os.path.join(folder.path, pattern)
        yield from _walk(Found(path, os.path.realpath(path), folder.is_linked), rest, ())
        return
    with os.scandir(folder.path) as listing:
        entries = [entry for entry in listing if _matches(entry.name, entry.is_dir(), pattern)]
    for entry in entries:
        is_link = entry.is_symlink()
        real = os.path.realpath(entry) if is_link else os.path.join(folder.real_path, entry.name)
        inner = Found(entry.path, real, folder.is_linked or is_link)
        if entry.is_dir():
            ahead = patterns if pattern == _ANY_FOLDERS else rest
            yield from _walk(inner, ahead, (*above, folder.real_path))
        elif not rest:
            yield inner
        elif is_link and "=" in entry.name and not os.path.exists(real):
            raise FileNotFoundError(f"the partition {entry.path} is a link to nothing")


def _matches(name: str, is_folder: bool, pattern: str) -> bool:
    if name.endswith(_FOLDER_MARKER) or (
        is_hidden(name, is_folder) and not pattern.startswith(_MARKS)
    ):
        return False
    return pattern == "*" or fnmatch.fnmatch(name, pattern)


def _without_aliases(found: list[Found]) -> Iterator[Found]:
    by_target: dict[str, list[Found]] = {}
    for file in dict.fromkeys(found):
        by_target.setdefault(file.real_path, []).append(file)
    for files in by_target.values():
        yield from files if len(files) == 1 else _distinct_entries(files)


def _distinct_entries(files: list[Found]) -> list[Found]:
    """Of the paths to one file, those that hold rows of their own."""
    labels = {file: partition_texts(file.path).items() for file in files}
    kept: list[Found] = []
    for file in sorted(files, key=lambda file: (file.is_linked, -len(labels[file]), file.path)):
        if any(labels[file] <= labels[other] for other in kept):
            continue
        if kept and not kept[0].is_linked:
            warn(f"{file.path} is a link to {kept[0].path}, and was skipped; copy it to count both")
        else:  # A store that links each file to its content may give two partitions one target.
            kept.append(file)
    return kept
