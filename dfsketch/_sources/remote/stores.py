"""One URL's file system. Every request goes through here, so that no error shows a secret."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar
from urllib.parse import unquote

from dfsketch._sources.remote.urls import Url, is_web, secrets_in, without_secrets

Result = TypeVar("Result")

REQUESTS_AT_ONCE = 32  # One to S3 waits for tens of milliseconds, and uses a core for about two.
_GENERAL_CLASSES = ("AbstractFileSystem", "AsyncFileSystem")


def new_request_pool() -> ThreadPoolExecutor:
    """Its threads start on demand, and end once nothing refers to it."""
    return ThreadPoolExecutor(REQUESTS_AT_ONCE, "dfsketch-request")


class Store:
    """A name is a path below the store's URL, whose parts are joined by slashes."""

    def __init__(self, url: Url, options: Mapping[str, Any], pool: ThreadPoolExecutor) -> None:
        try:
            from fsspec.core import url_to_fs
        except ImportError:
            raise ImportError(f"reading {url.shown} needs the `remote` extra of dfsketch") from None
        self.url, self.pool, self.is_web = url, pool, is_web(url.address)
        self._secrets = [*url.secrets(), *secrets_in(options)]
        if self.is_web:
            options = {**options, "encoded": True, "simple_links": False}
        elif url.query:
            raise ValueError(
                f"only http and https URLs take a query; for {url.shown}, pass storage_options"
            )
        self._system, self._root = self._ask("", lambda: url_to_fs(url.address, **options))
        self._root = self._root.rstrip("/")
        self._system.invalidate_cache()  # fsspec shares file systems, with their old listings.

    def url_of(self, name: str) -> Url:
        return self.url._replace(address=_joined(self.url.address, name))

    def info(self, name: str) -> dict[str, Any]:
        return dict(self._ask(name, lambda: self._system.info(self._key(name))))

    def fetch(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        key = self._key(name)
        return bytes(self._ask(name, lambda: self._system.cat_file(key, start=start, end=stop)))

    def entries(self) -> list[str]:
        """The names right below the URL."""
        if self.is_web:
            return [unquote(link).rstrip("/") for link in self._links("")]
        keys = self._ask("", lambda: self._system.ls(self._root, detail=False))
        return [key.rstrip("/").rpartition("/")[2] for key in keys]

    def sizes(self, enters: Callable[[str], bool]) -> dict[str, int | None]:
        """Every name below the URL, by one listing. The empty name is the URL itself.

        The web has only index pages, so there `enters` tells which folders are worth a request.
        """
        if self.is_web:
            return dict.fromkeys(self._walk("", enters))
        found = self._ask("", self._find)
        prefix = f"{self._root}/"
        return {
            key[len(prefix) :]: info.get("size")
            for key, info in found.items()
            if info.get("type") != "directory" and (key.startswith(prefix) or key == self._root)
        }

    def _find(self) -> dict[str, dict[str, Any]]:
        """fsspec's general search skips the folders that it cannot list, so it is not used."""
        if self._system.find.__qualname__.split(".")[0] not in _GENERAL_CLASSES:
            return dict(self._system.find(self._root, detail=True))
        found: dict[str, dict[str, Any]] = {}
        folders = [self._root] if self._system.exists(self._root) else []
        while folders:
            for info in self._system.ls(folder := folders.pop(), detail=True):
                found[key := info["name"].rstrip("/")] = info
                if info["type"] == "directory" and key != folder:
                    folders.append(key)
        return found

    def _walk(self, folder: str, enters: Callable[[str], bool]) -> list[str]:
        names = [folder + link for link in self._links(folder)]
        inner = [name for name in names if name.endswith("/") and enters(unquote(name))]
        return [*names, *(name for one in inner for name in self._walk(one, enters))]

    def _links(self, folder: str) -> list[str]:
        """The files and folders on an index page. Its other links sort it, or lead elsewhere."""
        page = Url(_joined(self.url.address, folder).rstrip("/") + "/").for_request
        links = self._ask(folder, lambda: self._system.ls(page, detail=False))
        names = {link.removeprefix(page).removeprefix("./") for link in links}
        return sorted(
            name for name in names if name.strip("./") and not set(name.rstrip("/")) & set("/?#")
        )

    def _key(self, name: str) -> str:
        return self.url_of(name).for_request if self.is_web else _joined(self._root, name)

    def _ask(self, name: str, request: Callable[[], Result]) -> Result:
        try:
            return request()
        except Exception as error:  # Each file system has errors of its own.
            kinds = (FileNotFoundError, PermissionError, ImportError)
            kind = next((kind for kind in kinds if isinstance(error, kind)), OSError)
            # fsspec calls every web file that it cannot get "not found", whatever the cause.
            cause = (self.is_web and error.__cause__) or error
            reason = without_secrets(f"{type(cause).__name__}: {cause}", self._secrets)
        # Raised out here, it keeps no link to the first error, which a traceback would show.
        raise kind(f"cannot read {self.url_of(name).shown}: {reason}")


def _joined(root: str, name: str) -> str:
    return f"{root.rstrip('/')}/{name}" if name else root
