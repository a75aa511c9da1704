"""The report of a design."""

from collections.abc import Iterator

from composize.reports.document import Cards, Fact, Prose, Report, Section
from composize.reports.formats import count, fixed, percent
from composize.reports.pages.common import (
    GUIDE,
    ORUE,
    inputs_table,
    intransitivity_section,
    warnings_of,
)
from composize.reports.pages.explanation import why_sizes_differ
from composize.reports.pages.population import population_section
from composize.reports.pages.protocol import design_protocols
from composize.reports.pages.sizes import (
    checks_section,
    power_section,
    size_card,
    sizes_data,
)
from composize.reports.pages.standing import standing, test_summary
from composize.studies.chunks import Json
from composize.studies.design.inputs import Design

# As Orué et al. cite them.
_REFERENCES = (
    ORUE,
    (
        "Schoenfeld DA. Sample-size formula for the proportional-hazards regression model."
        " Biometrics 1983;39(2):499."
    ),
    (
        "Mao L, Kim K, Miao X. Sample size formula for general win ratio analysis. Biometrics"
        " 2022;78(3):1257–1268."
    ),
    "Mao L, Kim K, Li Y. On recurrent-event win ratio. Stat Methods Med Res 2022;31(6):1120–1134.",
    (
        "Dinart D, Bellera C, Rondeau V. Sample size estimation for recurrent event data using"
        " multifrailty and multilevel survival models. J Biopharm Stat 2024."
    ),
)


def _tests(method: str, design: Json) -> str:
    if method == "jfm":
        return {
            "joint": "Any effect on recurrences or on death",
            "recurrent": "The effect on recurrences alone",
            "death": "The effect on death alone",
        }[design["jfm_test"]]
    return {
        "schoenfeld": "Time to the first recurrence or death",
        "standard_wr": "Death, then the first recurrence",
        "lwr": "Death, then the number of recurrences",
    }[method]


def _facts(method: str, entry: Json | None, design: Json) -> Iterator[Fact]:
    if not entry or not entry["n"]:
        return
    size = standing(entry)
    details, events = entry["details"], size.get("expected_events") or {}
    if method == "schoenfeld":
        yield Fact("Effect", f"Hazard ratio {fixed(details['hr'], 3)}", "for the first event")
        yield Fact(
            "Events",
            f"{count(size['events_required'])} first events",
            f"in {percent(details['event_probability'], 0)} of patients",
        )
        return
    if method == "jfm":
        yield Fact(
            "Effect",
            f"Hazard ratios {fixed(design['hr_recurrent'])}, {fixed(design['hr_death'])}",
            "for recurrences, death",
        )
    else:
        shares = (
            f"{percent(details['win'], 0)} wins, {percent(details['loss'], 0)} losses"
            if "win" in details
            else "to first order"
        )
        yield Fact("Effect", f"Win ratio {fixed(details['win_ratio'], 3)}", shares)
    if "recurrences" in events:
        yield Fact(
            "Events",
            f"{count(events['recurrences'])} recurrences",
            f"and {count(events['deaths'])} deaths",
        )


def design_report(result: Json) -> Report:
    design, population = result["design"], result["population"]
    cards = [
        size_card(
            result,
            method,
            _tests(method, design),
            list(_facts(method, result["methods"].get(method), design)),
        )
        for method in design["methods"]
    ]
    sections = [Section("", [Cards(cards)]), *power_section(result)]
    if len(result["methods"]) == len(cards):
        reasons = [*map(Prose, why_sizes_differ(result)), Prose("", GUIDE)]
        sections.append(
            Section("Why the sizes differ" if len(reasons) > 2 else "About this size", reasons)
        )
    sections += [
        *population_section(population, design),
        *checks_section(result),
        *intransitivity_section(result["intransitivity"]),
    ]
    return Report(
        design["name"] or "Untitled design",
        f"Patients needed for {test_summary(design)}",
        sections,
        [inputs_table(Design, design, population and population["derived"])],
        warnings_of(result),
        sizes_data(result),
        _REFERENCES,
        design_protocols(result),
    )
