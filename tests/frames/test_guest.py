"""Code that uses no sketch behaves the same with and without dfsketch."""

import subprocess
import sys
from pathlib import Path

import pytest

WORK = Path(__file__).parent.parent / "support" / "work_without_sketches.py"
AGAIN = {
    "import": "for name in ours(): del sys.modules[name]",
    "reload": "for name in ours(): importlib.reload(sys.modules[name])",
}
ALONE, IN_USE = "import dfsketch", "import polars, dfsketch.dask; dfsketch.DistinctSketch()"
TWICE = """
import importlib, sys
def ours(): return [name for name in sys.modules if name.split(".")[0] == "dfsketch"]
{first}
{again}
import dfsketch, dfsketch.dask, dask.dataframe as dd, pandas as pd, polars as pl
values = pd.Series([1, 2, 3])
cells = values.groupby([1, 1, 2]).agg(lambda s: s.sketch.distinct_sketch())
both = pd.concat([cells, cells.sketch.to_bytes().astype("dfsketch")])
total = dd.from_pandas(both).sum().compute()
print(isinstance(total, dfsketch.DistinctSketch), total, pl.Series([1]).sketch.distinct())
print(sum("dfsketch" in type(finder).__module__ for finder in sys.meta_path))
"""


def printed(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_results_errors_and_warnings_are_the_same():
    without = printed(WORK, "pass")
    assert f"<class 'UserWarning'> {WORK}" in without and "ZeroDivisionError" in without
    assert printed(WORK, "import dfsketch.dask") == without


@pytest.mark.parametrize(
    ("first", "again"),
    [(ALONE, "import"), (ALONE, "reload"), (IN_USE, "import"), (IN_USE, "reload")],
)
def test_importing_twice(first, again):
    script = TWICE.format(first=first, again=AGAIN[again])
    found = printed("-W", "error::UserWarning", "-c", script)
    assert found == "True DistinctSketch(~3 +/-0.0%) 1\n1\n"
