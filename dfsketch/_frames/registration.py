"""Attach `.sketch` to each library when it is imported, so that no one pays for both."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ADAPTERS = {"pandas": "dfsketch._frames.pandas", "polars": "dfsketch._frames.polars"}


class _AdaptingLoader:
    """Runs a library's own loader, and then imports its adapter."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> object:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        importlib.import_module(_ADAPTERS[self._spec.name])


class _ImportWatcher:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _ADAPTERS:
            return None
        for finder in sys.meta_path:
            if finder is self or not hasattr(finder, "find_spec"):
                continue
            spec = finder.find_spec(name, path, target)
            if spec is not None:
                if spec.loader is not None and spec.origin is not None:
                    spec.loader = _AdaptingLoader(spec)  # type: ignore[assignment]
                return spec
        return None


def forget_accessor(owner: type) -> None:
    """Remove the accessor of an earlier import, so that the library does not warn of a clash."""
    accessor = getattr(owner, "sketch", None)
    if "sketch" in vars(owner) and getattr(accessor, "__module__", "").startswith("dfsketch."):
        delattr(owner, "sketch")


def register_accessors() -> None:
    # After a second import, the first one's watcher is of another class with the same name.
    others = [finder for finder in sys.meta_path if type(finder).__module__ != __name__]
    sys.meta_path[:] = [_ImportWatcher(), *others]
    for library, adapter in _ADAPTERS.items():
        if sys.modules.get(library) is not None:
            importlib.import_module(adapter)
