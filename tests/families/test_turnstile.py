import numpy as np
import pytest

from dfsketch import TurnstileSketch

MILLION = np.arange(1_000_000)


@pytest.mark.parametrize("left", [0, 1, 30, 1000, 100_000])
def test_accuracy_follows_what_remains(left):
    sketch = TurnstileSketch().update(MILLION).update(MILLION[left:], weights=-1)
    lower, upper = sketch.bounds(0.999)
    assert lower <= left <= upper
    assert sketch.estimate() == pytest.approx(left, rel=0.06)
    assert (sketch == TurnstileSketch()) == (left == 0)


def test_a_difference_counts_the_keys_whose_multiplicities_differ():
    changed = np.concatenate([MILLION[200:], MILLION[-300:], -MILLION[1:501]])
    difference = TurnstileSketch().update(MILLION) - TurnstileSketch().update(changed)
    assert difference.estimate() == pytest.approx(1000, rel=0.06)


def test_small_sketches_are_exact():
    sketch = TurnstileSketch().update(list("abcab"), weights=[2, 1, -4, -2, 1])
    assert sketch.bounds() == (2, 2)


def test_large_and_even_weights_stay_visible():
    for weight in (2**32, -(2**62)):
        assert TurnstileSketch().update(MILLION[:9000], weights=weight).estimate() == (
            TurnstileSketch().update(MILLION[:9000]).estimate()
        )
