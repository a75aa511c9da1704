"""Vary one or two inputs over a grid."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationInfo, field_validator

from composize.studies.chunks import Json, Ledger, side_by_side
from composize.studies.design.inputs import Design
from composize.studies.inputs import (
    InvalidInput,
    Problem,
    alternatives,
    coerce,
    described,
    split_list,
)
from composize.studies.limits import MAX_SWEEP_CELLS, MAX_SWEEP_VALUES
from composize.studies.names import normal_name, unknown_name
from composize.studies.planning.cells import (
    NOT_VARIED,
    Question,
    gathered_warnings,
    in_words,
    size_variation,
)

VARIABLE = [name for name in Design.model_fields if name not in NOT_VARIED]


def read_values(raw: Mapping[str, Any], info: ValidationInfo | None = None) -> dict[str, list[Any]]:
    """{input: values}, with names and values as forgiving as those of a design."""
    decimal, result = ((info and info.context) or {}).get("decimal"), {}
    for written, listed in raw.items():
        name = normal_name(written)
        if name not in VARIABLE:
            raise ValueError(unknown_name(written, VARIABLE, "input to vary"))
        annotation = Design.model_fields[name].annotation
        if isinstance(listed, str):
            listed = split_list(listed, numeric=alternatives(annotation)[0] in (int, float))
        if not isinstance(listed, list) or not 1 <= len(listed) <= MAX_SWEEP_VALUES:
            raise ValueError(f"{name} needs a list of 1 to {MAX_SWEEP_VALUES} values.")
        if not all(isinstance(value, str | int | float) and value != "" for value in listed):
            raise ValueError(f"{name} needs plain values, none of them blank.")
        try:
            result[name] = [coerce(value, annotation, decimal) for value in listed]
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return result


def faults_of(design: Design, changes: Json, field: str) -> Iterator[Problem]:
    try:
        Design.read(design.changed(**changes))
    except InvalidInput as error:
        name, message = error.problems[0]
        yield Problem(field, f"At {in_words(changes)}, {name} is refused. {message}")


class Sweep(Question):
    vary: dict[str, Any] = described(
        ..., "Vary", "For one or two inputs, the values to try.", min_length=1, max_length=2
    )

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A varied input need not be repeated in the design."""
        given = super().prepared(given)
        try:
            first = {name: values[0] for name, values in read_values(given["vary"]).items()}
            return given | {
                "design": first | {k: v for k, v in given["design"].items() if v is not None}
            }
        except (ValueError, KeyError, AttributeError):
            return given  # validation will name the fault

    @field_validator("vary")
    @classmethod
    def _values(cls, raw: dict[str, Any], info: ValidationInfo) -> dict[str, list[Any]]:
        return {
            name: list(dict.fromkeys(values)) for name, values in read_values(raw, info).items()
        }

    @property
    def variations(self) -> list[Json]:
        return [
            dict(zip(self.vary, values, strict=True))
            for values in itertools.product(*self.vary.values())
        ]

    def conflicts(self) -> Iterator[Problem]:
        if math.prod(map(len, self.vary.values())) > MAX_SWEEP_CELLS:
            yield Problem("vary", f"The limit is {MAX_SWEEP_CELLS} cells.")
            return
        faults = (
            fault
            for changes in self.variations
            for fault in faults_of(self.design, changes, "vary")
        )
        yield from itertools.islice(faults, 3)


def plan_sweep(sweep: Sweep, ledger: Ledger, result: Json) -> None:
    result.update(sweep.dump(), cells=[], warnings=[])
    design = sweep.design
    side_by_side(
        lambda changes: result["cells"].append(
            size_variation(design, changes, design.methods, ledger)
        ),
        sweep.variations,
    )
    result["warnings"] = gathered_warnings(result["cells"])
