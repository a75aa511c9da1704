"""Write docs/inputs.md and docs/results.md from the models: `make docs`."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from typing_extensions import is_typeddict

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.formats import as_typed, listed
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.hierarchy_analysis.inputs import HierarchyAnalysis, ObservedLevel
from composize.kinds.registry import KINDS
from composize.kinds.stress.inputs import StressTest
from composize.kinds.study.inputs import Study
from composize.kinds.triplets import TripletModel
from composize.methods.registry import Design
from composize.plans.inputs import Inputs
from composize.plans.records import Record, annotations_of
from composize.plans.results import Result
from composize.reports.fields import FieldFacts, fields_of

_INTRODUCTION = """# Inputs

<!-- Written by `make docs` from the input models. Edit those, not this file. -->

One set of names serves the forms, JSON, query strings and the command line. Names and choices may
be in any letter case. A number may have a decimal comma or a percent sign, and a list is separated
by semicolons. A unit of "time" is the chosen `time_unit`."""
_RESULTS = """# Results

<!-- Written by `make docs` from the result models. Edit those, not this file. -->

Every field of every job, as `/openapi.json` gives it with its type. A field is absent where it
does not apply, until the job reaches it, or if an older engine stored the result. A number that is
not finite is null."""
# Each model's title, with a line of introduction.
_SECTIONS: dict[type[Inputs], str] = {
    Design: "Designs\n\nOnly what the chosen methods need is required. No clinical assumption is"
    " filled in silently.",
    StressTest: "Stress tests\n\n[Stress tests](stress-tests.md) says what may change.",
    Study: "Simulation studies\n\nA design's inputs, with `n` required, and these.",
    Analysis: "Pilot analyses\n\nSent with [`file`](files.md), and optionally `events_file`."
    " Columns that are left out are proposed from their names, and `none` rules one out.",
    HierarchyDesign: "Hierarchy designs\n\nA design's inputs from `name` to `seed`, and these.",
    PlannedLevel: "A level of a hierarchy design\n\nGive one of the two ways of stating the"
    " effect.",
    HierarchyAnalysis: "Hierarchy analyses\n\nA pilot analysis's files, its inputs from `id` to"
    " `events_sheet`, and these.",
    ObservedLevel: "A level of a hierarchy analysis\n\nBinary, ordinal and continuous levels"
    " require `better`.",
    TripletModel: "Triplet probabilities\n\nRates for three patients.",
}
# The model whose inputs are not repeated.
_KNOWN: dict[type[Inputs], type[Inputs]] = {HierarchyAnalysis: Analysis}
_KNOWN |= dict.fromkeys((Study, HierarchyDesign, TripletModel), Design)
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
    row = f"| `{field.name}` | {as_typed(field.default)} | {allowed} | {field.label}{unit}."
    name, values = field.when or ("", ())
    only = f" Only if `{name}` is {' or '.join(f'`{value}`' for value in values)}." if name else ""
    return f"{row} {field.help}{only} |"


def inputs_page() -> str:
    lines = [_INTRODUCTION]
    for model, text in _SECTIONS.items():
        lines.append(f"\n## {text}\n\n| Name | Default | Allowed | Meaning |\n|---|---|---|---|")
        known = _KNOWN.get(model, Inputs).model_fields
        lines += [_row(model, f) for f in fields_of(model).values() if f.name not in known]
    return "\n".join(lines)


def _records_in(annotation: Any) -> Iterator[type[Record]]:
    """The result models, through lists, unions, mappings and a generic model's parameters."""
    if generic := getattr(annotation, "__pydantic_generic_metadata__", None):
        parts = (generic["origin"] or annotation, *generic["args"])
        yield from (p for p in parts if issubclass(p, Record) and not issubclass(p, Inputs))
    entries = annotations_of(annotation).values() if is_typeddict(annotation) else ()
    yield from (model for part in (*entries, *get_args(annotation)) for model in _records_in(part))


def results_page() -> str:
    lines, models = [_RESULTS], list[type[Record]]([Result, *(k.result for k in KINDS.values())])

    def links(*annotations: Any) -> list[str]:
        found = {m: 0 for part in annotations for m in _records_in(part) if m is not Record}
        models.extend(model for model in found if model not in models)  # to be listed in turn
        return [f"[{model.__name__}](#{model.__name__.lower()})" for model in found]

    for model in models:
        bases = listed(links(*model.__bases__))
        bases = bases and f"Has the fields of {bases}.\n\n"
        lines.append(f"\n## {model.__name__}\n\n{bases}| Field | Meaning |\n|---|---|")
        for name in inspect.get_annotations(model):
            field = model.model_fields[name]
            meaning = " ".join([str(field.description), *links(field.annotation)])
            lines.append(f"| `{name}` | {meaning} |")
    return "\n".join(lines)


if __name__ == "__main__":
    for name, text in (("inputs", inputs_page()), ("results", results_page())):
        Path("docs", f"{name}.md").write_text(text + "\n", "utf-8")
