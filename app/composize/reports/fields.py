"""Read what the input models say about their fields."""

import functools
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from composize.reports.formats import as_typed
from composize.studies.chunks import Json
from composize.studies.inputs import Inputs, alternatives


class FieldFacts(NamedTuple):
    name: str
    label: str
    help: str
    unit: str
    group: str
    rare: bool
    when: tuple[str, list[str]] | None
    default: Any
    kind: Any  # of the value, or of each item of a list
    is_list: bool
    choices: dict[str, str]

    def unit_in(self, time_unit: str) -> str:
        return {"time": time_unit, "per time": f"per {time_unit[:-1]}"}.get(self.unit, self.unit)

    def shown(self, value: Any, time_unit: str = "") -> str:
        """A value in words, with its unit."""
        if isinstance(value, bool):
            return "Yes" if value else "No"
        parts = [as_typed(part) for part in (value if isinstance(value, list) else [value])]
        words = "; ".join(self.choices.get(part, part) for part in parts)
        return f"{words} {self.unit_in(time_unit)}".strip()


def _facts(name: str, field: FieldInfo) -> FieldFacts:
    extra: Any = field.json_schema_extra
    kind = alternatives(field.annotation)[0]
    is_list = get_origin(kind) is list
    kind = alternatives(get_args(kind)[0])[0] if is_list else kind
    values = map(str, get_args(kind)) if get_origin(kind) is Literal else ()
    choices = {value: extra.get("labels", {}).get(value, value.capitalize()) for value in values}
    if kind is bool and field.default is None:  # a tick box cannot be left blank
        choices = {"true": "Yes", "false": "No"}
    return FieldFacts(
        name,
        field.title or name,
        field.description or "",
        extra["unit"],
        extra["group"],
        extra.get("rare", False),
        extra.get("when"),
        None if field.is_required() else field.default,
        kind,
        is_list,
        choices,
    )


@functools.cache
def fields_of(model: type[Inputs]) -> dict[str, FieldFacts]:
    return {name: _facts(name, field) for name, field in model.model_fields.items()}


def without_defaults(model: type[Inputs], values: Json) -> Json:
    """The shortest inputs that mean the same."""
    kept = {}
    for name, field in fields_of(model).items():
        value = values.get(name)
        if value is None or value == field.default:
            continue
        if isinstance(field.kind, type) and issubclass(field.kind, Inputs):
            parts = [
                without_defaults(field.kind, part) for part in (value if field.is_list else [value])
            ]
            value = parts if field.is_list else parts[0]
        kept[name] = (
            int(value)
            if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
            else value
        )
    return kept
