"""Durations as in Polars: months and days follow the calendar, and shorter units are fixed."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from dfsketch._hashing.kinds import NANOSECONDS
from dfsketch._inputs.columns import is_instance
from dfsketch._inputs.times import nanoseconds_of

_SECOND = NANOSECONDS["s"]
_TERM = re.compile(r"\s*(\d*)\s*([A-Za-z]+)")


class Duration(NamedTuple):
    months: int = 0
    weeks: int = 0
    days: int = 0
    nanoseconds: int = 0

    def __str__(self) -> str:
        terms = {"mo": self.months, "w": self.weeks, "d": self.days}
        for unit in ("h", "m", "s", "ms", "us", "ns"):
            if self.nanoseconds % _UNITS[unit].nanoseconds == 0:
                terms[unit] = self.nanoseconds // _UNITS[unit].nanoseconds
                break
        return "".join(f"{count}{unit}" for unit, count in terms.items() if count)


_UNITS = {
    **{unit: Duration(nanoseconds=NANOSECONDS[unit]) for unit in ("ns", "us", "ms", "s")},
    **dict.fromkeys(("m", "min", "minute", "minutes"), Duration(nanoseconds=60 * _SECOND)),
    **dict.fromkeys(("h", "hour", "hours"), Duration(nanoseconds=3600 * _SECOND)),
    **dict.fromkeys(("d", "D", "day", "days"), Duration(days=1)),
    **dict.fromkeys(("w", "W", "week", "weeks"), Duration(weeks=1)),
    **dict.fromkeys(("mo", "month", "months"), Duration(months=1)),
    **dict.fromkeys(("q", "quarter", "quarters"), Duration(months=3)),
    **dict.fromkeys(("y", "year", "years"), Duration(months=12)),
}


def is_duration(value: object) -> bool:
    return isinstance(value, str | dt.timedelta | np.timedelta64) or is_instance(
        value, "pandas.tseries.offsets", "BaseOffset"
    )


def parse_duration(name: str, value: Any) -> Duration:
    if isinstance(value, dt.timedelta | np.timedelta64):
        duration = Duration(nanoseconds=nanoseconds_of(value)[1])
    elif isinstance(value, str):
        is_all_terms = not _TERM.sub("", value).strip()
        terms = [(int(count or 1), unit) for count, unit in _TERM.findall(value)]
        duration = _sum_terms(name, value, terms if is_all_terms else [(1, value)])
    elif is_instance(value, "pandas.tseries.offsets", "Day", "Tick"):
        duration = _sum_terms(name, value, [(value.n, value.rule_code)])
    elif is_duration(value):
        terms = [
            (value.n * count, unit) for unit, count in value.kwds.items() if unit.endswith("s")
        ]
        is_plain = type(value).__name__ == "DateOffset" and len(terms) == len(value.kwds)
        duration = _sum_terms(name, value, terms if is_plain else [(1, "")])
    else:
        raise TypeError(f"{name} must be a duration such as '1d', not {value!r}")
    if min(duration) < 0 or max(duration) == 0:
        raise ValueError(f"{name} must be a positive duration, not {value!r}")
    return duration


def _sum_terms(name: str, value: object, terms: list[tuple[int, str]]) -> Duration:
    if any(unit not in _UNITS for _, unit in terms):
        raise ValueError(
            f"{name} {value!r} is not a duration such as '7d', '1h30m' or '1mo'; "
            "the units are ns, us, ms, s, m, h, d, w, mo, q and y"
        )
    return Duration(
        *(sum(count * _UNITS[unit][part] for count, unit in terms) for part in range(4))
    )
