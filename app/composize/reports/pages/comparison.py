"""Saved designs side by side."""

from collections.abc import Sequence

from composize.reports.document import Cell, Report, Section, Table
from composize.reports.fields import fields_of
from composize.reports.formats import ABSENT, count, percent
from composize.reports.pages.common import method_label
from composize.reports.pages.standing import standing
from composize.studies.chunks import Json
from composize.studies.design.inputs import Design
from composize.studies.hierarchy.design_inputs import HierarchyDesign, PlannedLevel

_FIELDS = fields_of(HierarchyDesign) | fields_of(Design)
_LEVEL_FIELDS = fields_of(PlannedLevel)


def _flat(design: Json) -> dict[str, tuple[str, str]]:
    """Each input's label and its value in words, by its name."""
    unit = design["time_unit"]
    flat = {
        name: (_FIELDS[name].label, _FIELDS[name].shown(value, unit))
        for name, value in design.items()
        if value is not None and name not in ("name", "levels")
    }
    for k, level in enumerate(design.get("levels") or ()):
        for name, value in level.items():
            if value is not None and value != _LEVEL_FIELDS[name].default:
                flat[f"levels.{k}.{name}"] = (
                    f"Level {k + 1}: {_LEVEL_FIELDS[name].label}",
                    _LEVEL_FIELDS[name].shown(value, unit),
                )
    return flat


def differing_inputs(results: Sequence[Json]) -> list[str]:
    designs = [_flat(result["design"]) for result in results]
    names = dict.fromkeys(name for design in designs for name in design)
    return [name for name in names if len({design.get(name) for design in designs}) > 1]


def comparison_report(results: Sequence[Json]) -> Report:
    header = [
        "",
        *(result["design"]["name"] or f"Design {k}" for k, result in enumerate(results, 1)),
    ]
    links = ["", *(result["url"] for result in results)]
    sizes: list[list[Cell]] = []
    for method in dict.fromkeys(method for result in results for method in result["methods"]):
        entries = [
            standing(result["methods"][method]) if method in result["methods"] else {}
            for result in results
        ]
        sizes.append(
            [f"{method_label(method)}: patients", *(count(entry.get("n")) for entry in entries)]
        )
        if any(entry.get("check") for entry in entries):
            sizes.append(
                [
                    f"{method_label(method)}: simulated power",
                    *(percent((entry.get("check") or {}).get("power")) for entry in entries),
                ]
            )
    designs, differing = [_flat(result["design"]) for result in results], differing_inputs(results)
    labels = {name: label for design in designs for name, (label, _) in design.items()}
    rows = [
        [
            labels[name] + (" (differs)" if name in differing else ""),
            *(design.get(name, ("", ABSENT))[1] for design in designs),
        ]
        for name in sorted(labels, key=lambda name: name not in differing)
    ]
    notes = [
        (name, note["message"])
        for name, result in zip(header[1:], results, strict=True)
        for note in result["warnings"]
    ]
    sections = [
        Section("Sizes", [Table("", header, sizes, links=links)]),
        Section(
            "Inputs",
            [Table("", header, rows, marked=frozenset(range(len(differing))), links=links)],
        ),
    ]
    return Report("Comparison", f"Inputs that differ: {len(differing)}", sections, warnings=notes)
