"""The examples in the README, the manual and the docstrings all run."""

import ast
import doctest
import re
import runpy
from pathlib import Path

import matplotlib
import pandas as pd
import polars as pl
import pytest

import dfsketch
from tests.support import api_page

ROOT = Path(__file__).parent.parent
matplotlib.use("agg")


def check(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
        test, clear_globs=False
    )
    names.update(test.globs)
    assert result.failed == 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if language == "pycon":
            check(code, page.name, names)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)


def test_docstrings():
    for path in Path(dfsketch.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                check(
                    ast.get_docstring(node) or "",
                    node.name,
                    {"dfsketch": dfsketch, "pd": pd, "pl": pl},
                )


def test_the_reference_is_that_of_the_docstrings():
    assert api_page.PAGE.read_text("utf-8") == api_page.page(), (
        "run python -m tests.support.api_page"
    )


def test_quickstart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "docs" / "examples" / "quickstart.py"))
    assert len(names["flights"]) == 336_776
    assert list(map(int, names["yearly"]["aircraft"])) == names["yearly"]["exact"].tolist()
    assert names["report"]["miles"].iloc[-1] == names["flights"]["distance"].sum()
    first_months = names["flights"].groupby("tailnum")["month"].min().value_counts().sort_index()
    assert names["cohorts"].query("age == 0")["count"].tolist() == first_months.tolist()
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000
