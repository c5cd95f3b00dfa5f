"""Shakespeare's vocabulary, from the texts in $DFSKETCH_TEST_DATA/shakespeare."""

import os
from pathlib import Path

import pandas as pd

import dfsketch
from dfsketch import classic

TEMPLATES = {
    "DistinctSketch()": dfsketch.DistinctSketch(),
    "HllSketch()": dfsketch.HllSketch(),
    "ThetaSketch()": dfsketch.ThetaSketch(),
    "TurnstileSketch()": dfsketch.TurnstileSketch(),
    "LogLog(256)": classic.LogLog(256),
    **{
        f"{family.__name__}.for_error(4)": family.for_error(4)
        for family in (classic.SimpleCount, classic.MinHashCount, classic.Tidemark)
    },
}


def read_words():
    """Indexed by the number of their text."""
    paths = sorted((Path(os.environ["DFSKETCH_TEST_DATA"]) / "shakespeare").glob("*_gut.txt"))
    texts = pd.Series([path.read_text() for path in paths])
    return texts.str.lower().str.findall("[a-z]+(?:'[a-z]+)*").explode()


def shakespeare():
    words = read_words()
    exact = words.nunique()
    rows = [{"Estimator": f"Exact, of {len(words):,} words", "Estimate": f"{exact:,}"}]
    for name, template in TEMPLATES.items():
        sketch = words.sketch.build(template)
        rows.append(
            {
                "Estimator": f"`{name}`",
                "Estimate": f"{int(sketch):,}",
                "Error": f"{sketch.estimate() / exact - 1:+.1%}",
                "95% bounds": "{:,.0f} to {:,.0f}".format(*sketch.bounds()),
                "Bytes": f"{len(sketch.to_bytes()):,}",
            }
        )
    return rows
