"""Saved designs side by side."""

from collections.abc import Sequence

from composize.assumptions.hierarchy.inputs import PlannedLevel
from composize.formats import ABSENT, count, percent
from composize.methods.registry import AnyDesign
from composize.reports.document import Cell, Report, Section, Table
from composize.reports.fields import fields_of, without_defaults
from composize.reports.pages.common import Sized, method_label


def _flat(design: AnyDesign) -> dict[str, tuple[str, str]]:
    """Each input's label and its value in words, by its name."""
    unit, fields, flat = design.time_unit, fields_of(type(design)), {}
    for name, value in design:  # with the defaults of inputs that an older release lacked
        if value is not None and name not in ("name", "levels"):
            flat[name] = (fields[name].label, fields[name].shown(value, unit))
    for k, level in enumerate(getattr(design, "levels", None) or ()):
        for name, value in without_defaults(level).items():
            field = fields_of(PlannedLevel)[name]
            flat[f"levels.{k}.{name}"] = (f"Level {k + 1}: {field.label}", field.shown(value, unit))
    return flat


def differing_inputs(results: Sequence[Sized]) -> list[str]:
    designs = [_flat(result.design) for result in results]
    names = dict.fromkeys(name for design in designs for name in design)
    return [name for name in names if len({design.get(name) for design in designs}) > 1]


def comparison_report(results: Sequence[Sized]) -> Report:
    header = ["", *(result.design.name or f"Design {k}" for k, result in enumerate(results, 1))]
    links = ["", *(result.url for result in results)]
    sizes: list[list[Cell]] = []
    for method in dict.fromkeys(method for result in results for method in result.methods):
        finals = [r.methods[method].final if method in r.methods else None for r in results]
        label, checks = method_label(method), [size and size.check for size in finals]
        sizes.append([f"{label}: patients", *(count(size and size.n) for size in finals)])
        if any(checks):
            sizes.append([f"{label}: simulated power", *(percent(c and c.power) for c in checks)])
    designs, differing = [_flat(result.design) for result in results], differing_inputs(results)
    labels = {name: label for design in designs for name, (label, _) in design.items()}
    rows = []
    for name in sorted(labels, key=lambda name: name not in differing):
        values = (design.get(name, ("", ABSENT))[1] for design in designs)
        rows.append([labels[name] + (" (differs)" if name in differing else ""), *values])
    named = zip(header[1:], results, strict=True)
    notes = [(name, note.message) for name, result in named for note in result.warnings]
    inputs = Table("", header, rows, marked=frozenset(range(len(differing))), links=links)
    sections = [Section("Sizes", [Table("", header, sizes, links=links)])]
    sections.append(Section("Inputs", [inputs]))
    return Report("Comparison", f"Inputs that differ: {len(differing)}", sections, warnings=notes)
