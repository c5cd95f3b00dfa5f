import numpy as np
import pandas as pd
import pytest

import dfsketch
from dfsketch import MorrisCounter


def counters(groups, total, error, seed=0):
    ones = pd.Series(np.ones(groups)).groupby(np.arange(groups))
    return ones.sketch.morris_sketch(error=error, seed=seed, weights=total)


@pytest.mark.parametrize(("error", "events"), [(0.05, 40), (0.1, 300), (0.7, 50)])
def test_a_bulk_increment_has_the_distribution_of_single_ones(error, events):
    rises = (1 + 2 * error**2) ** -np.arange(events + 1.0)
    exact = np.eye(events + 1)[0]
    for _ in range(events):
        exact = exact * (1 - rises) + np.roll(exact * rises, 1)
    seen = np.bincount(
        MorrisCounter.to_exponents(counters(40_000, events, error)), minlength=events + 1
    )
    assert np.abs(np.cumsum(seen / 40_000 - exact)).max() < 0.01


def test_a_huge_weight_is_counted_at_once():
    assert MorrisCounter(seed=0).update("x", weights=10**18).estimate() == pytest.approx(
        1e18, rel=0.04
    )


@pytest.mark.parametrize("merge_singly", [False, True])
def test_1000_equal_partitions_with_one_seed(merge_singly):
    errors = []
    for seed in range(12 if merge_singly else 300):
        part = MorrisCounter(seed=seed).update(np.arange(700))
        total = (
            sum([part] * 999, part) if merge_singly else dfsketch.merge([part.to_bytes()] * 1000)
        )
        errors.append(total.estimate() / 700_000 - 1)
        assert total.estimate() == pytest.approx(1000 * part.estimate(), rel=0.006)
    assert abs(np.mean(errors)) < 3 * 0.01 / np.sqrt(len(errors))
    assert np.sqrt(np.mean(np.square(errors))) < (0.015 if merge_singly else 0.011)


def test_merging_many_small_counters_is_unbiased():
    merged = counters(200_000, 3, 0.5).groupby(np.arange(200_000) // 10).sketch.merge()
    assert merged.sketch.estimate().mean() == pytest.approx(30, rel=0.01)


def test_equal_groups_never_share_draws(backend):
    data = {"k": np.repeat(np.arange(400), 2000), "v": np.ones(800_000)}
    counts = backend.grouped(data, lambda sketch, _: sketch.morris(seed=3))
    assert np.std(list(counts.values())) == pytest.approx(20, rel=0.15)


def test_a_seed_repeats_the_count_and_never_blocks_a_merge():
    a, b, c = (MorrisCounter(seed=seed).update(np.arange(9999)) for seed in (1, 1, 2))
    assert a == b != c
    unseeded = MorrisCounter().update([1])
    assert a.merge(c, unseeded).estimate() == pytest.approx(19_999, rel=0.04)
    assert unseeded != MorrisCounter().update([1])


@pytest.mark.parametrize(("error", "dtype"), [(0.2, "uint8"), (0.01, "uint16"), (0.001, "uint32")])
def test_exponents_round_trip(error, dtype):
    column = counters(5, 10**6, error)
    exponents = MorrisCounter.to_exponents(column)
    assert exponents.dtype == dtype
    back = pd.Series(MorrisCounter.from_exponents(exponents, error), dtype="dfsketch")
    assert back.sketch.estimate().tolist() == column.sketch.estimate().tolist()
    assert back.sketch.merge().estimate() == pytest.approx(5e6, rel=4 * error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MorrisCounter().update([1], weights=[-1]), "negative"),
        (lambda: MorrisCounter.to_exponents([MorrisCounter(), None]), "row 1"),
        (lambda: MorrisCounter.to_exponents([MorrisCounter(), MorrisCounter(0.5)]), "error"),
        (lambda: MorrisCounter.from_exponents([-1], 0.1), "between"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
