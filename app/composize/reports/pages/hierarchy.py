"""The reports of a hierarchy's analysis, and of Oakes's triplet model."""

from composize.formats import count, percent
from composize.kinds.hierarchy_analysis.plan import HierarchyAnalysisResult
from composize.kinds.triplets import TripletResult
from composize.reports.document import Cell, Report, Section, Table
from composize.reports.pages.common import (
    GREGSON,
    OAKES,
    intransitivity_section,
    reading_section,
    report_on,
)
from composize.reports.pages.wins import (
    horizon_chart,
    horizon_table,
    levels_counts,
    measures_table,
    stops_table,
    strata_table,
    win_tree,
)


def hierarchy_analysis_report(result: HierarchyAnalysisResult) -> Report:
    inputs, sections, summary = result.inputs, [], ""
    if "wins" in result.model_fields_set:
        treated, control = result.arm_labels
        summary = f"{result.n_treated:,} treated patients ({treated}) against"
        summary += f" {result.n_control:,} controls ({control})"
        missing = Table.of(
            "Patients with a missing value",
            result.levels,
            ("Level", lambda level: level.name),
            ("Treated", lambda level: count(level.missing_treated)),
            ("Control", lambda level: count(level.missing_control)),
            note="A pair with a missing value ties at that level.",
        )
        overall = {"All levels": result}
        timed = all(level.is_timed for level in inputs.hierarchy)
        note = "" if timed else "Levels without times are compared as recorded, at every horizon."
        chart = horizon_chart(result.by_horizon, "All levels", "Horizon", note)
        stops = stops_table("Stopping at each level", result)
        tree = win_tree("Wins and losses", result)
        sections = [
            Section("", [measures_table(overall), tree, *stops], essential=True),
            Section("", [levels_counts(overall), *strata_table(result), missing]),
            *(
                [Section("", [*chart, *horizon_table(result.by_horizon)])]
                if result.by_horizon
                else []
            ),
            *reading_section(result.reading),
            *intransitivity_section(result.intransitivity),
        ]
    report = Report(inputs.name or "Hierarchy analysis", summary, sections, [GREGSON, OAKES])
    return report_on(result, inputs, report, "Inputs")


def triplets_report(result: TripletResult) -> Report:
    found = result.intransitivity
    sections = list(intransitivity_section(found, folded=False))
    if found:
        outcomes = ["loses", "ties", "wins"]
        rows: list[list[Cell]] = [
            [f"Patient 1 {outcome} on the first event", *(percent(share, 2) for share in row)]
            for outcome, row in zip(outcomes, found.pair_table, strict=True)
        ]
        header = ["", *(f"{outcome.capitalize()} by the win ratio" for outcome in outcomes)]
        sections.append(Section("Patient 1 against patient 2", [Table("", header, rows)]))
    summary = "Exact probabilities for three patients with exponential times, after Oakes"
    report = Report(result.inputs.name or "Triplet probabilities", summary, sections, [OAKES])
    return report_on(result, result.inputs, report)
