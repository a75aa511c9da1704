"""Sizes side by side, with their checks and power curves. Both kinds of design use these."""

from collections.abc import Iterator, Sequence

from composize.reports.charts.lines import LineChart, Point, Series
from composize.reports.charts.shapes import COLOURS
from composize.reports.document import Card, Cell, Fact, Section, Table
from composize.reports.formats import Figure, as_typed, count, exact_percent, interval, percent
from composize.reports.pages.common import method_label
from composize.studies.chunks import Json

_COLUMNS = ("n", "n_treated", "n_control", "n_unrounded", "n_mc_se", "n_inflated", "power_at_n")


def _check_facts(entry: Json, design: Json, codes: set[str], running: bool) -> Iterator[Fact]:
    check, at_n = entry["check"], entry["check_at_n"]
    if check:
        yield Fact(
            "Simulated power",
            str(percent(check["power"])),
            f"({interval(check['power_ci'], percent)})",
            "power_short" in codes,
        )
        yield Fact(
            "Type I error",
            str(percent(check["type1_error"])),
            f"({interval(check['type1_error_ci'], percent)})",
            "type1_inflated" in codes,
        )
    elif running and design["simulations"] and entry["n"]:
        yield from (Fact(label, "Simulating…") for label in ("Simulated power", "Type I error"))
    if entry["power_at_n"] is not None:
        simulated = (
            f"simulated {percent(at_n['power'])} ({interval(at_n['power_ci'], percent)})"
            if at_n
            else ""
        )
        yield Fact(f"Power at {design['n']:,}", str(percent(entry["power_at_n"])), simulated)


def size_card(result: Json, method: str, tests: str, facts: Sequence[Fact]) -> Card:
    design, entry = result["design"], result["methods"].get(method)
    title, running = method_label(method, design), result["status"] in ("queued", "running")
    if entry is None:
        return Card(method, title, tests, None if running else "Not computed")
    codes = {note["code"] for note in result["warnings"] if note["method"] == method}
    badge = (
        "Own inputs"
        if entry["own_inputs"]
        else "As frailtypack"
        if "frailtypack_variant" in codes
        else ""
    )
    checks = list(_check_facts(entry, design, codes, running))
    if entry["n"] is None:
        return Card(method, title, tests, "No finite size", badge=badge, facts=checks)
    if design["inflation"]:
        facts = [
            Fact(
                f"With {exact_percent(design['inflation'])} extra",
                f"{entry['n_inflated']:,} patients",
            ),
            *facts,
        ]
    error = f"± {entry['n_mc_se']:,.1f} patients" if entry["n_mc_se"] else "None"
    advice = "Falls short in simulation." if "power_short" in codes else ""
    if entry["corrected"]:
        advice += f" {entry['corrected']['n']:,} patients reach the target."
    subline = f"({entry['n_treated']:,} treated, {entry['n_control']:,} control)"
    return Card(
        method,
        title,
        tests,
        f"{entry['n']:,}",
        subline,
        badge,
        advice,
        [*facts, *checks, Fact("Monte Carlo error", error)],
    )


def all_checks(entry: Json) -> list[tuple[str, Json]]:
    """Every simulated size of a method, with why it was simulated."""
    found = [("Its size", entry["check"]), ("Planned size", entry["check_at_n"])]
    found.append(("Corrected size", entry["corrected"] and entry["corrected"]["check"]))
    found += [("Grid", point) for point in entry["details"].get("grid", [])]
    return [(reason, check) for reason, check in found if check]


def power_section(result: Json) -> Iterator[Section]:
    design, series, points = result["design"], [], []
    sized = {method: entry for method, entry in result["methods"].items() if entry["n"]}
    sizes = [entry["n"] for entry in sized.values()]
    for k, (method, entry) in enumerate(sized.items()):
        label, colour = method_label(method, design), COLOURS[method]
        # A curve that a later one would hide is drawn wide enough to show around it.
        width = 8 if any(abs(later / entry["n"] - 1) < 0.025 for later in sizes[k + 1 :]) else 2.2
        series.append(
            Series(
                label,
                colour,
                [p["n"] for p in entry["curve"]],
                [p["power"] for p in entry["curve"]],
                width=width,
            )
        )
        for _, check in all_checks(entry):
            tip = (
                f"{label}, {check['n']:,} patients: {percent(check['power'])}"
                f" ({interval(check['power_ci'], percent)})"
            )
            points.append(
                Point(
                    check["n"],
                    check["power"],
                    check["power_ci"][0],
                    check["power_ci"][1],
                    colour,
                    tip,
                )
            )
    if series:
        limit = max(
            [1.35 * entry["n"] for entry in sized.values()] + [1.05 * point.x for point in points]
        )
        caption = "Lines are large-sample power."
        caption += " Dots are simulated trials, with 95% intervals." if points else ""
        chart = LineChart(
            title="Power curves",
            caption=caption,
            series=series,
            points=points,
            shares=True,
            x_label="Total patients",
            y_label="Power",
            target=design["power"],
            x_limit=limit,
        )
        yield Section("", [chart])


def checks_section(result: Json) -> Iterator[Section]:
    rows: list[list[Cell]] = []
    notes = [
        "Each row simulates whole trials with and without the effect, and runs the real analysis on"
        " each. A failed analysis counts as not significant."
    ]
    for method, entry in result["methods"].items():
        label, details = method_label(method, result["design"]), entry["details"]
        rows += [
            [
                label,
                reason,
                count(check["n"]),
                count(check["simulations"]),
                percent(check["power"]),
                interval(check["power_ci"], percent),
                percent(check["type1_error"]),
                interval(check["type1_error_ci"], percent),
                count(check["failed"]),
            ]
            for reason, check in all_checks(entry)
        ]
        if details.get("n_grid"):
            notes.append(
                f"The first size on the {label} grid to reach the target is {details['n_grid']:,}."
            )
        if details.get("n_simulated"):
            ends = interval(details["n_simulated_ci"], count)
            notes.append(
                f"A smooth curve through the simulated {label} powers reaches it at"
                f" {details['n_simulated']:,} (95% interval {ends})."
            )
    header = [
        "Method",
        "At",
        "Patients",
        "Trials",
        "Power",
        "95% interval",
        "Type I error",
        "95% interval",
        "Failed",
    ]
    if rows:
        yield Section(
            "Checks by simulation", [Table("", header, rows, " ".join(notes), words=2)], folded=True
        )


def raw(value: float | None) -> Figure:
    """For machines: unrounded, and blank if absent."""
    return Figure(value, as_typed(value))


def sizes_data(result: Json) -> Table:
    rows = []
    for method, entry in result["methods"].items():
        check, corrected = entry["check"] or {}, entry["corrected"] or {}
        simulated = [
            check.get("power"),
            *check.get("power_ci", [None] * 2),
            check.get("type1_error"),
            *check.get("type1_error_ci", [None] * 2),
        ]
        figures = map(raw, [*(entry[name] for name in _COLUMNS), *simulated, corrected.get("n")])
        notes = " ".join(
            note["message"] for note in result["warnings"] if note["method"] in (method, None)
        )
        rows.append([method, *figures, result["design"]["name"], notes])
    checks = [
        f"{name}{end}"
        for name in ("simulated_power", "type1_error")
        for end in ("", "_low", "_high")
    ]
    return Table("Sizes", ["method", *_COLUMNS, *checks, "n_corrected", "name", "warnings"], rows)


def test_summary(design: Json) -> str:
    sides = "one-sided" if design["sides"] == 1 else "two-sided"
    return (
        f"{exact_percent(design['power'])} power at a {sides}"
        f" {exact_percent(design['significance_level'])} level"
    )
