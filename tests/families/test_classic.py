import itertools
import math
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import dfsketch
from dfsketch.classic import (
    AffineHash,
    AveragedMorris,
    BitMatrixHash,
    LogLog,
    MinHashCount,
    PolynomialHash,
    SimpleCount,
    TableHash,
    Tidemark,
    TugOfWar,
)
from tests.states.test_accuracy import trials
from tests.support import reference

MERSENNE = 2**61 - 1
HASHES = [
    AffineHash(3, 1, 7),
    PolynomialHash([1, 2, 3, 4]),
    BitMatrixHash([[1, 0, 1], [0, 1, 1]], [1, 0]),
    TableHash({-9: 1, 4: 2, 5: 0, 7: 3}, 3),
]


def test_worked_example_of_tidemark(backend):
    stream = [25, 76, 14, 51, 25, 14, 76, 76, 3, 51, 96, 14, 67, 3, 15, 25, 2, 76, 14, 71]
    template = Tidemark(hash=AffineHash(a=28, b=16, p=101))
    cell = backend.whole({"v": [*stream, None]}, lambda s, _: s.build(template))
    assert dfsketch.from_bytes(cell).estimate() == pytest.approx(45.25, abs=0.005)


@pytest.mark.parametrize(
    ("family", "hashes", "answer"),
    [
        (SimpleCount, (10, 9, 6), 10 / 6),
        (SimpleCount, (4, 3, 8), 10 / 3),
        (Tidemark, (8, 2, 1), 2**3.5),
        (Tidemark, (4, 3, 1), 2**2.5),
        (MinHashCount, (4, 2, 8), 4),
        (SimpleCount, (0, 0, 0), 1),
        (MinHashCount, (0, 5, 0), 1),
        (Tidemark, (0, 1, 1), 2**4.5),
        (TugOfWar, (1, 3, 2), (3 + 3 - 2) ** 2),
    ],
)
def test_worked_examples_with_tables(family, hashes, answer):
    table = TableHash(dict(zip((5, 4, 7), hashes, strict=True)), 10)
    assert family(hash=table).update([5, 4, 5, 7, 4, 5, 7, 4]).estimate() == pytest.approx(answer)


def assert_independent(functions, domain, size, order):
    outputs = np.array([function(list(domain)) for function in functions])
    for inputs in itertools.combinations(range(len(domain)), order):
        seen = Counter(map(tuple, outputs[:, inputs]))
        assert (len(seen), len(set(seen.values()))) == (size**order, 1)


def test_each_family_is_independent_over_a_small_field():
    assert_independent([AffineHash(a, b, 7) for a in range(7) for b in range(7)], range(7), 7, 2)
    cubics = [PolynomialHash(c, 5) for c in itertools.product(range(5), repeat=4)]
    assert_independent(cubics, range(5), 5, 4)
    matrices = [BitMatrixHash([b[:3], b[3:6]], b[6:]) for b in itertools.product((0, 1), repeat=8)]
    assert_independent(matrices, range(8), 4, 2)


@pytest.mark.parametrize("p", [2, 2**32 - 5, 2**32 + 15, MERSENNE, 2**63 - 25])
def test_no_overflow(p):
    rng = random.Random(p)
    for coefficients in ([p - 1] * 4, [rng.randrange(p) for _ in range(4)]):
        inputs = [0, -1, p - 1, 2**64 - 1, *(rng.getrandbits(64) for _ in range(50))]
        wanted = [sum(c * x ** (3 - i) for i, c in enumerate(coefficients)) % p for x in inputs]
        assert PolynomialHash(coefficients, p)(inputs).tolist() == wanted
        assert (
            PolynomialHash(coefficients, p)(np.array(inputs[2:], np.uint64)).tolist() == wanted[2:]
        )


def test_seeded_copies_match_a_plain_twin():
    def draw(stream, index):
        return reference.mix(stream + (index + 1) * reference.GOLDEN & reference.MASK)

    def hashes(copy, degree):
        terms = [draw(draw(8, copy), power) for power in range(degree + 1)]
        inputs = (reference.hash_value(value, 8) for value in range(50))
        return [sum(c * x**power for power, c in enumerate(terms)) % MERSENNE for x in inputs]

    def estimate(family):
        return pytest.approx(family(3, seed=8).update(range(50)).estimate())

    assert np.median([MERSENNE / min(hashes(copy, 1)) for copy in range(3)]) == estimate(
        SimpleCount
    )
    assert np.median(
        [max(h & -h for h in hashes(copy, 1)) for copy in range(3)]
    ) * 2**0.5 == estimate(Tidemark)
    assert np.mean(
        [sum(h % 2 * 2 - 1 for h in hashes(copy, 3)) ** 2 for copy in range(3)]
    ) == estimate(TugOfWar)


@pytest.mark.parametrize("function", HASHES)
def test_an_explicit_hash_is_stored_and_must_match(function):
    sketch = SimpleCount(hash=function).update([4, 5.0, 7])
    assert dfsketch.from_bytes(sketch.to_bytes()).hash == function
    assert sketch | dfsketch.from_bytes(sketch.to_bytes()) == sketch
    with pytest.raises(dfsketch.IncompatibleSketchError, match="hash"):
        sketch | SimpleCount()
    with pytest.raises(TypeError, match="whole numbers"):
        sketch.update(["4"])


def test_morris_mean_and_variance():
    estimates = trials(AveragedMorris(seed=0), 20, 200_000).sketch.estimate()
    assert set(np.log2(estimates + 1) % 1) == {0}
    assert estimates.mean() == pytest.approx(20, rel=0.01)
    assert estimates.var() == pytest.approx((20**2 - 20) / 2, rel=0.04)
    assert trials(AveragedMorris(10, 0), 20, 50_000).sketch.estimate().var() == pytest.approx(
        19, rel=0.04
    )


def test_tug_of_war_mean_and_variance():
    counts = np.array([1, 2, 3, -4, 5, 1])
    f2, f4 = (counts**2).sum(), (counts**4).sum()
    for copies in (1, 4):
        estimates = trials(TugOfWar(copies), 6, 100_000, counts).sketch.estimate()
        assert estimates.mean() == pytest.approx(f2, rel=0.01)
        assert estimates.var() == pytest.approx(2 * (f2**2 - f4) / copies, rel=0.03)


@pytest.mark.parametrize(
    ("family", "miss"), [(SimpleCount, 1 / 4), (MinHashCount, 1 / 4), (Tidemark, 2**0.5 / 4)]
)
def test_the_median_trick_keeps_its_guarantee(family, miss):
    def tail(k):
        return sum(
            math.comb(k, i) * miss**i * (1 - miss) ** (k - i) for i in range(-(-k // 2), k + 1)
        )

    template = family.for_error(factor=4, delta=0.05)
    assert tail(template.copies) <= 0.025 < tail(template.copies - 2)
    sketches = trials(template, 300, 1000)
    estimates, bounds = sketches.sketch.estimate(), sketches.sketch.bounds()
    assert estimates.between(75, 1200).mean() >= 0.95
    assert (bounds.upper / estimates).between(3.5, 4).all()
    assert np.allclose(bounds.upper * bounds.lower, estimates**2)


def test_the_median_of_min_hashes_tends_to_1_44():
    assert MinHashCount(20_001).update(range(500)).estimate() == pytest.approx(
        500 / math.log(2), rel=0.04
    )


def test_chebyshev_sizes():
    assert AveragedMorris.for_error(0.1, 0.05).copies == 1000
    assert TugOfWar.for_error(0.1, 1 / 3).copies == 600
    sketch = TugOfWar.for_error(0.1).update(range(99))
    assert sketch.bounds() == pytest.approx((sketch.estimate() / 1.1, sketch.estimate() / 0.9))


def test_loglog_has_its_published_error():
    errors = trials(LogLog(), 10_000, 1000).sketch.estimate() / 10_000 - 1
    assert abs(errors.mean()) < 0.008
    assert errors.std() == pytest.approx(0.081, rel=0.07)
    lower, upper = LogLog().update([1, 2]).bounds()
    assert lower <= 2 <= upper


def test_loglog_on_shakespeare(public_data):
    text = pd.Series([path.read_text() for path in (public_data / "shakespeare").glob("*_gut.txt")])
    words = text.str.lower().str.findall("[a-z']+").explode()
    assert words.sketch.build(LogLog()).estimate() == pytest.approx(words.nunique(), rel=3 * 0.081)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AffineHash(1, 1, 3215031751), "prime"),
        (lambda: AffineHash(7, 1, 7), "between"),
        (lambda: HASHES[2](8), "3 columns"),
        (lambda: Tidemark(hash=HASHES[3]).update([6]), "no hash for 6"),
        (lambda: Tidemark(3, hash=HASHES[0]), "no copies"),
        (lambda: Tidemark.for_error(factor=2), "above 2.83"),
        (lambda: LogLog(100), "power of two"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
