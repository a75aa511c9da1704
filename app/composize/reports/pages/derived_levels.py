"""Show the rates, dispersions and odds ratios that were solved from a hierarchy's other figures."""

from collections.abc import Iterator

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.assumptions.hierarchy.population import derived_inputs
from composize.formats import listed, rounded, time_span
from composize.reports.document import Prose
from composize.reports.pages.assumed_levels import level_title


def _count_sentence(level: PlannedLevel, title: str, design: HierarchyDesign) -> str:
    derived = {name: rounded(value) for name, value in derived_inputs(level, design).items()}
    figures = [
        f"{derived['control_rate']} events per patient-year in the control arm",
        f"{derived['treated_rate']} in the treated arm",
    ]
    period = time_span(level.period_in(design), design.time_unit)
    patients = f"patients who are followed for {period}"
    if design.figures_for == "all":
        patients = "if nobody died, patients would"
    text = f"At {title}, {patients} have {listed(figures)}"
    if "treated_dispersion" in derived:
        dispersions = f"{derived['dispersion']} and {derived['treated_dispersion']}"
        return f"{text}, with dispersions of {dispersions}."
    if "dispersion" in derived:
        return f"{text}, with a dispersion of {derived['dispersion']}."
    return f"{text}."


def derived_level_prose(design: HierarchyDesign) -> Iterator[Prose]:
    """Yield a paragraph on what was solved from the levels' means or medians, if anything was."""
    sentences = []
    for number, level in enumerate(design.planned_levels, start=1):
        title = level_title(level, number)
        if level.is_mean_count:
            sentences.append(_count_sentence(level, title, design))
        elif odds_ratio := derived_inputs(level, design).get("odds_ratio"):
            centre = "median" if level.control_quartiles else "mean"
            sentences.append(
                f"At {title}, the treated arm's {centre} gives a common odds ratio of"
                f" {rounded(odds_ratio)} for more days."
            )
    if sentences:
        yield Prose(" ".join(sentences))
