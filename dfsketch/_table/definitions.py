"""What a table computes from each batch, and that as JSON. Reading it runs no code."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from dfsketch._aggregate.measures import EXACT, FOLDS
from dfsketch._aggregate.outputs import AnyOutput, Exact, Merged, Sketched
from dfsketch._aggregate.periods import WEEKDAYS, parse_every, parse_time_zone, parse_week_start
from dfsketch._aggregate.plans import Plan
from dfsketch._base.arguments import whole_number
from dfsketch._base.errors import naming
from dfsketch._objects.sketch import family_of_template, from_text, template_of
from dfsketch._objects.top_sketch import checked_k
from dfsketch._operations.column_operations import Output, Reduction
from dfsketch._table.stored_filters import filter_from_json, filter_to_json

VERSION = 1
_NAIVE_TIME = re.compile(r'"\d{4}-?\d\d-?\d\d([ T][\d:.,]*)?"')
_GIVES = {
    "sketch": Output.SKETCH,
    "rounded estimate": Output.COUNT,
    "estimate": Output.FLOAT,
    "ranking": Output.RANKING,
}


class Definition:
    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored, zone = stored, parse_time_zone(stored["time_zone"])
        self.plan = Plan(
            list(map(_name, stored["by"])),
            {name: _measure_from_json(one, zone) for name, one in stored["measures"].items()},
            every=parse_every(stored["every"]),
            time_zone=zone,
            week_start=parse_week_start(stored["week_start"]),
        )
        # From each stored column to what fills it. A mean is a sum and a count.
        parts = [part for item in self.plan.outputs.items() for part in _stored_parts(*item)]
        self.batch_plan = replace(self.plan, outputs=dict(parts))
        self.columns = [str(name) for name in (*self.plan.keys, *(name for name, _ in parts))]
        # The types of the other columns follow from the batches.
        self.fixed_types: dict[str, pa.DataType] = {
            str(name): pa.int64() if isinstance(output, Exact) else pa.large_binary()
            for name, output in parts
            if not isinstance(output, Exact) or output.operation in ("size", "count")
        }
        folded = [name.lower() for name in self.columns]
        for name in self.columns:
            if folded.count(name.lower()) > 1:
                raise ValueError(
                    f"the table would have two columns named {name!r}: Delta ignores case, and a "
                    "mean is stored as name_sum and name_count"
                )

    @classmethod
    def of_plan(cls, plan: Plan) -> Definition:
        for name in (*plan.needs.names, *plan.outputs):
            _name(name)
        measures = {}
        for name, output in plan.outputs.items():
            with naming(f"measure {name!r}"):
                measures[name] = _measure_to_json(output)
        return cls(
            {
                "version": VERSION,
                "by": plan.keys,
                "every": {name: str(period) for name, period in plan.every.items()},
                "time_zone": plan.time_zone,
                "week_start": WEEKDAYS[plan.week_start],
                "measures": measures,
            }
        )

    @classmethod
    def from_json(cls, text: str) -> Definition:
        stored = json.loads(text)
        if (version := whole_number("its version", stored["version"], 1, 2**31)) > VERSION:
            raise ValueError(f"it has version {version}, which needs a newer release of dfsketch")
        return cls(stored)

    def to_json(self) -> str:
        return json.dumps(self._stored)

    def described(self) -> dict[str, str]:
        """Each measure, in about the words that made it."""
        return {name: _described(one) for name, one in self._stored["measures"].items()}

    def depends_on_zone(self, name: Hashable) -> bool:
        """Whether a measure's filter may hold a day, or a time without a zone."""
        return bool(_NAIVE_TIME.search(json.dumps(self._stored["measures"][name]["where"])))

    def differences(self, given: Definition) -> Iterator[str]:
        """A line for each setting that differs. The order of keys and measures does not count."""
        mine, theirs = self._settings(), given._settings()
        for name in dict.fromkeys([*mine, *theirs]):
            if mine.get(name) != theirs.get(name):
                stored, asked = (side.get(name, "absent") for side in (mine, theirs))
                yield f"{name} is {stored} in the table, and {asked} here"

    def _settings(self) -> dict[str, str]:
        stored: dict[str, Any] = self._stored | {"by": sorted(self._stored["by"])}
        stored["every"] = dict(sorted(stored["every"].items()))
        settings = {name: repr(stored[name]) for name in ("by", "every", "time_zone", "week_start")}
        return settings | {f"measure {name!r}": text for name, text in self.described().items()}


def mean_columns(name: Hashable) -> tuple[str, str]:
    return f"{name}_sum", f"{name}_count"


def _stored_parts(name: Hashable, output: AnyOutput) -> list[tuple[Hashable, AnyOutput]]:
    if isinstance(output, Sketched):
        reduction = output.reduction._replace(output=Output.SKETCH)
        return [(name, output._replace(reduction=reduction))]
    if isinstance(output, Exact) and output.operation == "mean":
        parts = (output._replace(operation=operation) for operation in ("sum", "count"))
        return list(zip(mean_columns(name), parts, strict=True))
    return [(name, output)]


def _name(name: object) -> str:
    if not (isinstance(name, str) and name):
        raise TypeError(f"a table names its columns by text, so rename {name!r}")
    return name


def _measure_to_json(output: AnyOutput) -> dict[str, Any]:
    stored: dict[str, Any] = {"where": filter_to_json(output.where)}
    if not isinstance(output, Sketched):
        folds = {fold: name.removeprefix("sketch.") for name, fold in FOLDS.items()}
        how = output.operation if isinstance(output, Exact) else folds[output.fold]
        return {"how": how, "columns": [output.column]} | stored
    family, dropna, gives, k = output.reduction
    return {
        "how": next(name for name in _GIVES if _GIVES[name] is gives),
        "columns": output.columns,
        "template": template_of(family).to_text(),
        "k": k,
        "weights": output.weights,
        "dropna": bool(dropna),
    } | stored


def _measure_from_json(stored: dict[str, Any], zone: str | None) -> AnyOutput:
    how, where = stored["how"], filter_from_json(stored["where"], zone)
    columns: list[Hashable] = list(map(_name, stored["columns"]))
    if fold := FOLDS.get(f"sketch.{how}"):
        return Merged(columns[0], where, fold=fold)
    if how in EXACT:
        return Exact(columns[0], how, where)
    family = family_of_template(from_text(stored["template"]))
    k = checked_k(stored["k"]) if how == "ranking" else 0
    reduction = Reduction(family, bool(stored["dropna"]), _GIVES[how], k)
    return Sketched(columns, reduction, stored["weights"], where)


def _described(stored: dict[str, Any]) -> str:
    text = f"the {stored['how']} of {', '.join(map(repr, stored['columns']))}"
    if "template" in stored:
        family = family_of_template(from_text(stored["template"]))
        text += f" by {family.name}({repr(family).partition('(')[2]}"
    defaults = {"k": 0, "weights": None, "dropna": True, "where": None}
    settings = [name for name in defaults if stored.get(name, defaults[name]) != defaults[name]]
    return ", ".join([text, *(f"{name}={stored[name]!r}" for name in settings)])
