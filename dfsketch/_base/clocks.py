"""Between instants and what the clocks of a zone read, over the whole range of any time type."""

import datetime as dt
import zoneinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import Array

DAY_SECONDS = 86_400
_LAST_TABULATED = 2_114_380_800  # From 2037, Arrow knows no summer time; `zoneinfo` does.
_KNOWN_SECONDS = -62_135_000_000, 253_402_000_000  # The years 1 to 9999, as in Python.
_NAMES_OF_UTC = {"UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00", "-00:00"}


def are_one_zone(zone: str | None, other: str | None) -> bool:
    return zone == other or {zone, other} <= _NAMES_OF_UTC


class Clock(NamedTuple):
    """Instants and readings are in ticks since 1970, at least a day from the ends of int64."""

    zone: str
    per_second: int = 1

    def offsets(self, instants: Array) -> Array:
        """How many ticks the clocks are ahead of UTC."""
        if self.zone.startswith(("+", "-")):  # pyarrow 18 cannot read such a fixed offset.
            digits, sign = self.zone[1:].replace(":", ""), -1 if self.zone[0] == "-" else 1
            minutes = 60 * int(digits[:2]) + int(digits[2:] or 0)
            return np.full(len(instants), sign * 60 * minutes * self.per_second)
        seconds = (instants // self.per_second).clip(*_KNOWN_SECONDS)
        local = pc.local_timestamp(arrow.from_numpy(seconds, None, pa.timestamp("s", self.zone)))
        offsets: Array = arrow.integers_of(local) - seconds
        is_late = seconds >= _LAST_TABULATED
        if is_late.any():
            quarters, rows = np.unique(seconds[is_late] // 900, return_inverse=True)
            zone = zoneinfo.ZoneInfo(self.zone)
            ahead = [
                dt.datetime.fromtimestamp(900 * q, zone).utcoffset() for q in quarters.tolist()
            ]
            offsets[is_late] = np.array(ahead, "m8[s]").astype(np.int64)[rows]
        return offsets * self.per_second

    def instants(self, readings: Array) -> tuple[Array, Array]:
        """The first and the last time that clocks show each reading, or else jump over it."""
        day = DAY_SECONDS * self.per_second
        old, new = (readings - self.offsets(readings + shift) for shift in (-day, day))
        is_old, is_new = (guess + self.offsets(guess) == readings for guess in (old, new))
        first, last = np.where(is_old, old, new), np.where(is_new, new, old)
        if (is_skipped := ~(is_old | is_new)).any():
            first[is_skipped] = last[is_skipped] = self._change(new[is_skipped], old[is_skipped])
        return first, last

    def _change(self, before: Array, after: Array) -> Array:
        """The first instant that has the offset of `after`, by bisection."""
        offsets = self.offsets(after)
        while (after - before > 1).any():
            middle = before + (after - before) // 2
            has_changed = self.offsets(middle) == offsets
            before, after = np.where(has_changed, [before, middle], [middle, after])
        return after
