"""The data files that a URL stands for, by the rules of local paths."""

import contextlib
import posixpath
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import unquote

from dfsketch._sources.files.discovery import has_wildcard, is_hidden, selects
from dfsketch._sources.remote.remote_files import RemoteObject
from dfsketch._sources.remote.stores import Store
from dfsketch._sources.remote.urls import Url, is_web

_WAYS_OUT = {
    "Delta": "pass deltalake.DeltaTable(url, storage_options=...)",
    "Iceberg": "pass the table that a PyIceberg catalog loads",
    "Hudi": "pass the record batches that a HudiTable of the hudi package reads",
}
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def find_objects(
    location: str, options: Mapping[str, Any], pool: ThreadPoolExecutor
) -> list[RemoteObject]:
    """Each file once, in order."""
    url = Url.parse(location)
    found = _find(url, options, pool)
    # A key may hold a percent sign, as Hive's folders do. So it is an escape only if none does.
    if not (found or is_web(location)) and unquote(url.address) != url.address:
        found = _find(url._replace(address=unquote(url.address)), options, pool)
    if not found:
        raise FileNotFoundError(f"no file matches {url.shown!r}")
    return found


def _find(url: Url, options: Mapping[str, Any], pool: ThreadPoolExecutor) -> list[RemoteObject]:
    root, patterns = _split(url.address)
    store = Store(url._replace(address=root), options, pool)
    if not patterns and (file := _as_file(store)):
        return [file]
    spelled = [unquote(pattern) if store.is_web else pattern for pattern in patterns]
    has_marks = any(is_hidden(pattern, is_folder=True) for pattern in spelled)
    sizes = store.sizes(lambda name: has_marks or not is_hidden(name.split("/")[-2], True))
    if "" in sizes and len(sizes) == 1:
        return [] if patterns else [RemoteObject(store, "", sizes[""])]
    parts = {name: (unquote(name) if store.is_web else name).split("/") for name in sorted(sizes)}
    # Some stores mark a folder with an empty object of its name, with or without the slash.
    folders = {"/".join(path[:end]) for path in parts.values() for end in range(len(path))}
    names = [name for name in parts if parts[name][-1] and (sizes[name] or name not in folders)]
    literal = [name for name in names if parts[name][: len(spelled)] == spelled]
    if literal:  # As with a path, what exists under that very name is no pattern.
        names = [name for name in literal if selects(parts[name][len(spelled) :], ())]
    else:
        names = [name for name in names if selects(parts[name], spelled)]
    _refuse_tables(store, list(parts.values()), [parts[name] for name in names])
    _refuse_table_above(store, options)
    return [RemoteObject(store, name, sizes[name]) for name in names]


def _split(address: str) -> tuple[str, list[str]]:
    """The URL before the first wildcard, and the parts from there on."""
    start = address.rindex("://") + 3
    host, *parts = address[start:].split("/")
    first = next((at for at, part in enumerate(parts) if has_wildcard(part)), len(parts))
    return address[:start] + "/".join([host, *parts[:first]]), list(filter(None, parts[first:]))


def _as_file(store: Store) -> RemoteObject | None:
    """A listing would tell as well, but needs a permission that reading one file does not."""
    address = store.url.address
    if address.endswith("/") or not (store.is_web or "." in posixpath.basename(address)):
        return None
    try:
        info = store.info("")
    except FileNotFoundError:
        if store.is_web:
            raise
        return None
    is_folder = info["type"] == "directory" or info.get("mimetype") == "text/html"
    is_marker = info.get("size") == 0 and not store.is_web
    return None if is_folder or is_marker else RemoteObject(store, "", info.get("size"))


def _refuse_tables(store: Store, listed: list[list[str]], chosen: list[list[str]]) -> None:
    """Their folders keep the files of rows that were replaced."""
    tables: dict[tuple[str, ...], str] = {}
    for path in listed:
        tables |= {tuple(path[:at]): _LOGS[part] for at, part in enumerate(path) if part in _LOGS}
        if path[-2:-1] == ["metadata"] and ".metadata.json" in path[-1]:
            tables[tuple(path[:-2])] = "Iceberg"
    for root, format in tables.items():
        if not (root or chosen) or any(tuple(path[: len(root)]) == root for path in chosen):
            raise _table_error(store.url_of("/".join(root)), format)


def _refuse_table_above(store: Store, options: Mapping[str, Any]) -> None:
    """A partition's folder, or Iceberg's `data`, lies below the table's log."""
    start = store.url.address.rindex("://") + 3
    parts, climbed = store.url.address[start:].rstrip("/").split("/"), list[str]()
    while len(parts) > 1 and "data" not in climbed and _is_inside_table(parts[-1]):
        climbed.append(parts.pop())
    if not climbed:
        return
    root, names = store.url.address[:start] + "/".join(parts), list[str]()
    with contextlib.suppress(FileNotFoundError, PermissionError):  # Only the folder may be shared.
        names = Store(store.url._replace(address=root), options, store.pool).entries()
    formats = [_LOGS[name] for name in names if name in _LOGS]
    if "data" in climbed and "metadata" in names:
        metadata = Store(store.url._replace(address=f"{root}/metadata"), options, store.pool)
        formats += ["Iceberg" for name in metadata.entries() if ".metadata.json" in name]
    if formats:
        raise _table_error(Url(root), formats[0])


def _is_inside_table(folder: str) -> bool:
    return "=" in unquote(folder) or folder == "data"


def _table_error(root: Url, format: str) -> ValueError:
    return ValueError(
        f"{root.shown} is a table in {format} format, whose files may hold rows that were deleted "
        f"or replaced; {_WAYS_OUT[format]}"
    )
