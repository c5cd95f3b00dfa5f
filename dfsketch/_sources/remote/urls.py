"""Tell URLs from paths, and keep their secrets out of messages."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import quote, unquote

_SCHEME = re.compile(r"[A-Za-z][\w+.-]+(://|::\w+(://|::))")
_LOCAL = re.compile(
    r"(?:file|local):(?://(?:localhost(?=/))?|(?=/))(.*)", re.DOTALL | re.IGNORECASE
)
_WEB = re.compile(r"https?://", re.IGNORECASE)
# Outside the web, a question mark is a wildcard unless `name=value` pairs follow it to the end.
_QUERY = re.compile(r"\?(?=[\w.-]+=([^/]*$|.*&[\w.-]+=))")
_QUERY_IN_TEXT = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")
# In `abfs://container@account`, what stands before the sign is no secret.
_LOGIN = re.compile(r"(?<!abfs)(?<!abfss)://([^/\s]*)@")
_SECRET_OPTION = re.compile("key|secret|token|pass|sas|credential|auth|connection|header", re.I)
_SHORTEST_SECRET = 4  # Replacing less would only garble the message.


class Url(NamedTuple):
    address: str
    query: str = ""

    @classmethod
    def parse(cls, text: str) -> "Url":
        if is_web(text):
            address, _, query = text.partition("#")[0].partition("?")
            return cls(address, query)
        address, *rest = _QUERY.split(text, maxsplit=1)
        return cls(address, text[len(address) + 1 :] if rest else "")

    @property
    def shown(self) -> str:
        return _LOGIN.sub("://", self.address)

    @property
    def for_request(self) -> str:
        """A signature covers the URL as it was written, so no escape in it may change."""
        if not is_web(self.address):
            return self.address
        return quote(f"{self.address}{'?' * bool(self.query)}{self.query}", "%/:@!$&'()*+,;=?[]")

    def secrets(self) -> list[str]:
        logins = _LOGIN.findall(self.address)
        return [self.query, *logins, *(login.partition(":")[2] for login in logins)]


def is_url(location: str) -> bool:
    return bool(_SCHEME.match(location)) and not os.path.exists(location)


def is_web(location: str) -> bool:
    return bool(_WEB.match(location))


def as_path(location: str) -> str:
    """The path of a `file:` URL. Any other location stays as it is."""
    if not (found := _LOCAL.fullmatch(location)) or os.path.exists(location):
        return location
    path = unquote(found[1])
    # fsspec and Spark write such URLs without escapes.
    return found[1] if os.path.exists(found[1]) and not os.path.exists(path) else path


def path_in(url: str) -> str:
    """What follows the host. Only the web escapes it; an object store's keys stand as they are."""
    path = "/" + url.partition("://")[2].partition("/")[2]
    return unquote(path) if is_web(url) else path


def secrets_in(options: object, is_secret: bool = False) -> Iterator[str]:
    if isinstance(options, Mapping):
        for name, value in options.items():
            yield from secrets_in(value, is_secret or bool(_SECRET_OPTION.search(str(name))))
    elif is_secret and isinstance(options, str):
        yield options


def without_secrets(message: str, secrets: list[str]) -> str:
    message = _LOGIN.sub("://", _QUERY_IN_TEXT.sub(r"\1", message))
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            message = message.replace(secret, "***")
    return message
