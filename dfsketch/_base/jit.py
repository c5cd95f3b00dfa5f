"""Numba's options, in one place. Numba itself is imported when the first kernel runs.

Kernels cannot allocate: callers pass outputs and scratch space. That removes
reference counting from inner loops and shortens compilation.
"""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from dfsketch._base.errors import is_watched

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # They serve array expressions, which kernels do not use.
}
_NOTICE = (
    "dfsketch is compiling kernels, once for each new kind of call; "
    "dfsketch.precompile() does them all"
)
_linking = threading.RLock()  # A fork waits for it, so no child inherits a compiler at work.

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_linking.acquire, after_in_parent=_linking.release, after_in_child=_linking.release
    )


class _Deferred:
    """A function that is handed to Numba on first use."""

    def __init__(self, function: Any, register: Callable[[Any], Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._register = register
        self._registered: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._registered or self.registered())(*arguments)

    def registered(self) -> Any:
        with _linking:
            if self._registered is None:
                with _without_collection():  # The first time, this imports Numba.
                    self._registered = self._register(_linked(self._function))
        return self._registered


def _linked(function: Any) -> Any:
    """A copy of the function that sees Numba's versions of the helpers it calls."""
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(scope.get(name), _Deferred):
            scope[name] = scope[name].registered()
    return FunctionType(function.__code__, scope, closure=function.__closure__)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.blake2s(digest_size=6)
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _register_kernel(function: Any) -> Any:
    import numba

    # Numba's cache misses changes to helpers in other files, and to bounds checking.
    # It names its files after the function, so the name carries both.
    checked = "_checked" if cast(Any, numba.config).BOUNDSCHECK else ""
    function.__qualname__ += f"_{_source_digest()}{checked}"
    try:
        dispatcher = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable.
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    compile_signature = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _linking, _locked_folder(dispatcher.stats.cache_path), _compiling():
            try:
                return compile_signature(signature)
            except (OSError, EOFError, pickle.UnpicklingError):  # A full disk or a damaged file.
                dispatcher._cache.disable()
                return compile_signature(signature)

    dispatcher.compile = compile_alone
    return dispatcher


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes many objects that last, and collecting among them would add a tenth."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    from numba.core import event

    with _without_collection(), cast(Any, event).install_listener("numba:compile", _announcer()):
        yield


@functools.cache
def _announcer() -> Any:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc, unused-ignore]
        has_spoken = False

        def on_start(self, event: Any) -> None:
            if is_watched() and not self.has_spoken:
                self.has_spoken = True
                print(_NOTICE, file=sys.stderr, flush=True)

        def on_end(self, event: Any) -> None:
            pass

    return Announcer()


@contextlib.contextmanager
def _locked_folder(path: str | None) -> Iterator[None]:
    """Two processes that cache one kernel at once can mix up its signatures' files."""
    with contextlib.ExitStack() as stack:
        if path is not None and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # Some file systems have no locks.
                folder = os.open(path, os.O_RDONLY)
                stack.callback(os.close, folder)
                fcntl.flock(folder, fcntl.LOCK_EX)
        yield


def _register_helper(function: Any) -> Any:
    from numba import extending

    return cast(Any, extending).register_jitable(forceinline=True, **_OPTIONS)(function)


def _register_intrinsic(function: Any) -> Any:
    from numba import extending

    return cast(Any, extending).intrinsic(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return cast(Function, _Deferred(function, _register_kernel))


def helper(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return cast(Function, _Deferred(function, _register_helper))


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Define a machine operation for kernels, as `numba.extending.intrinsic` does."""
    return _Deferred(function, _register_intrinsic)
