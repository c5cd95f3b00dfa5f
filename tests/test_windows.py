import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from tests.backends import BACKENDS
from tests.families import FAMILIES
from tests.test_accessor import column, distinct

DAYS = {
    "t": [dt.date(2024, 1, day) for day in (1, 2, 3)],
    "v": column(distinct(*"ab"), distinct(*"bc"), distinct("d")),
}


def estimates(cells):
    return [dfsketch.from_bytes(cell).estimate() for cell in cells]


def test_three_days(backend):
    assert estimates(backend.rows(DAYS, lambda s, _: s.cumulative())) == [2, 3, 4]
    assert estimates(backend.rows(DAYS, lambda s, _: s.rolling(2))) == [2, 3, 3]
    for window in ("2d", "2D", "1d1h", "48 hours", dt.timedelta(days=2), pd.offsets.Hour(48)):
        cells = backend.rows(DAYS, lambda s, col, w=window: s.rolling(w, by=col("t")))
        assert estimates(cells) == [2, 3, 3]


def check_against_the_definition(backend, case, rows, over):
    rng = np.random.default_rng(rows)
    keys = rng.integers(0, 3, rows) if over else np.zeros(rows, int)
    hours = np.cumsum(rng.choice([0, 0, 1, 2, 30], rows, p=[0.2, 0.2, 0.3, 0.28, 0.02]))
    values = [rng.integers(0, 999, rng.integers(0, 9)) for _ in range(rows)]
    is_present = rng.random(rows) < 0.8
    cells = [
        case.of(own) if present else None for own, present in zip(values, is_present, strict=True)
    ]
    data = {"k": keys, "t": pa.array(hours * 3600, pa.timestamp("s")), "v": column(*cells)}
    positions = np.array([np.sum(keys[:row] == keys[row]) for row in range(rows)])
    for call, clock, length in [
        (lambda s, _: s.cumulative(), positions, rows),
        (lambda s, _: s.rolling(1), positions, 1),
        (lambda s, _: s.rolling(40), positions, 40),
        (lambda s, col: s.rolling("3h", by=col("t")), hours, 3),
        (lambda s, col: s.rolling("2d", by=col("t")), hours, 48),
    ]:
        for row, cell in enumerate(backend.rows(data, call, over)):
            ages = clock[row] - clock
            inside = np.flatnonzero(
                (keys == keys[row]) & (ages >= 0) & (ages < length) & is_present
            )
            assert (cell is None) == (len(inside) == 0)
            if cell is not None:
                case.assert_describes(
                    dfsketch.from_bytes(cell), np.concatenate([values[i] for i in inside])
                )


@pytest.mark.parametrize("over", [None, "k"])
def test_every_backend_follows_the_definition(backend, over):

    check_against_the_definition(backend, FAMILIES["f2"], 70, over)


def test_every_family_follows_the_definition(case):
    check_against_the_definition(BACKENDS["pandas-numpy"], case, 280, None)


def test_bad_windows(backend):
    for data, window, message in [
        ({**DAYS, "t": DAYS["t"][::-1]}, "2d", "sorted"),
        ({**DAYS, "t": [*DAYS["t"][:2], None]}, "2d", "missing"),
        (DAYS, "1mo", "fixed duration"),
        (DAYS, "0d", "positive"),
        (DAYS, 0, "between"),
        (DAYS, 2, "takes no `by`"),
    ]:
        with pytest.raises(ValueError, match=message):
            backend.rows(data, lambda s, col, w=window: s.rolling(w, by=col("t")))
    with pytest.raises(ValueError, match="needs the rows' times"):
        backend.rows(DAYS, lambda s, _: s.rolling("2d"))


def test_pandas_finds_the_times_in_the_index():
    times = pd.DatetimeIndex(DAYS["t"], name="day")
    cells = pd.array(DAYS["v"], dtype="dfsketch")
    for index in (times, times.tz_localize("CET"), times.to_period("D"), DAYS["t"]):
        assert pd.Series(cells, index).sketch.rolling("2D").sketch.estimate().tolist() == [2, 3, 3]
    nested = pd.Series(cells, pd.MultiIndex.from_arrays([["x", None, "x"], times]))
    for by in (None, "day"):
        counts = nested.groupby(level=0).sketch.rolling("3D", by=by).sketch.estimate()
        assert counts.fillna(-1).tolist() == [2, -1, 3]
