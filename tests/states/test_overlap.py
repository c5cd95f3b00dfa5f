"""Overlaps and the bounds on join sizes, in seeded trials."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import dfsketch
from dfsketch import DistinctSketch, F2Sketch, HllSketch, ThetaSketch, classic

PARTS = ("both", "left_only", "right_only")
FAMILIES = {"distinct": DistinctSketch, "hll": HllSketch, "theta": ThetaSketch}
# Those that cannot mix sizes, or be as small.
WAREHOUSES = [dfsketch.BigQuerySketch(10), dfsketch.PostgresSketch(8, integers="bigint")]


def trials(left, right, sizes, count):
    """Both sketches of each trial, for sets with these numbers of values in each part."""

    def build(template, part):
        values = pd.Series(np.arange(sizes[part] * count) + (part << 50) + (sum(sizes) << 30))
        groups = pd.Categorical(values.index // max(sizes[part], 1), range(count))
        return values.groupby(groups, observed=False).sketch.build(template)

    return build(left, 0).sketch.merge_with(build(left, 1)), build(right, 0).sketch.merge_with(
        build(right, 2)
    )


def assert_covers(found, sizes):
    assert (found >= 0).all().all()
    for part, size in zip(PARTS, sizes, strict=True):
        lower, upper = found[f"{part}_lower"], found[f"{part}_upper"]
        assert ((lower <= found[part]) & (found[part] <= upper)).all()
        assert ((lower <= size) & (size <= upper)).mean() >= 0.93, part


@pytest.mark.parametrize("family", FAMILIES.values())
def test_small_sets_are_exact(family):
    left, right, empty = (family().update(list(text)) for text in ("abc", "bcde", ""))
    assert left.overlap(right) == (2, 1, 2, 0.4, 2, 2, 1, 1, 2, 2)
    assert left.overlap(family(9).update(list("bcde"))) == left.overlap(right)
    assert left.overlap(empty)[:4] == (0, 3, 0, 0)
    assert empty.overlap(empty) == (0, 0, 0, 1, 0, 0, 0, 0, 0, 0)
    large = family().update(range(50_000))
    assert empty.overlap(large)[:3] == (0, 0, large.estimate())
    assert empty.overlap(large)[4:] == (0, 0, 0, 0, *large.bounds())
    assert large.overlap(large)[:4] == pytest.approx((large.estimate(), 0, 0, 1))


def test_the_largest_sparse_sets():
    found = DistinctSketch().update(range(4096)).overlap(DistinctSketch().update(range(96, 4192)))
    assert found[:3] == (4000, 96, 96)
    left, right = (DistinctSketch(20).update(np.arange(250_000) + start) for start in (0, 250_000))
    assert left.overlap(right).both_lower == 0  # Some 300 tokens are shared by chance.
    assert left.overlap(right).both < 60


def test_the_error_at_the_default_precision():
    sizes = (40_000, 180_000, 180_000)
    left, right = trials(DistinctSketch(), DistinctSketch(), sizes, 200)
    found = left.sketch.overlap(right)
    error = np.sqrt(((found["both"] / sizes[0] - 1) ** 2).mean())
    assert error <= 0.03
    assert (found["both_upper"] - found["both_lower"]).mean() / 2 <= 2.3 * error * sizes[0]


SIZES = [
    *((0, 2000, 2000), (2000, 0, 0), (500, 0, 3000), (1000, 1000, 1000), (30, 2000, 2000)),
    *(
        (2000, 5, 5),
        (2000, 26, 26),
        (0, 20, 3000),
        (20, 0, 3000),
        (10, 10, 3000),
        (70, 10, 30),
        (1, 0, 3000),
    ),
]


@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("family", FAMILIES.values())
def test_coverage(family, sizes):
    for bits in ((8, 8), (9, 6)):
        left, right = trials(*map(family, bits), sizes, 1000)
        assert_covers(left.sketch.overlap(right), sizes)


@pytest.mark.parametrize("sizes", [*SIZES, (100, 200, 200), (2, 1, 2)], ids=str)
@pytest.mark.parametrize("template", WAREHOUSES, ids=["bigquery", "postgres"])
def test_coverage_of_the_warehouses(template, sizes):
    left, right = trials(template, template, sizes, 1000)
    assert_covers(left.sketch.overlap(right), sizes)


def twin_likelihood(left, right, both, left_only, right_only):
    """The joint log-likelihood of two dense sketches of precision 6, bin by bin."""

    def state(register, rank):
        top = register >> 2
        if rank < top - 2:
            return None
        return rank == top or (rank < top and bool(register & 4 >> top - rank))

    total = 0.0
    for mine, theirs in zip(left.to_bytes()[-68:-4], right.to_bytes()[-68:-4], strict=True):
        for rank in range(1, 40):
            hits = [-math.expm1(-size / 64 / 2**rank) for size in (both, left_only, right_only)]
            total += math.log(
                sum(
                    math.prod(
                        hit if is_hit else 1 - hit
                        for hit, is_hit in zip(hits, (x, a, b), strict=True)
                    )
                    for x, a, b in itertools.product((False, True), repeat=3)
                    if state(mine, rank) in (None, x or a) and state(theirs, rank) in (None, x or b)
                )
            )
    return total


@pytest.mark.parametrize("start", [0, 200, 700, 1000])
def test_the_estimate_is_the_most_likely(start):
    left, right = (DistinctSketch(6).update(own) for own in (range(1000), range(start, 1500)))
    best = np.array(left.overlap(right)[:3]) * (1 + 0.48147376527720065 / 64)
    peak = twin_likelihood(left, right, *best)
    for step in itertools.product((-2, 0, 2), repeat=3):
        assert twin_likelihood(left, right, *np.maximum(best + step, 0)) <= peak + 1e-9


def test_columns(backend):
    a, b = DistinctSketch().update(range(9000)), DistinctSketch(10).update(range(5000, 20_000))
    data = {"v": [a.to_bytes(), None, b.to_bytes()], "o": [b.to_bytes(), a.to_bytes(), None]}
    missing = dict.fromkeys(a.overlap(b)._fields)
    wanted = [a.overlap(b, 0.5)._asdict(), missing, missing]
    assert backend.rows(data, lambda s, col: s.overlap(col("o"), 0.5)) == wanted
    wanted = [a.overlap(a)._asdict(), missing, b.overlap(a)._asdict()]
    assert backend.rows(data, lambda s, _: s.overlap(a)) == wanted
    with pytest.raises(dfsketch.IncompatibleSketchError, match="seed"):
        backend.rows(data, lambda s, _: s.overlap(DistinctSketch(seed=1)))
    with pytest.raises(TypeError, match="build a DistinctSketch"):
        backend.rows({"v": [F2Sketch().to_bytes()]}, lambda s, col: s.overlap(col("v")))


def test_join_bounds_on_columns(backend):
    small, large = F2Sketch().update([1, 1, 2]), F2Sketch().update(range(9000))
    cells = [small.to_bytes(), None, F2Sketch().to_bytes(), large.to_bytes()]
    found = backend.rows({"v": cells}, lambda s, _: s.inner_product_bounds(small, 0.9))
    wanted = [(5, 5), (None, None), (0, 0), large.inner_product_bounds(small, 0.9)]
    assert [tuple(row.values()) for row in found] == wanted


@pytest.mark.parametrize("heavy", [0, 1, 9, 40])
@pytest.mark.parametrize("shift", [0, 300, 600])
@pytest.mark.parametrize("template", [F2Sketch(256, 3), classic.TugOfWar(200)], ids=["f2", "tug"])
def test_join_bounds_cover(template, shift, heavy):
    weights = np.r_[np.full(heavy, 100), np.ones(600 - heavy, int)]
    values = pd.Series((np.arange(400)[:, None] * 10**6 + np.arange(600)).ravel())
    left, right = (
        own.groupby(values // 10**6).sketch.build(template, weights=np.tile(weights, 400))
        for own in (values, values + shift)
    )
    truth, found = weights[shift:] @ weights[: 600 - shift], left.sketch.inner_product_bounds(right)
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).mean() >= 0.95
    assert (found["upper"] - found["lower"]).median() < 1.4 * (weights @ weights)


@pytest.mark.parametrize(
    ("small", "large", "size"),
    [
        *((family(), family(), 300) for family in FAMILIES.values()),
        (DistinctSketch(), DistinctSketch(6), 300),
        (dfsketch.BigQuerySketch(20), dfsketch.BigQuerySketch(10), 2000),
    ],
)
def test_no_part_exceeds_a_side_that_knows_its_size(small, large, size):
    left, right = trials(small, large, (size, 0, 50_000), 20)
    lower, upper = left.sketch.bounds().to_numpy().T
    for found, alone in [
        (left.sketch.overlap(right), "left_only"),
        (right.sketch.overlap(left), "right_only"),
    ]:
        assert (found[["both", "both_lower", alone]].max(axis=1) <= upper).all()
        exact = found[lower == upper]
        assert (exact["both_upper"] <= size).all()
        assert np.allclose(exact["both"] + exact[alone], size)
