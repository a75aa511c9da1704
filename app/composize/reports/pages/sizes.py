"""Sizes side by side, with their checks and power curves. Both kinds of design use these."""

from collections.abc import Iterator, Sequence

from composize.reports.charts.lines import LineChart, Point, Series
from composize.reports.charts.shapes import COLOURS
from composize.reports.document import Card, Cell, Fact, Section, Table
from composize.reports.formats import Figure, as_typed, count, exact_percent, interval, percent
from composize.reports.pages.common import method_label, warnings_text
from composize.reports.pages.standing import (
    cap_is_hidden,
    falls_short,
    harm_words,
    level_summary,
    standing,
    test_of,
)
from composize.studies.checks import FALSE_ALARM, NOTABLE_EXCESS, rate_in
from composize.studies.chunks import Json

_COLUMNS = ("n", "n_treated", "n_control", "n_unrounded", "n_mc_se", "n_inflated", "power_at_n")
_RECOMMENDED = ("n", "n_treated", "n_control", "n_inflated", "events_required")


def _check_facts(method: str, entry: Json, design: Json, running: bool) -> Iterator[Fact]:
    check, at_n, level = entry["check"], entry["check_at_n"], test_of(design, method).level
    if check:
        yield Fact(
            "Simulated power",
            str(percent(check["power"])),
            f"({interval(check['power_ci'], percent)})",
            falls_short(check, design["power"]),
        )
        own_level = level != design["significance_level"]
        yield Fact(
            "Type I error",
            str(percent(check["type1_error"])),
            f"({interval(check['type1_error_ci'], percent)})"
            + (f" at {level_summary(design, method)}" if own_level else ""),
            rate_in(check, "type1_error").is_above(level, FALSE_ALARM),
        )
    elif running and design["simulations"] and entry["n"]:
        yield from (Fact(label, "Simulating…") for label in ("Simulated power", "Type I error"))
    if entry["power_at_n"] is None:
        return
    label, formula = f"Power at {design['n']:,}", percent(entry["power_at_n"])
    if not at_n:
        yield Fact(label, str(formula))
        return
    simulated, ends = percent(at_n["power"]), interval(at_n["power_ci"], percent)
    if falls_short(at_n, entry["power_at_n"] - NOTABLE_EXCESS):
        yield Fact(label, str(simulated), f"simulated ({ends}); the formula says {formula}", True)
    else:
        yield Fact(label, str(formula), f"simulated {simulated} ({ends})")


def _advice(entry: Json, design: Json) -> Iterator[str]:
    if entry["corrected"]:
        yield (
            f"Found by simulation. The formula's {entry['n']:,} had"
            f" {percent(entry['check']['power'])} power."
        )
    elif falls_short(entry["check"], design["power"]):
        yield "Falls short in simulation."
    elif cap_is_hidden(entry) and not entry["check"]:
        yield "Not checked, and may be far too small."
    if harm := harm_words(entry):
        yield f"This size is {harm}."


def _error(entry: Json) -> Fact:
    if entry["corrected"]:
        ends = interval(entry["corrected"]["n_ci"], count)
        return Fact("Monte Carlo error", f"{ends} patients", "95% interval")
    error = f"± {entry['n_mc_se']:,.1f} patients" if entry["n_mc_se"] else "None"
    return Fact("Monte Carlo error", error)


def size_card(result: Json, method: str, tests: str, facts: Sequence[Fact]) -> Card:
    design, entry = result["design"], result["methods"].get(method)
    title, running = method_label(method, design), result["status"] in ("queued", "running")
    if entry is None:
        return Card(method, title, tests, None if running else "Not computed")
    codes = {note["code"] for note in result["warnings"] if note["method"] == method}
    as_frailtypack = "frailtypack_variant" in codes and not entry["corrected"]
    badge = "Own inputs" if entry["own_inputs"] else "As frailtypack" if as_frailtypack else ""
    size = standing(entry)
    checks = list(_check_facts(method, size, design, running))
    if size["n"] is None:
        return Card(method, title, tests, "No finite size", badge=badge, facts=checks)
    if design["inflation"]:
        allowance = f"With {exact_percent(design['inflation'])} extra"
        facts = [Fact(allowance, f"{size['n_inflated']:,} patients"), *facts]
    return Card(
        method,
        title,
        tests,
        f"{size['n']:,}",
        f"({size['n_treated']:,} treated, {size['n_control']:,} control)",
        badge,
        " ".join(_advice(entry, design)),
        [*facts, *checks, _error(entry)],
    )


def all_checks(entry: Json) -> list[tuple[str, Json]]:
    """Every simulated size of a method, with why it was simulated."""
    found = [("Formula's size", entry["check"]), ("Planned size", entry["check_at_n"])]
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
                dashed=bool(entry["corrected"]) or cap_is_hidden(entry),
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
        caption = "Lines are the formulas' large-sample power."
        if any(line.dashed for line in series):
            caption += " A dashed one is not to be relied on: see the warnings."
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
                f"A smooth curve through the simulated {label} powers reaches the target at"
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
        size = standing(entry)
        recommended = [*(size[name] for name in _RECOMMENDED), (size["check"] or {}).get("power")]
        if falls_short(size["check"], result["design"]["power"]):
            recommended = [None] * len(recommended)
        row: list[Cell] = [
            method,
            *figures,
            result["design"]["name"],
            warnings_text(result, method),
        ]
        rows.append([*row, *map(raw, recommended), entry.get("detects") or ""])
    checks = [
        f"{name}{end}"
        for name in ("simulated_power", "type1_error")
        for end in ("", "_low", "_high")
    ]
    header = ["method", *_COLUMNS, *checks, "n_corrected", "name", "warnings"]
    header += [f"recommended_{name}" for name in (*_RECOMMENDED, "simulated_power")]
    return Table("Sizes", [*header, "detects"], rows)
