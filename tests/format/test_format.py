"""Format version 1 is frozen. A failure here means that users' stored sketches would break."""

import base64
import json
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

import dfsketch
from tests.support import frozen, reference

STORED = json.loads(frozen.PATH.read_text())


@pytest.fixture(scope="module")
def fresh():
    return dict(frozen.fresh_sketches())


def test_every_family_has_fixtures(fresh):
    exported = [getattr(m, name) for m in (dfsketch, dfsketch.classic) for name in m.__all__]
    classes = {c for c in exported if isinstance(c, type) and issubclass(c, dfsketch.Sketch)}
    assert {type(sketch) for sketch in fresh.values()} == classes - {dfsketch.Sketch}
    assert fresh.keys() == STORED.keys()


@pytest.mark.parametrize("name", STORED)
def test_stored_sketches_load_and_merge(name, fresh):
    stored, new = dfsketch.from_text(STORED[name]["text"]), fresh[name]
    assert stored.estimate() == pytest.approx(STORED[name]["estimate"], rel=1e-9)
    assert new.to_bytes() == base64.b64decode(STORED[name]["text"])
    if isinstance(new, dfsketch.BigQuerySketch):  # Its count of rows doubles.
        assert (stored | new).estimate() == stored.estimate()
    elif not hasattr(new, "__add__"):
        assert stored | new == stored
    elif hasattr(new, "__sub__"):
        assert (stored - new).estimate() == 0
        assert len((stored + new).to_bytes()) == len(stored.to_bytes())
    else:
        assert (stored + new).estimate() == pytest.approx(2 * stored.estimate(), rel=0.2)


@pytest.mark.parametrize("name", frozen.KEPT)
def test_stored_values_come_back(name):
    kept = dfsketch.from_text(STORED[f"TopSketch of {name}"]["text"]).top()
    assert len(kept) == len(frozen.KEPT[name])
    assert all(own.value in frozen.KEPT[name] for own in kept)


def test_the_worked_example_in_the_docs():
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text("utf-8")
    example = page[page.index("## Worked example") :].split("\n## ")[0]
    documented = bytes.fromhex("".join(re.findall(r"^\| `([0-9a-f ]+)` \|", example, re.MULTILINE)))
    assert documented == reference.distinct_cell(["a", "b"], 14)
    assert documented == dfsketch.DistinctSketch().update(["a", "b", "a"]).to_bytes()


def test_the_main_families_have_at_most_16_bytes_of_overhead():
    for family in (dfsketch.DistinctSketch, dfsketch.F2Sketch, dfsketch.MorrisCounter):
        assert len(family().to_bytes()) <= 16


def test_pickles_name_nothing_private():
    sketch = dfsketch.DistinctSketch().update([1])
    for value in (sketch, pd.Series([sketch], dtype="dfsketch"), *frozen.HASHES):
        assert b"dfsketch._" not in pickle.dumps(value)
    stored = b"cdfsketch\n_restore_column\n((lp0\nNatR."
    assert pickle.loads(stored).dtype == pickle.loads(b"cdfsketch\n_restore_dtype\n(tR.")
