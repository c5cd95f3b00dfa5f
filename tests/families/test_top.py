"""Frequent values, against exact counts."""

import datetime as dt
import random
import re
import uuid
from collections import Counter
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dfsketch
from dfsketch import TopSketch


def counts(sketch, k=10**6):
    return [(own.value, own.count) for own in sketch.top(k)]


def assert_bounds_hold(sketch, truth):
    total, kept = sum(truth.values()), sketch.top(sketch.capacity + 1)
    truth = +Counter(truth)
    assert sketch.estimate() == total
    assert len(kept) == min(len(truth), sketch.capacity)
    slack = total / (sketch.capacity + 1) if len(truth) > sketch.capacity else 0
    for value, count, lower, upper in kept:
        assert 0 < lower <= count <= truth[value] <= upper <= lower + slack
    assert {value for value in truth if truth[value] > slack} <= {own.value for own in kept}
    assert kept == sorted(kept, key=lambda own: (-own.count, own.value))


def test_small_sketches_merge_exactly():
    merged = TopSketch().update(list("aaab")) + TopSketch().update(list("abbc"))
    assert merged.top() == [("a", 4, 4, 4), ("b", 3, 3, 3), ("c", 1, 1, 1)]
    assert merged.top(1)[0]._fields == ("value", "count", "lower", "upper")
    assert merged.top(0) == TopSketch().top() == []


PARTS = st.lists(st.lists(st.tuples(st.integers(-9, 9), st.sampled_from([0, 1, 1, 2, 50]))))


@given(PARTS, st.lists(st.integers(1, 12), min_size=1), st.randoms(use_true_random=False))
def test_bounds_hold_for_any_split_and_merge_tree(parts, capacities, rng):
    sketches, truth = [TopSketch(max(capacities))], Counter()
    for part in parts:
        values, weights = [value for value, _ in part], [weight for _, weight in part]
        sketches.append(TopSketch(rng.choice(capacities)).update(values, weights=weights))
        for value, weight in part:
            truth[value] += weight
    while len(sketches) > 1:
        rng.shuffle(sketches)
        size = rng.randint(2, 4)
        sketches[:size] = [dfsketch.merge(sketches[:size])]
    assert_bounds_hold(sketches[0], truth)


@pytest.mark.parametrize("order", ["random", "sorted", "heavy first", "heavy last"])
def test_a_long_column_in_any_order(order):
    values = np.random.default_rng(0).zipf(1.1, 900_000)
    if order != "random":
        values = np.sort(values % 50_021 if order == "sorted" else values)
        values = values[::-1] if order == "heavy last" else values
    assert_bounds_hold(TopSketch(100).update(values), Counter(values.tolist()))


def test_flat_data_still_gives_values_and_keeps_its_error():
    flat = TopSketch(8)
    for part in np.arange(900).reshape(100, 9):
        flat.update(part)
    assert_bounds_hold(flat, Counter(range(900)))
    for merged in (flat + TopSketch(8).update([5] * 7), TopSketch(8).update([5] * 7) + flat):
        assert_bounds_hold(merged, Counter([*range(900), *[5] * 7]))


def test_an_early_frequent_value_survives():
    sketch = TopSketch(4).update([-1] * 101)
    for value in range(400):
        sketch.update(value)
    assert sketch.top(1) == [(-1, 101, 101, 101)]


def test_weights():
    assert counts(TopSketch().update(list("abc"), weights=[2**62, 0, 1])) == [
        ("a", 2**62),
        ("c", 1),
    ]
    assert TopSketch().update(["a"], weights=0) == TopSketch()
    heavy = TopSketch().update(["a"], weights=2**62)
    for overflow in (lambda: heavy + heavy, lambda: heavy.update(["b", "c"], weights=2**62)):
        with pytest.raises(OverflowError):
            overflow()
    with pytest.raises(ValueError, match="must not be negative"):
        heavy.update(["a", "b"], weights=[1, -1])
    assert counts(heavy) == [("a", 2**62)]


def test_the_thread_count_changes_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    table = pa.table({"v": rng.zipf(1.2, 1_200_000), "k": rng.zipf(1.5, 1_200_000) % 300})
    results = []
    for threads in "125":
        monkeypatch.setenv("DFSKETCH_NUM_THREADS", threads)
        measures = {"top": ("v", TopSketch(50))}
        grouped = dfsketch.aggregate(table, measures, by="k")
        results.append((dfsketch.aggregate(table, measures), grouped, dfsketch.rollup(grouped)))
    assert results[0] == results[1] == results[2]


MOMENT = dt.datetime(2024, 2, 29, 12, 30, 1, 5)
ASCENDING = {
    "text": ["", "a", "a\0", "a" * 9, "a" * 9 + "b", "b" * 65_535, "é"],
    "bytes": [b"", b"\0", b"\xff" * 20],
    "booleans": [False, True],
    "integers": [-(2**63), -1, 0, 255, 256, 2**63 - 1],
    "long integers": [-(10**70), 2**63, 2**64],
    "floats": [float("-inf"), -2.5, -1.0, 0.0, 1e-300, 1.0, 1e300],
    "decimals": [Decimal("-10.25"), Decimal("0.00"), Decimal("1.50"), Decimal("9.75")],
    "long decimals": [Decimal("-1e-50"), Decimal("1e-50"), Decimal("0.5")],
    "dates": [dt.date.min, dt.date(1969, 12, 31), dt.date.max],
    "instants": [dt.datetime.min, MOMENT, dt.datetime.max],
    "nanoseconds": [pd.Timestamp(-1), pd.Timestamp(1), pd.Timestamp(999)],
    "zoned": [MOMENT.replace(year=year, tzinfo=dt.UTC) for year in (1904, 2024)],
    "durations": [dt.timedelta(days=-1), dt.timedelta(microseconds=1)],
    "times of day": [dt.time.min, MOMENT.time()],
    "rows": [(-1, "z", None), (1, "a", (0.5, b"")), (1, "ab", (0.5, b"")), (None, "a", None)],
}


@pytest.mark.parametrize("kind", ASCENDING)
def test_values_come_back_as_themselves_and_in_order(kind):
    values = ASCENDING[kind]
    shuffled = random.Random(0).sample([*values, None], len(values) + 1)
    stored = TopSketch().update(shuffled, dropna=False).to_bytes()
    found = [own.value for own in dfsketch.from_bytes(stored).top()]
    assert found == [*values, None]
    assert list(map(type, found[:-1])) == list(map(type, values))
    for k in range(len(values)):
        assert [own.value for own in dfsketch.from_bytes(stored).top(k)] == values[:k]


def test_equal_values_count_once():
    parts = [[1, 2], [1.0, 0.5, -0.0], [True], [Decimal("1.00"), Decimal("0.5")], [0], ["1"]]
    merged = dfsketch.merge(TopSketch().update(part) for part in parts)
    assert counts(merged, 2) == [(1, 4), (0, 2)]
    assert Counter(type(own.value) for own in merged.top()[2:]) == Counter(
        [int, float, Decimal, str]
    )
    days = TopSketch().update([dt.date(2024, 1, 1), pd.NaT])
    assert counts(days) == [(dt.date(2024, 1, 1), 1)]
    days.update(np.array(["2024-01-01", "2024-01-01T06"], "M8[s]"))
    assert counts(days) == [(dt.datetime(2024, 1, 1), 2), (dt.datetime(2024, 1, 1, 6), 1)]


def test_numbers_of_mixed_types_are_in_order():
    numbers = [-(2**70), -1, Decimal("0.25"), 0.5, 1, 2**53 + 1, 2**70, "a", None]
    sketch = TopSketch().update(numbers[::-1], dropna=False)
    assert [own.value for own in sketch.top()] == numbers


def test_zones_uuids_and_far_times():
    paris = pa.array([MOMENT.replace(tzinfo=dt.UTC)], pa.timestamp("ns", "Europe/Paris"))
    (found,) = TopSketch().update(paris).top()
    assert found.value.utcoffset() == MOMENT.replace(tzinfo=ZoneInfo("Europe/Paris")).utcoffset()
    assert found.value == MOMENT.replace(tzinfo=dt.UTC)
    assert counts(TopSketch().update([uuid.UUID(int=1)])) == [(uuid.UUID(int=1).bytes, 1)]
    fine = pa.array([1], pa.time64("ns"))
    assert counts(TopSketch().update(fine)) == [(np.timedelta64(1, "ns"), 1)]
    far = np.array(["20000-01-01"], "M8[s]")
    assert counts(TopSketch().update(far)) == [(far[0], 1)]
    hashes = np.array([1, 2**64 - 1, 2**64 - 1], np.uint64)
    assert counts(TopSketch().update(hashes)) == [(2**64 - 1, 2), (1, 1)]


def test_bytes_do_not_depend_on_storage():
    words = ["a", None, "b" * 30, "a", "c"]
    text, numbers = pa.array(["x", *words])[1:], pa.array([7, 1, None, 2, 1])[1:]
    for forms in (
        [
            *(text.cast(kind) for kind in (pa.string(), pa.large_string())),
            pa.array(["x", *words], pa.string_view())[1:],
            text.dictionary_encode(),
            pa.compute.run_end_encode(pa.array(["x", *words]))[1:],
            pa.chunked_array([text[:2], text[2:2], text[2:]]),
            [*words[:1], float("nan"), *words[2:]],
        ],
        [numbers.cast(kind) for kind in (pa.int8(), pa.uint16(), pa.int64(), pa.uint64())],
        [numbers.cast(pa.timestamp("s")).cast(pa.timestamp(unit)) for unit in ("s", "us", "ns")],
    ):
        assert len({TopSketch().update(form, dropna=False).to_bytes() for form in forms}) == 1


def test_many_chunks_in_groups():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"k": rng.integers(0, 50, 200_000), "w": rng.integers(0, 4, 200_000)})
    frame["v"] = pd.Series(rng.zipf(1.5, len(frame)) % 99).astype(str).where(frame.index % 9 > 0)
    wanted = frame.groupby(["k", "v"])["w"].sum()
    for chunks in (1, 3, 40):
        table = pa.Table.from_batches(pa.table(frame).to_batches(len(frame) // chunks + 1))
        tops = dfsketch.aggregate(table, {"t": ("v", TopSketch(), "w")}, by="k", output="pandas")
        found = tops.set_index("k")["t"].sketch.top_values(99).droplevel("rank")
        assert (
            found.set_index("value", append=True)["count"].to_dict() == wanted[wanted > 0].to_dict()
        )


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        (["x" * 65_536], ValueError, "65,535"),
        ([("x" * 40_000, "y" * 40_000)], ValueError, "65,535"),
        ([10**76], ValueError, "76 digits"),
        ([Decimal("1e-77")], ValueError, "76 digits"),
        (["\ud800"], ValueError, "surrogate"),
        ([dt.timedelta.max], ValueError, "microseconds"),
        (np.array([2**62], "M8[s]"), ValueError, "microseconds"),
        ([[1, 2]], TypeError, "cast them to text"),
        (pd.cut([1, 2], 2), TypeError, "interval"),
        (pd.period_range("2024", periods=0), TypeError, "period"),
    ],
)
def test_what_cannot_be_kept(values, error, message):
    with pytest.raises(error, match=message):
        TopSketch().update(values)


def test_for_error():
    assert [TopSketch.for_error(epsilon).capacity for epsilon in (0.9, 0.3, 0.001)] == [1, 3, 999]
    with pytest.raises(ValueError, match="larger sketch"):
        TopSketch.for_error(1e-7)


def test_shakespeare(public_data):
    plays = sorted((public_data / "shakespeare").glob("*_gut.txt"))
    words = [re.findall("[a-z]+", path.read_text().lower()) for path in plays]
    exact = Counter(word for play in words for word in play)
    for sketch in (
        TopSketch().update([word for play in words for word in play]),
        dfsketch.merge(TopSketch().update(play) for play in words),
    ):
        assert_bounds_hold(sketch, exact)
        assert [own.value for own in sketch.top(40)] == [word for word, _ in exact.most_common(40)]
        assert counts(sketch, 7) == exact.most_common(7)
