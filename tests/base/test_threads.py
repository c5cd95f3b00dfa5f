import numpy as np
import pandas as pd
import pytest

import dfsketch
from dfsketch._base import threads
from dfsketch._base.quota import cpu_quota

ROWS = 700_000


@pytest.mark.parametrize("groups", [1, 7, 3000])
def test_bytes_do_not_depend_on_the_thread_count(case, groups, monkeypatch):
    rng = np.random.default_rng(groups)
    values = pd.Series(rng.integers(0, ROWS, ROWS)).where(rng.random(ROWS) < 0.9)
    keys = (groups * rng.random(ROWS) ** 6).astype(int)
    results = []
    for count in ("1", "2", "5"):
        monkeypatch.setenv("DFSKETCH_NUM_THREADS", count)
        grouped = values.groupby(keys).sketch.build(case.new())
        results.append([values.sketch.build(case.new()), grouped.sketch.merge(), *grouped])
    assert results[0] == results[1] == results[2]
    for key in (0, groups // 2, groups - 1):
        if case.depends_on_splits:
            case.assert_describes(grouped[key], values[keys == key].dropna())
        else:
            assert grouped[key] == case.of(values[keys == key])
    assert case.is_random or case.depends_on_splits or results[0][0] == results[0][1]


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


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 1),
        ("3:cpu,cpuacct:/host", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, None),
    ],
)
def test_a_containers_quota(membership, files, cores, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == cores


def test_the_quota_limits_the_threads(monkeypatch):
    monkeypatch.delenv("DFSKETCH_NUM_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: 3)
    assert threads.thread_count() == 3
