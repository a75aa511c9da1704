"""The form of a stress test. A scenario's fields are named as in `scenario.0.hr_death`."""

import re
from typing import NamedTuple

from composize.formats import as_typed
from composize.kinds.stress.changes import changeable
from composize.methods.registry import AnyDesign
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.records import Json
from composize.reports.fields import FieldFacts, field_at
from composize.web.bodies import Fields

_FIELD = re.compile(r"scenario\.(\d{1,3})\.(.+)")
_ADDED = re.compile(r"add\.(\d{1,3})")


class ScenarioRow(NamedTuple):
    key: str  # what its fields' names start with
    label: str
    used: bool
    changes: list[tuple[str, FieldFacts, str]]  # each input's path, its facts and its text


def scenario_values(scenarios: dict[str, Json]) -> Fields:
    values: Fields = {}
    for k, (label, changes) in enumerate(scenarios.items()):
        own = {"label": label, "use": "true", **changes}
        values |= {f"scenario.{k}.{name}": as_typed(value) for name, value in own.items()}
    return values


def _typed(values: Fields) -> list[tuple[str, bool, Json]]:
    """Each scenario's label, tick and changes, the added ones included. Empty ones are left out."""
    rows: dict[int, Json] = {}
    for name, value in values.items():
        if match := _FIELD.fullmatch(name):
            rows.setdefault(int(match[1]), {})[match[2]] = as_typed(value).strip()
    typed = []
    for _, row in sorted(rows.items()):
        for added in filter(None, map(_ADDED.fullmatch, list(row))):
            path, value = row.pop(added[0]), row.pop(f"value.{added[1]}", "")
            row |= {path: value} if path or value else {}
        label, used = row.pop("label", ""), bool(row.pop("use", ""))
        if label or any(row.values()):
            typed.append((label, used, row))
    return typed


def scenario_rows(values: Fields, design: AnyDesign) -> list[ScenarioRow]:
    """With an empty one at the end, for a scenario of the user's own."""
    known, rows = changeable(design), []
    for k, (label, used, changes) in enumerate([*_typed(values), ("", True, {})]):
        own = [(path, field_at(design, path), v) for path, v in changes.items() if path in known]
        rows.append(ScenarioRow(f"scenario.{k}", label, used, own))
    return rows


def stress_inputs(values: Fields, design: Json) -> Json:
    chosen = [(label, changes) for label, used, changes in _typed(values) if used]
    for fault, message in (
        (not chosen, "Tick at least one scenario."),
        (len(dict(chosen)) < len(chosen), "Give each scenario a label of its own."),
        (any("" in changes for _, changes in chosen), "Choose the input for each new value."),
    ):
        if fault:
            raise InvalidInput([Problem("scenarios", message)])
    return {"design": design, "n": values.get("n"), "scenarios": dict(chosen)}
