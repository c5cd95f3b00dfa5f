import numpy as np
import pandas as pd
import pytest

import dfsketch

ROWS = 700_000


@pytest.mark.parametrize("groups", [1, 7, 3000])
def test_bytes_do_not_depend_on_the_thread_count(case, groups, monkeypatch):
    rng = np.random.default_rng(groups)
    values = pd.Series(rng.integers(0, ROWS, ROWS)).where(rng.random(ROWS) < 0.9)
    keys = (groups * rng.random(ROWS) ** 6).astype(int)
    results = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("DFSKETCH_NUM_THREADS", threads)
        grouped = values.groupby(keys).sketch.build(case.new())
        results.append([values.sketch.build(case.new()), grouped.sketch.merge(), *grouped])
    assert results[0] == results[1] == results[2]
    for key in (0, groups // 2, groups - 1):
        assert grouped[key] == case.of(values[keys == key])
    assert case.is_random or results[0][0] == results[0][1]


def test_many_large_sketches_merge_in_pieces():
    values = pd.Series(np.arange(5_000_000))
    parts = values.groupby(values % 1000).sketch.distinct_sketch()
    halves = parts.groupby(parts.index < 990).sketch.merge()
    assert halves[True] == values[values % 1000 < 990].sketch.distinct_sketch()
    assert dfsketch.merge(halves) == values.sketch.distinct_sketch()


def test_a_bad_thread_setting_is_named(monkeypatch):
    monkeypatch.setenv("DFSKETCH_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="DFSKETCH_NUM_THREADS"):
        dfsketch.DistinctSketch().update(np.arange(4 * ROWS))
