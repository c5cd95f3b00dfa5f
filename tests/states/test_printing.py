import numpy as np
import pandas as pd
import pytest

import dfsketch
from dfsketch import DistinctSketch, MorrisCounter, ThetaSketch, TopSketch


@pytest.mark.parametrize(
    ("sketch", "rows", "shown"),
    [
        (DistinctSketch(), 0, r"\(~0 \+/-0\.0%\)"),
        (DistinctSketch(), 3, r"\(~3 \+/-0\.0%\)"),
        (DistinctSketch(), 10**5, r" \+/-0\.5%\)"),
        (DistinctSketch(20), 10**5, r" \+/-0\.00\d%\)"),
        (MorrisCounter(0.0001, seed=0), 10**6, r" \+/-0\.01\d?%\)"),
    ],
    ids=range(5),
)
def test_only_an_exact_count_shows_no_error(sketch, rows, shown):
    assert pd.Series([repr(sketch.update(np.arange(rows)))]).str.contains(shown).item()


def test_an_estimate_of_zero_shows_its_bound():
    nothing = ThetaSketch(5).update(range(10_000)) & ThetaSketch().update([-1])
    assert repr(nothing) == f"ThetaSketch(~0, up to {int(nothing.bounds()[1]) + 1:,})"


def test_a_top_sketch_shows_a_weight_and_no_count():
    sketch = TopSketch().update(list("aaab"))
    assert repr(sketch) == "TopSketch(~4 in total weight)"
    assert pd.Series([sketch], dtype="dfsketch").to_string(index=False).strip() == "top of 4"
    with pytest.raises(dfsketch.CorruptSketchError, match="printed"):
        dfsketch.from_text("top of 4")
