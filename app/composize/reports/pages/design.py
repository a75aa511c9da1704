"""The reports of a design, and of a hierarchy's design."""

from composize.formats import percent
from composize.kinds.design.plan import DesignResult
from composize.kinds.hierarchy_design.plan import HierarchyDesignResult
from composize.methods.registry import methods_of
from composize.reports.charts.tree import WinTree
from composize.reports.document import Cell, Prose, Report, Section, Table
from composize.reports.pages.common import (
    GREGSON,
    GUIDE,
    OAKES,
    ORUE,
    Sized,
    intransitivity_section,
    report_on,
    test_summary,
)
from composize.reports.pages.ending import ending_section
from composize.reports.pages.explanation import why_sizes_differ
from composize.reports.pages.looks import looks_sections
from composize.reports.pages.population import levels_section, population_section
from composize.reports.pages.protocol import protocols
from composize.reports.pages.sizes import cards_section, checks_section, power_section, sizes_data

_DIFFERENCE = (
    "The formula approximates the variance from the share of ties. It can be well off when most "
    "pairs tie, as they do with rare events. Where the two sizes differ, go by the simulated power."
)
LAN_DEMETS = (
    "Lan KKG, DeMets DL. Discrete sequential boundaries for clinical trials. Biometrika"
    " 1983;70(3):659–663."
)
_ALONE = "The formula alone cannot be checked by simulation. Describe the levels to check it."


def _report(result: Sized, untitled: str, middle: list[Section], sources: list[str]) -> Report:
    methods = methods_of(result.design)
    sections = [cards_section(result), *power_section(result), *looks_sections(result), *middle]
    sections += checks_section(result)
    sections += intransitivity_section(result.intransitivity)
    sources += [reference for method in methods for reference in method.references]
    sources += [LAN_DEMETS] if result.design.interim_looks else []
    title, aim = result.design.name or untitled, f"needed for {test_summary(methods)}"
    summary = f"Patients {aim}"
    if looks := result.design.interim_looks:
        summary = f"The most patients {aim}, with {looks} interim look{'s' * (looks > 1)}"
    return Report(title, summary, sections, sources, sizes_data(result), protocols(result))


def design_report(result: DesignResult) -> Report:
    design, population, sections = result.design, result.population, []
    if len(result.methods) == len(design.methods):
        reasons = [*map(Prose, why_sizes_differ(result)), Prose("", GUIDE)]
        title = "Why the sizes differ" if len(reasons) > 2 else "About this size"
        sections.append(Section(title, reasons))
    sections += ending_section(result)
    sections += population_section(population, design)
    report = _report(result, "Untitled design", sections, [ORUE])
    return report_on(result, design, report, derived=population and population.derived)


def hierarchy_design_report(result: HierarchyDesignResult) -> Report:
    design, levels = result.design, result.levels
    sections = [] if design.levels else [Section("", [Prose(_ALONE)], essential=True)]
    if levels:
        header = ["Level", "Treated wins", "Control wins", "Share of decisions"]
        rows: list[list[Cell]] = [
            [level.name, *map(percent, (level.win, level.loss, level.share_of_decisions))]
            for level in levels
        ]
        root = "All treated–control pairs"
        tree = WinTree(title="Expected wins and losses", root=root, levels=levels)
        sections.append(Section("Why the sizes differ", [Prose(_DIFFERENCE)]))
        sections.append(Section("What decides the pairs", [Table("", header, rows), tree]))
        sections += levels_section(result.population, design.time_unit)
    report = _report(result, "Untitled hierarchy", sections, [GREGSON, OAKES])
    return report_on(result, design, report)
