"""The signatures and arguments in docs/api.md. `python -m tests.support.api_page` rewrites them."""

import inspect
import re
import textwrap
from pathlib import Path

import pandas as pd

import dfsketch

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
MARKER = "<!-- What follows comes from the docstrings, by `python -m tests.support.api_page`. -->\n"
_SECTION = re.compile(r"^(Args|Returns|Raises|Examples):\n", re.MULTILINE)


def page():
    written = PAGE.read_text("utf-8").partition(MARKER)[0]
    return f"{written}{MARKER}\n" + "\n\n".join(_blocks()) + "\n"


def _blocks():
    yield "## Methods of `.sketch`"
    accessor = type(pd.Series([1]).sketch)
    for name, method in _members(accessor):
        yield from _entry(f"### `.sketch.{name}`", name, method)
    public = [(name, getattr(dfsketch, name)) for name in dfsketch.__all__ if name != "classic"]
    yield "## Functions"
    for name, value in public:
        if not isinstance(value, type):
            yield from _entry(f"### `{name}`", name, value)
    yield "## Classes"
    classes = [
        item for item in public if isinstance(item[1], type) and not issubclass(item[1], Exception)
    ]
    classes.sort(key=lambda item: item[1] is not dfsketch.Sketch)
    classes += [
        (f"classic.{name}", getattr(dfsketch.classic, name)) for name in dfsketch.classic.__all__
    ]
    first_owners = {}
    for name, value in classes:
        yield from _entry(f"### `{name}`", name, value)
        shared = []
        for member, method in _members(value):
            owner = first_owners.setdefault(getattr(method, "__func__", method), name)
            if owner == name:
                yield from _entry(f"#### `{name}.{member}`", member, method)
            elif owner != "Sketch":
                shared.append(f"`{member}` as in `{owner}`")
        if shared:
            yield f"`{name}` also has {', '.join(shared)}."


def _members(owner):
    """The public methods, in the order of the source, from the base class down."""
    names = (name for base in reversed(owner.__mro__) for name in vars(base) if name[0] != "_")
    members = ((name, getattr(owner, name)) for name in dict.fromkeys(names))
    return [(name, member) for name, member in members if inspect.isroutine(member)]


def _entry(heading, name, value):
    yield heading
    parameters = [
        str(one.replace(annotation=one.empty))
        for one in inspect.signature(value).parameters.values()
    ]
    kinds = [one.kind for one in inspect.signature(value).parameters.values()]
    if inspect.Parameter.KEYWORD_ONLY in kinds:
        parameters.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    call = f"{name}({', '.join(one for one in parameters if one != 'self')})"
    yield f"```text\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
    summary, *sections = _SECTION.split(inspect.getdoc(value))
    yield _escaped(summary.strip())
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        items = [
            " ".join(item.split()) for item in re.split(r"\n(?=\S)", textwrap.dedent(text).strip())
        ]
        if title == "Returns":
            yield _wrapped(f"Returns: {' '.join(items)}", "")
        elif title != "Examples":
            pairs = (item.split(": ", 1) for item in items)
            verb = "Raises " * (title == "Raises")
            yield "\n".join(_wrapped(f"- {verb}`{name}`: {text}", "  ") for name, text in pairs)


def _wrapped(text, indent):
    return textwrap.fill(_escaped(text), 100, subsequent_indent=indent, break_on_hyphens=False)


def _escaped(text):
    """Outside code, two stars are a power and not bold type."""
    return re.sub(r"(`[^`]*`)|\*\*", lambda found: found[1] or "^", text)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
