"""Write docs/inputs.md from the input models: `make docs`."""

from collections.abc import Iterator

from composize.reports.fields import FieldFacts, fields_of
from composize.reports.formats import as_typed
from composize.studies.analysis.inputs import Analysis
from composize.studies.design.inputs import Design
from composize.studies.hierarchy.analysis_inputs import HierarchyAnalysis, ObservedLevel
from composize.studies.hierarchy.design_inputs import HierarchyDesign, PlannedLevel
from composize.studies.inputs import Inputs
from composize.studies.intransitivity import TripletModel
from composize.studies.simulation.inputs import Study

_INTRODUCTION = """# Inputs

<!-- Written by `make docs` from the input models. Edit those, not this file. -->

One set of names serves the forms, JSON, query strings and the command line. Names and choices may
be in any letter case. A number may have a decimal comma or a percent sign, and a list is separated
by semicolons. A unit of "time" is the chosen `time_unit`."""
# Title, model, a model whose inputs are not repeated, and a line of introduction.
_SECTIONS: list[tuple[str, type[Inputs], type[Inputs], str]] = [
    (
        "Designs",
        Design,
        Inputs,
        (
            "Only what the chosen methods need is required. No clinical assumption is filled in"
            " silently."
        ),
    ),
    ("Simulation studies", Study, Design, "A design's inputs, with `n` required, and these."),
    (
        "Pilot analyses",
        Analysis,
        Inputs,
        "Sent with `file`. Columns that are left out are proposed from their names.",
    ),
    (
        "Hierarchy designs",
        HierarchyDesign,
        Design,
        "A design's inputs from `name` to `seed`, and these.",
    ),
    (
        "A level of a hierarchy design",
        PlannedLevel,
        Inputs,
        "Give one of the two ways of stating the effect.",
    ),
    (
        "Hierarchy analyses",
        HierarchyAnalysis,
        Analysis,
        "`file`, `arm`, `treated`, `strata` and the file options of a pilot analysis, and these.",
    ),
    (
        "A level of a hierarchy analysis",
        ObservedLevel,
        Inputs,
        "Binary, ordinal and continuous levels require `better`.",
    ),
    ("Triplet probabilities", TripletModel, Design, "Rates for three patients."),
]
_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _row(model: type[Inputs], field: FieldFacts) -> str:
    bounds = [
        f"{sign} {getattr(bound, key):,.16g}"
        for bound in model.model_fields[field.name].metadata
        for key, sign in _SIGNS.items()
        if hasattr(bound, key)
    ]
    allowed = ", ".join([*(f"`{choice}`" for choice in field.choices), *bounds])
    unit = f" ({field.unit})" if field.unit else ""
    only = (
        f" Only if `{field.when[0]}` is {' or '.join(f'`{value}`' for value in field.when[1])}."
        if field.when
        else ""
    )
    return (
        f"| `{field.name}` | {as_typed(field.default)} | {allowed} | {field.label}{unit}."
        f" {field.help}{only} |"
    )


def _lines() -> Iterator[str]:
    yield _INTRODUCTION
    for title, model, known, text in _SECTIONS:
        yield f"\n## {title}\n\n{text}\n\n| Name | Default | Allowed | Meaning |\n|---|---|---|---|"
        yield from (
            _row(model, field)
            for field in fields_of(model).values()
            if field.name not in known.model_fields
        )


def inputs_page() -> str:
    return "\n".join(_lines())


if __name__ == "__main__":
    print(inputs_page())
