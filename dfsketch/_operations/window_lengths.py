"""How far back a window of a duration reaches from each time."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import U64, UINT64_MAX, Array, offsets_of, owners_of
from dfsketch._base.clocks import DAY_SECONDS, Clock
from dfsketch._hashing.kinds import NANOSECONDS, Kind
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._operations.durations import Duration

_LONGEST = 10**12  # Days or months: more than any calendar needs, and safe from overflow.
_FARTHEST_SECOND = 2**61
_ONE_DAY, _ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def ticks_back(duration: Duration, times: pa.Array, runs: Array) -> Array:
    """For each time, how many of its own ticks it lies after the time one duration earlier.

    They are unsigned, since a window may span a type's whole range. `runs` has the offsets of
    the groups.
    """
    kind, unit = time_kind_and_unit(times.type)
    if duration.months and kind in (Kind.DURATION, Kind.TIME_OF_DAY):
        raise TypeError(f"months need dates or timestamps, not dtype {times.type}")
    ticks = arrow.integers_of(times).astype(np.int64, copy=False)
    per_day, zone = NANOSECONDS["D"] // NANOSECONDS[unit], arrow.zone_of(times.type)
    if zone and (duration.months or duration.weeks or duration.days):
        clock, per_second = Clock(zone), per_day // DAY_SECONDS
        seconds = (ticks // per_second).clip(-_FARTHEST_SECOND, _FARTHEST_SECOND)
        offsets = clock.offsets(seconds)
        days = _days_back(duration, (seconds + offsets) // DAY_SECONDS, runs)
        changes = _clock_changes(clock, seconds - DAY_SECONDS * days, offsets) * per_second
    else:
        days, changes = _days_back(duration, ticks // per_day, runs), np.zeros_like(ticks)
    fixed = min(-(-duration.nanoseconds // NANOSECONDS[unit]), UINT64_MAX)
    lengths = (days * per_day + changes).view(np.uint64) + U64(fixed)
    is_endless = days > min(max((UINT64_MAX - fixed) // per_day - 1, 0), _FARTHEST_SECOND)
    return np.asarray(np.where(is_endless, U64(UINT64_MAX), np.maximum(lengths, U64(1))))


def _clock_changes(clock: Clock, starts: Array, offsets: Array) -> Array:
    """The seconds to add to windows, whose starts so far assume the offsets of their ends."""
    changes, has_changed = np.zeros_like(starts), clock.offsets(starts) != offsets
    guesses = starts[has_changed]
    changes[has_changed] = guesses - clock.instants(guesses + offsets[has_changed])[0]
    return changes


def _days_back(duration: Duration, days: Array, runs: Array) -> Array:
    back = np.full(len(days), min(7 * duration.weeks + duration.days, _LONGEST))
    if duration.months:
        dates = days.astype("M8[D]")
        earlier = _months_earlier(dates, min(duration.months, _LONGEST), runs)
        back += (dates - earlier).astype(np.int64)
    return back


def _months_earlier(dates: Array, count: int, runs: Array) -> Array:
    """The same day of an earlier month, or that month's last day.

    While all of a group's dates label their month in one way, they go back to the earlier month's
    label. Otherwise three months before 30 April would be 30 January, and hold January's row.
    """
    months = dates.astype("M8[M]")
    earlier, first_rows = months - np.timedelta64(count, "M"), runs[owners_of(runs)]
    found: Array = np.minimum(
        _first_day(earlier) + (dates - _first_day(months)), _last_day(earlier)
    )
    for label_of in _MONTH_LABELS:
        others = offsets_of(dates != label_of(months))
        are_labels = others[1:] == others[first_rows]
        found[are_labels] = label_of(earlier[are_labels])
    return found


def _first_day(months: Array) -> Array:
    return months.astype("M8[D]")


def _last_day(months: Array) -> Array:
    return np.asarray(_first_day(months + _ONE_MONTH) - _ONE_DAY)


# As pandas' frequencies "ME", "BMS" and "BME" give them. A first day needs no help.
_MONTH_LABELS: list[Callable[[Array], Array]] = [
    _last_day,
    lambda months: np.busday_offset(_first_day(months), 0, "forward"),
    lambda months: np.busday_offset(_last_day(months), 0, "backward"),
]
