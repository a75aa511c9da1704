"""The reports of two win ratio jobs: analysing a trial's data, and Oakes's triplets of patients.

The first compares patients on a hierarchy of outcomes. The second gives the exact chance of each
pattern of wins among three patients.
"""

from collections.abc import Iterator

from composize.formats import count, percent
from composize.kinds.hierarchy_analysis.results import HierarchyAnalysisResult
from composize.kinds.triplets import TripletResult
from composize.methods.intransitivity import Intransitivity
from composize.reports.document import Block, Cell, Prose, Report, Section, Table
from composize.reports.pages.common import (
    GREGSON,
    OAKES,
    intransitivity_section,
    reading_section,
    report_on,
)
from composize.reports.pages.suggested_hierarchy import suggestion_sections
from composize.reports.pages.wins import (
    adjusted_table,
    horizon_chart,
    horizon_table,
    levels_counts,
    measures_table,
    stops_table,
    strata_table,
    win_tree,
)

_ONLY_CENSORS = (
    "A horizon only censors a hierarchy's times, so its win ratio still depends on any earlier"
    " censoring. A win ratio that is free of censoring is not offered for a hierarchy."
)


def _arms_summary(result: HierarchyAnalysisResult) -> str:
    """Write the subtitle of an uploaded trial's report, with each arm's size and label."""
    treated_label, control_label = result.arm_labels
    return (
        f"{result.n_treated:,} treated patients ({treated_label}) against"
        f" {result.n_control:,} controls ({control_label})"
    )


def _missing_values_table(result: HierarchyAnalysisResult) -> Table:
    return Table.of(
        "Patients with a missing value",
        result.levels,
        ("Level", lambda level: level.name),
        ("Treated", lambda level: count(level.missing_treated)),
        ("Control", lambda level: count(level.missing_control)),
        note="A pair with a missing value ties at that level.",
    )


def _horizons_section(result: HierarchyAnalysisResult) -> Iterator[Section]:
    """Yield a section on the win ratio with follow-up cut at several times, if it was computed."""
    if not result.by_horizon:
        return
    note = ""
    if not all(level.is_timed for level in result.inputs.hierarchy):
        note = "Levels without times are compared as recorded, at every horizon."
    chart = horizon_chart(result.by_horizon, "All levels", "Horizon", note)
    blocks: list[Block] = [*chart, *horizon_table(result.by_horizon)]
    if result.inputs.horizon:
        blocks.append(Prose(_ONLY_CENSORS))
    yield Section("", blocks)


def _analysis_sections(result: HierarchyAnalysisResult) -> list[Section]:
    overall = {"All levels": result}
    tree = win_tree("Wins and losses", result)
    stops = stops_table("Stopping at each level", result)
    return [
        Section(
            "", [measures_table(overall), *adjusted_table(overall), tree, *stops], essential=True
        ),
        Section("", [levels_counts(overall), *strata_table(result), _missing_values_table(result)]),
        *_horizons_section(result),
        *suggestion_sections(result),
        *reading_section(result.reading),
        *intransitivity_section(result.intransitivity),
    ]


def hierarchy_analysis_report(result: HierarchyAnalysisResult) -> Report:
    """Report the wins and losses in a trial's uploaded data, over a hierarchy of outcomes."""
    summary = ""
    sections = []
    pairs_are_counted = "wins" in result.model_fields_set
    if pairs_are_counted:
        summary = _arms_summary(result)
        sections = _analysis_sections(result)
    title = result.inputs.name or "Hierarchy analysis"
    report = Report(title, summary, sections, [GREGSON, OAKES])
    return report_on(result, result.inputs, report, "Inputs")


def _pair_section(intransitivity: Intransitivity) -> Section:
    """Return a section that crosses a pair's result on the first event with that by the win ratio.

    Its table has the chance of each combination of loss, tie and win for the first patient.
    """
    outcomes = ["loses", "ties", "wins"]
    header = ["", *(f"{outcome.capitalize()} by the win ratio" for outcome in outcomes)]
    rows: list[list[Cell]] = []
    for outcome, shares in zip(outcomes, intransitivity.pair_table, strict=True):
        label = f"Patient 1 {outcome} on the first event"
        rows.append([label, *(percent(share, 2) for share in shares)])
    return Section("Patient 1 against patient 2", [Table("", header, rows)])


def triplets_report(result: TripletResult) -> Report:
    """Report the exact chance of each pattern of pairwise wins among three patients.

    The patients have exponential event times, as in Oakes's paper on the win ratio's
    intransitivity.
    """
    sections = list(intransitivity_section(result.intransitivity, folded=False))
    if result.intransitivity:
        sections.append(_pair_section(result.intransitivity))
    summary = "Exact probabilities for three patients with exponential times, after Oakes"
    report = Report(result.inputs.name or "Triplet probabilities", summary, sections, [OAKES])
    return report_on(result, result.inputs, report)
