"""Imports point one way, and the public surface is pinned."""

import ast
import inspect
import re
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pytest

import dfsketch
import dfsketch.dask
from dfsketch._format.catalog import FAMILIES_BY_CODE

PACKAGE = Path(dfsketch.__file__).parent
LAYERS = [
    *("_base", "_hashing", "_values", "_states", "_families", "_format", "_engine", "_inputs"),
    *("_filters", "_sources", "_operations", "_objects", "_frames", "_aggregate", "_dask"),
    *("_aggregation", "_table", "_sql", "_precompile", "__main__", "classic", "dask", "__init__"),
]
KNOW_NO_FAMILY = ("_engine", "_inputs", "_sources", "_operations", "_aggregate", "_dask", "_table")
FAMILY_MODULES = {family.__module__ for family in FAMILIES_BY_CODE.values()}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        rank, module = LAYERS.index(parts[0]), ".".join(("dfsketch", *parts))
        for name in imports(path):
            root, *rest = name.split(".")
            if root == "dfsketch":
                assert LAYERS.index(rest[0]) <= rank, (module, name)
            if root in ("pandas", "polars", "dask"):
                assert rank >= LAYERS.index("_inputs"), (module, name)
            if root in ("numba", "llvmlite"):
                assert parts[0] == "_base", (module, name)
            if name.startswith("dfsketch._base.jit"):
                assert rank <= LAYERS.index("_engine") or "parquet" in parts, (module, name)
            if {name, name.rpartition(".")[0]} & FAMILY_MODULES:
                assert parts[0] not in KNOW_NO_FAMILY, (module, name)
                assert module not in FAMILY_MODULES, (module, name)


def test_a_files_name_needs_no_folder():
    names = [path.name for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    assert [name for name in names if names.count(name) > 1] == []


def describe(name, value):
    if not callable(value) or (isinstance(value, type) and issubclass(value, Exception)):
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def members(prefix, owner):
    operators = ("__add__", "__and__", "__call__", "__or__", "__sub__")
    for name in dir(owner):
        if not name.startswith("_") or name in operators:
            yield describe(f"{prefix}.{name}", getattr(owner, name))


def public_surface():
    for module in (dfsketch, dfsketch.classic, dfsketch.dask):
        assert {name for name in vars(module) if not name.startswith("_")} - {"dask"} == set(
            module.__all__
        )
        for name in module.__all__:
            value = getattr(module, name)
            yield describe(f"{module.__name__}.{name}", value)
            if isinstance(value, type) and not issubclass(value, Exception):
                yield from members(f"{module.__name__}.{name}", value)
    lazy = dd.from_pandas(pd.Series([1]))
    for prefix, owner in [
        ("Series", pd.Series([1])),
        ("dask.Series", lazy),
        ("dask.GroupBy", lazy.groupby(lazy)),
        ("DataFrameGroupBy", pd.DataFrame({"k": [1]}).groupby("k")),
        ("Resampler", pd.Series([1], pd.to_datetime([1])).resample("D")),
    ]:
        yield from members(f"{prefix}.sketch", owner.sketch)


def extends(current, pinned):
    """Whether a line is the pinned one, with only optional arguments added at the end."""
    if current == pinned or not pinned.endswith(")"):
        return current == pinned
    start, added = current[: len(pinned) - 1], current[len(pinned) - 1 : -1].split(", ")
    is_whole = added[0] == "" or start.endswith("(")
    return start == pinned[:-1] and is_whole and all("=" in a or a in ("", "*") for a in added)


def test_no_pinned_name_or_signature_changes():
    """A new name or signature is appended to the file. Nothing in it may be taken back."""
    pinned = (Path(__file__).parent / "fixtures" / "api.txt").read_text().splitlines()
    surface = list(public_surface())
    assert [line for line in surface if line not in pinned] == []
    assert [line for line in pinned if not any(extends(own, line) for own in surface)] == []


def test_the_reference_lists_every_name():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
    rows = (line.split("|")[1] for line in page.splitlines() if line.startswith("| `"))
    listed = {name for row in rows for name in re.findall(r"`(\w+)", row)}
    public = {line.partition("(")[0].rpartition(".")[2] for line in public_surface()}
    assert listed == {name for name in public if not name.startswith("_")}


@pytest.mark.parametrize("owner", [pd.Series([1]).groupby([1]), pl.Series([1]), pl.col("a")])
def test_every_accessor_has_the_same_methods(owner):
    """But for `plot`, which only pandas has."""
    mine, theirs = (set(members("", one.sketch)) for one in (owner, pd.Series([1])))
    assert mine <= theirs and all(line.startswith(".plot(") for line in theirs - mine)
