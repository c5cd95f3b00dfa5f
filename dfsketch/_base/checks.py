"""The check on every length that comes from outside and that a kernel then trusts."""

from collections.abc import Sized


def require_length(rows: int, what: str, given: Sized | int) -> None:
    count = given if isinstance(given, int) else len(given)
    if count != rows:
        cause = "; was the frame changed after groupby()?" if what == "group labels" else ""
        raise ValueError(f"got {count:,} {what} for {rows:,} values{cause}")
