import numpy as np
import pytest

import dfsketch
from dfsketch import F2Sketch
from tests.support import reference


@pytest.mark.parametrize("size", [3, 75, 76, 20_000])
def test_bytes_match_the_plain_twin(size):
    values = np.tile(np.arange(size), 2)
    for weights in (np.ones(2 * size, int), np.random.default_rng(0).choice([-2, 2, 7], 2 * size)):
        wanted = reference.f2_cell(values.tolist(), weights.tolist(), 50, 3)
        assert F2Sketch(50, 3).update(values, weights=weights).to_bytes() == wanted
    assert F2Sketch(50, 3).update(values) == F2Sketch(50, 3).update(range(size), weights=2)


def test_small_inputs_are_exact():
    assert dfsketch.merge(F2Sketch().update([4, 5, 6]) for _ in range(40)).bounds() == (4800, 4800)
    left, right = F2Sketch().update(list("aaab")), F2Sketch().update(list("abbc"))
    assert left.inner_product(right) == 5
    assert (left - right).frequency(list("abcd")).tolist() == [2, -1, -1, 0]
    assert left.frequency("a") == 3
    assert F2Sketch().frequency(["a"]).tolist() == [0]


def test_dense_joins_and_frequencies():
    dense = F2Sketch().update(np.arange(50_000)).update([1, 2], weights=[5000, -3000])
    small = F2Sketch().update([1, 1, 2])
    assert dense.frequency([1, 2, -9]) == pytest.approx([5001, -2999, 0], abs=20)
    assert dense.inner_product(small) == small.inner_product(dense) == pytest.approx(7003, abs=50)
    assert dense.inner_product(dense) == pytest.approx(5001**2 + 2999**2 + 49_998, rel=0.01)
    assert dense.inner_product(F2Sketch()) == 0


@pytest.mark.parametrize("filler", [0, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_overflow_raises_and_changes_nothing(filler, sign):
    sketch = F2Sketch(16, 3).update(range(filler)).update("x", weights=sign * (2**62 + 2**61))
    before = sketch.copy()
    for overflow in (
        lambda: sketch.update("x", weights=sign * 2**62),
        lambda: sketch.update(["y", "y", *range(filler)], weights=sign * (2**63 - 1)),
        lambda: sketch + sketch,
        lambda: sketch - (F2Sketch(16, 3) - sketch),
    ):
        with pytest.raises(OverflowError):
            overflow()
        assert sketch == before


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        ([1, None], ValueError, "row 1"),
        ([1, float("nan")], ValueError, "missing"),
        ([1, 1.5], ValueError, "1.5"),
        ([1, 2**63], ValueError, "int64"),
        (np.array([1, 2**63], np.uint64), ValueError, "int64"),
        ([1, -(2**63)], ValueError, "above"),
        ([1], ValueError, "1 weights for 2 values"),
        (["1", "2"], TypeError, "string"),
    ],
)
def test_bad_weights(weights, error, message):
    with pytest.raises(error, match=message):
        F2Sketch().update([1, 2], weights=weights)


def test_mismatch_names_the_field_and_both_values():
    with pytest.raises(dfsketch.IncompatibleSketchError, match="width: 2048 and 64"):
        F2Sketch().inner_product(F2Sketch(64))
