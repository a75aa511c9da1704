"""The reports of a hierarchy's design and analysis, and of Oakes's triplet model."""

from composize.reports.charts.tree import WinTree
from composize.reports.document import Cards, Cell, Fact, Prose, Report, Section, Table
from composize.reports.formats import count, fixed, percent
from composize.reports.pages.common import (
    GREGSON,
    OAKES,
    inputs_table,
    intransitivity_section,
    levels_table,
    reading_section,
    warnings_of,
)
from composize.reports.pages.population import levels_population_section
from composize.reports.pages.protocol import hierarchy_protocols
from composize.reports.pages.sizes import (
    checks_section,
    power_section,
    size_card,
    sizes_data,
)
from composize.reports.pages.standing import test_summary
from composize.reports.pages.wins import levels_counts, measures_table, strata_table, win_tree
from composize.studies.chunks import Json
from composize.studies.hierarchy.analysis_inputs import HierarchyAnalysis, ObservedLevel
from composize.studies.hierarchy.design_inputs import HierarchyDesign, PlannedLevel
from composize.studies.intransitivity import TripletModel

_BASIS = {
    "yu_ganju": "From the win ratio and the share of ties alone",
    "simulation": "From the variance in a large simulated sample",
}
_DIFFERENCE = (
    "The formula approximates the variance from the share of ties. It can be well off when most "
    "pairs tie, as they do with rare events. Where the two sizes differ, go by the simulated power."
)


def _facts(entry: Json | None) -> list[Fact]:
    if not entry:
        return []
    details = entry["details"]
    return [
        Fact(
            "Effect",
            f"Win ratio {fixed(details['win_ratio'], 3)}",
            f"{percent(details['ties'])} of pairs tied",
        )
    ]


def hierarchy_design_report(result: Json) -> Report:
    design = result["design"]
    methods = list(_BASIS) if design["levels"] else ["yu_ganju"]
    cards = Cards(
        [size_card(result, m, _BASIS[m], _facts(result["methods"].get(m))) for m in methods]
    )
    sections = [Section("", [cards]), *power_section(result)]
    if levels := result["levels"]:
        rows: list[list[Cell]] = [
            [level["name"], *(percent(level[n]) for n in ("win", "loss", "share_of_decisions"))]
            for level in levels
        ]
        shares = Table("", ["Level", "Treated wins", "Control wins", "Share of decisions"], rows)
        tree = WinTree(
            title="Expected wins and losses", root="All treated–control pairs", levels=levels
        )
        sections += [
            Section("Why the sizes differ", [Prose(_DIFFERENCE)]),
            Section("What decides the pairs", [shares, tree]),
            *levels_population_section(result.get("population"), design),
        ]
    else:
        sections.append(
            Section(
                "",
                [
                    Prose(
                        "The formula alone cannot be checked by simulation. Describe the levels to"
                        " check it."
                    )
                ],
            )
        )
    return Report(
        design["name"] or "Untitled hierarchy",
        f"Patients needed for {test_summary(design)}",
        [*sections, *checks_section(result), *intransitivity_section(result["intransitivity"])],
        [
            *levels_table(PlannedLevel, design["levels"], design["time_unit"]),
            inputs_table(HierarchyDesign, design),
        ],
        warnings_of(result),
        sizes_data(result),
        [GREGSON, OAKES],
        hierarchy_protocols(result),
    )


def hierarchy_analysis_report(result: Json) -> Report:
    inputs, sections, summary = result["inputs"], [], ""
    if "wins" in result:
        treated, control = result["arm_labels"]
        summary = (
            f"{result['n_treated']:,} treated patients ({treated}) against {result['n_control']:,}"
            f" controls ({control})"
        )
        rows: list[list[Cell]] = [
            [level["name"], count(level["missing_treated"]), count(level["missing_control"])]
            for level in result["levels"]
        ]
        missing = Table(
            "Patients with a missing value",
            ["Level", "Treated", "Control"],
            rows,
            "A pair with a missing value ties at that level.",
        )
        overall = {"All levels": result}
        sections = [
            Section("", [measures_table(overall), win_tree("Wins and losses", result)]),
            Section("", [levels_counts(overall), *strata_table(result), missing]),
            *reading_section(result),
            *intransitivity_section(result["intransitivity"]),
        ]
    tables = [
        *levels_table(ObservedLevel, inputs["levels"]),
        inputs_table(HierarchyAnalysis, inputs, title="Inputs"),
    ]
    return Report(
        inputs["name"] or "Hierarchy analysis",
        summary,
        sections,
        tables,
        warnings_of(result),
        references=[GREGSON, OAKES],
    )


def triplets_report(result: Json) -> Report:
    found = result.get("intransitivity")
    sections = list(intransitivity_section(found, folded=False))
    if found:
        outcomes = ["loses", "ties", "wins"]
        rows: list[list[Cell]] = [
            [f"Patient 1 {outcome} on the first event", *(percent(share, 2) for share in row)]
            for outcome, row in zip(outcomes, found["pair_table"], strict=True)
        ]
        header = ["", *(f"{outcome.capitalize()} by the win ratio" for outcome in outcomes)]
        sections.append(Section("Patient 1 against patient 2", [Table("", header, rows)]))
    inputs = result["inputs"]
    summary = "Exact probabilities for three patients with exponential times, after Oakes"
    return Report(
        inputs["name"] or "Triplet probabilities",
        summary,
        sections,
        [inputs_table(TripletModel, inputs)],
        references=[OAKES],
    )
