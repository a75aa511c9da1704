"""Show what a design's inputs imply for its patients."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from composize.reports.charts.lines import LineChart, Series
from composize.reports.charts.shapes import COLOURS
from composize.reports.document import Block, Cell, Prose, Section, Table
from composize.reports.formats import ABSENT, fixed, listed, percent, rounded
from composize.studies.chunks import Json

ARMS = ("control", "treated")
CURVES = {
    "survival": ("Survival", "Alive"),
    "mean_recurrences": ("Mean cumulative recurrences", "Per patient"),
}


def arm_curves(
    observed: Json, time_unit: str, fitted: Json | None = None, caption: str = ""
) -> Iterator[LineChart]:
    """`observed` has `time`, and each curve by arm. `fitted` curves are dashed over them."""
    for curve, (title, y_label) in CURVES.items():
        if any(observed[arm][curve] is None for arm in ARMS):
            continue
        series = [
            Series(arm.capitalize(), COLOURS[arm], observed["time"], observed[arm][curve])
            for arm in ARMS
        ]
        if fitted:
            series += [
                Series("fitted", COLOURS[arm], observed["time"], fitted[arm][curve], True, 1.5)
                for arm in ARMS
            ]
        yield LineChart(
            title=title, series=series, x_label=f"{time_unit.capitalize()} since entry",
            y_label=y_label, shares=curve == "survival", half=True, caption=caption,
        )  # fmt: skip


def population_section(population: Json | None, design: Json) -> Iterator[Section]:
    if not population:
        return
    unit, derived = design["time_unit"], population["derived"]
    lines = (
        (f"Median time to death ({unit})", "median_death", rounded),
        (f"Median time to first recurrence or death ({unit})", "median_first_event", rounded),
        ("Patients who die during the trial", "deaths_per_patient", percent),
        ("Patients with any event during the trial", "first_events_per_patient", percent),
        ("Recurrences per patient", "recurrences_per_patient", fixed),
        ("Recurrences per patient-year", "recurrence_rate", fixed),
    )
    rows: list[list[Cell]] = [
        [label, *(write(population[arm][name]) for arm in ARMS)] for label, name, write in lines
    ]
    note = (
        "These are the whole population's figures. With frailty they differ from those of a patient"
        " of frailty 1."
    )
    blocks: list[Block] = [
        *arm_curves(population, unit),
        Table("", ["", "Control", "Treated"], rows, note),
    ]
    solved = [
        f"{rounded(derived[name], 4)} {unit} to {event}"
        for name, event in (("median_recurrent", "recurrence"), ("median_death", "death"))
        if name in derived
    ]
    if solved:
        blocks.insert(
            0,
            Prose(
                "From the population's figures, a control patient of frailty 1 has a median of"
                f" {listed(solved)}."
            ),
        )
    yield Section("What the inputs imply", blocks)


def _level_rows(level: Json, unit: str) -> Iterator[list[Cell]]:
    lines: dict[str, tuple[str, Callable[[Any], Cell]]] = {
        "risk": (f"Risk by {rounded(level['control'].get('risk_time'), 4)} {unit}", percent),
        "with_event": ("Patients seen to have it", percent),
        "rate": ("Events per patient-year alive", _rate),
        "events_per_patient": ("Events per patient", _rate),
        "mean": ("Mean among those assessed", lambda mean: _to_scale(mean, level)),
        "sd": ("Standard deviation", rounded),
        "probability": ("Yes, among those assessed", percent),
        "probabilities": ("Each category, among those assessed", _shares),
        "assessed": ("Patients assessed", percent),
    }
    for name, (label, write) in lines.items():
        if any(name in level[arm] for arm in ARMS):
            yield [level["name"], label, *(write(level[arm].get(name)) for arm in ARMS)]


def _to_scale(mean: float | None, level: Json) -> Cell:
    """To about a hundredth of a standard deviation, which simulation noise does not reach."""
    spread = max(level[arm].get("sd") or 0 for arm in ARMS) or 1
    places = max(2 - math.floor(math.log10(spread)), 0)
    return fixed(mean and round(mean, places) + 0.0, places)


def _shares(shares: list[float] | None) -> Cell:
    return "; ".join(str(percent(share, 0)) for share in shares) if shares else ABSENT


def _rate(value: float | None) -> Cell:
    return fixed(value) if value is None or value >= 0.1 else rounded(value, 2)


def levels_population_section(population: Json | None, design: Json) -> Iterator[Section]:
    if not population:
        return
    unit = design["time_unit"]
    rows = [row for level in population["levels"] for row in _level_rows(level, unit)]
    note = (
        f"As a simulated trial of {population['patients_per_arm']:,} patients in each arm would"
        " report them. Risks are Kaplan–Meier's, with other deaths as censoring."
    )
    table = Table("", ["Level", "", "Control", "Treated"], rows, note, words=2)
    yield Section("What the inputs imply", [table])
