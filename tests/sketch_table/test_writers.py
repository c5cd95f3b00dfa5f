"""Real processes that race, and die, on a folder and on the mock S3."""

import itertools
import json
import random
import subprocess
import sys
import time

import pytest

from dfsketch import SketchTable
from tests.support import stores
from tests.support.table_writer import GROUPS, MEASURES, rows_of
from tests.support.tables import rows


class Writer:
    def __init__(self):
        command = [sys.executable, "-m", "tests.support.table_writer"]
        self.process = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)

    def start(self, place, **job):
        print(json.dumps(place | job), file=self.process.stdin, flush=True)

    def answer(self):
        return self.process.stdout.readline().strip()

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(params=["folder", "s3"])
def new_place(request, tmp_path):
    root, options, numbers = tmp_path, None, itertools.count()
    if request.param == "s3":
        bucket = request.getfixturevalue("bucket")
        root, options = bucket.url, stores.object_store_options(bucket.server.url)
    return lambda: {"place": f"{root}/t{next(numbers)}", "options": options}


@pytest.fixture
def writers(new_place):
    """They start after the mock, and so inherit its environment."""
    started = [Writer() for _ in range(3)]
    try:
        assert [writer.answer() for writer in started] == ["ready"] * 3
        yield started
    finally:
        for writer in started:
            writer.kill()


def opened(place):
    return SketchTable(place["place"], storage_options=place["options"])


def race(writers, place, jobs):
    for writer, job in zip(writers, jobs, strict=True):
        writer.start(place, **job)
    return sorted(writer.answer() for writer in writers)


def test_writers_that_race(writers, new_place):
    for _ in range(2):
        place = new_place()  # They also create it at once.
        jobs = [
            {"batches": [["same", 10**6 * 10**one], *([f"{one}-{n}", 1] for n in range(3))]}
            for one in range(3)
        ]
        assert race(writers, place, jobs) == ["done"] * 3
        assert len(opened(place).batches()) == 10
        (found,) = {row[1:] for row in rows(opened(place).rollup(by="k"))}
        assert found in [(2, 10**6 * 10**one + 9) for one in range(3)]

    place, jobs = new_place(), [{"batches": [], "by": by} for by in ("k", "a", "b")]
    assert race(writers, place, jobs) == ["ValueError", "ValueError", "done"]

    place, jobs = new_place(), [{"batches": [[str(user), user]]} for user in (1, 0.5, 2.5)]
    answers = race(writers, place, jobs)  # A table of whole sums refuses the two others.
    assert answers in (["TypeError", "TypeError", "done"], ["done"] * 3)
    assert rows(opened(place).rollup(columns="total")) == [
        (GROUPS * (4 if len(set(answers)) == 1 else 1),)
    ]


def test_a_killed_writer_leaves_one_whole_batch(writers, new_place):
    place, rng = new_place(), random.Random(0)
    table = SketchTable(place["place"], MEASURES, by="k", storage_options=place["options"])
    table.add(rows_of(0), batch="day")
    for writer in writers:
        before = rows(table.rollup())
        writer.start(place, batches=[["day", user] for user in range(1, 2000)])
        while rows(table.rollup()) == before and writer.process.poll() is None:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.05))
        writer.process.kill()
        writer.process.wait()
        found = rows(table.rollup(by="k"))
        assert len(found) == GROUPS and len({row[1:] for row in found}) == 1 and found[0][1] == 1
        table.add(rows_of(0), batch="day")
        assert rows(table.rollup()) == [(1, 0)]


def test_a_prefix_that_holds_something_else_and_a_refusal(bucket, tmp_path):
    (tmp_path / "t_old").mkdir()
    (tmp_path / "t_old" / "notes").write_text("x")
    url, options = bucket.upload(tmp_path), stores.object_store_options(bucket.server.url)
    with pytest.raises(ValueError, match="t_old holds no SketchTable, but 'notes'"):
        SketchTable(f"{url}/t_old", MEASURES, storage_options=options)
    table = SketchTable(f"{url}/t", MEASURES, storage_options=options)
    table.add(rows_of(1), batch="it's 50% é/")
    bucket.server.refuses = stores.is_write
    with pytest.raises(OSError, match=f"cannot use the table at {url}/t") as raised:
        table.add(rows_of(2), batch="it's 50% é/")
    assert stores.SECRET not in str(raised.value)
    assert rows(table.rollup()) == [(1, GROUPS)]
