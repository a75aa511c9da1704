"""Interim analyses: the bounds, a table for a charter, and what the looks cost or save."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from composize.formats import (
    ABSENT,
    Fact,
    Figure,
    count,
    exact_percent,
    fixed,
    level_percent,
    listed,
    nominal_p,
    padded,
    percent,
    raw,
    signed_percent,
)
from composize.methods.looks.results import ByTruth, Interim, Look
from composize.methods.method import Method
from composize.methods.results import MethodResult
from composize.methods.scenario_method import ScenarioMethod
from composize.reports.charts.lines import LineChart, Point, Series
from composize.reports.charts.shapes import MUTED
from composize.reports.document import Block, Cell, Column, Prose, Section, Table
from composize.reports.pages.common import Sized, answered

_NOTABLE_MISS = 0.02  # of the level
_LOOK_COLUMNS = (
    "time", "information", "patients", "events", "efficacy_z", "nominal_p", "efficacy_ratio",
    "futility_z", "cumulative_power",
)  # fmt: skip


class _Monitored(NamedTuple):
    method: Method
    entry: MethodResult
    looks: list[Look]
    interim: Interim
    patients: ByTruth


def _monitored(result: Sized) -> list[_Monitored]:
    return [
        _Monitored(method, entry, entry.looks, entry.interim, entry.expected_n)
        for method, entry in answered(result)
        if entry.looks and entry.interim and entry.expected_n
    ]


def null_words(method: Method) -> str:
    return "at the margin" if method.design.noninferiority_margin else "with no effect"


def look_facts(method: Method, entry: MethodResult) -> Iterator[Fact]:
    if entry.interim and (expected := entry.expected_n):
        otherwise = f"on average; {count(expected.null)} {null_words(method)}"
        yield Fact("Stops with", f"{count(expected.effect)} patients", otherwise)
        yield Fact("With no looks", f"{count(entry.interim.fixed_n)} patients")


def _chart(found: list[_Monitored]) -> LineChart:
    series, points, test = [], [], found[0].method.test
    for method, _, looks, *_ in found:
        x, z = [look.information for look in looks], [look.efficacy_z for look in looks]
        series.append(Series(method.title, method.colour, x, z))
        kinds = {"efficacy": z}
        if lower := [look.futility_z for look in looks if look.futility_z is not None]:
            kinds["futility"], label = lower, f"{method.title}, futility"
            series.append(Series(label, method.colour, x, [*lower, z[-1]], True, 1.5, False))
        for kind, bounds in kinds.items():
            for at, bound in zip(x, bounds, strict=False):
                tip = (
                    f"{method.title}, {percent(at, 0)} of the information: {kind} z {fixed(bound)}"
                )
                points.append(Point(at, bound, bound, bound, method.colour, tip))
    series.append(Series("No looks", MUTED, [0, 1], [test.critical_z] * 2, width=1))
    aim = "non-inferiority" if test.log_margin else "benefit"
    caption = f"A z above a solid line shows {aim}"
    caption += ", and one below its mirror image shows harm." if test.sides == 2 else "."
    if any(line.dashed for line in series):
        caption += " Below a dashed one the trial may stop for futility."
    return LineChart(
        title="Stopping bounds", caption=f"{caption} They apply at the dots alone.",
        series=series, points=points, x_label="Fraction of the information", y_label="z",
        continuous=False,
    )  # fmt: skip


def _costs(found: list[_Monitored]) -> Iterator[Block]:
    if not (sized := [each for each in found if each.entry.final]):
        return
    design, null = sized[0].method.design, null_words(sized[0].method)

    def duration(each: _Monitored, truth: str) -> Figure:
        return padded(getattr(each.entry.expected_duration, truth))

    def change(each: _Monitored) -> Cell:
        fixed_n = each.interim.fixed_n
        return signed_percent(each.interim.n / fixed_n - 1) if fixed_n else ABSENT

    columns: list[Column[_Monitored]] = [
        ("Method", lambda each: each.method.title),
        ("With no looks", lambda each: count(each.interim.fixed_n)),
        ("At most", lambda each: count(each.interim.n)),
        ("Change", change),
        ("Expected", lambda each: count(each.patients.effect)),
        (null.capitalize(), lambda each: count(each.patients.null)),
    ]
    note = "Expected figures allow for stopping early"
    note += ", with futility bounds obeyed." if design.futility_spending else "."
    if design.is_timed:
        columns += [
            (f"Expected {design.time_unit}", lambda each: duration(each, "effect")),
            (f"{design.time_unit.capitalize()} {null}", lambda each: duration(each, "null")),
        ]
        note += f" With no looks the trial takes {padded(design.calendar.end)} {design.time_unit}."
    if corrected := [each.method.title for each in sized if each.entry.corrected]:
        note += (
            f" For {listed(corrected)} the change includes a correction by simulation, which the"
            " size with no looks has not had."
        )
    yield Table.of("What the looks cost or save, in patients and time", sized, *columns, note=note)
    if fading := [each.method.title for each in sized if _gains_from_fading(each)]:
        yield Prose(
            f"For {listed(fading)}, looks lower even the largest size, because the ratio is further"
            " from 1 at a look than at the end. A trial that stops there has shown the effect over"
            " a shorter follow-up."
        )


def _gains_from_fading(each: _Monitored) -> bool:
    towards = each.method.benefit_sign * (-1 if each.entry.detects == "harm" else 1)
    *early, final = (towards * math.log(look.ratio) for look in each.looks)
    return each.interim.n < 0.99 * (each.interim.fixed_n or 0) and max(early) > final >= 0


def _textbook(found: list[_Monitored]) -> Prose:
    level = found[0].method.test.level
    text = (
        "These bounds use each method's own correlation between the looks. Textbook bounds take it"
        " from the information alone, and in a large trial their type I error would be"
    )
    missed = [
        f"{level_percent(each.interim.textbook_level)} for {each.method.title}"
        for each in found
        if abs(each.interim.textbook_level / level - 1) > _NOTABLE_MISS
    ]
    near = f"within a fiftieth of the {exact_percent(level)} level"
    if not missed:
        return Prose(f"{text} {near} here.")
    others = " The others would be within a fiftieth of it." * (len(missed) < len(found))
    return Prose(f"{text} {listed(missed)}, against a level of {exact_percent(level)}.{others}")


def _analysis_name(k: int, analyses: int) -> str:
    return "Final" if k + 1 == analyses else f"Look {k + 1}"


def _charter_note(method: Method, looks: list[Look]) -> str:
    test, name = method.test, method.ratio_name
    note = f"The p-values are {'one' if test.sides == 1 else 'two'}-sided"
    note += ", against the margin." if test.log_margin else "."
    note += f" The {name}s are approximate: decide by z or p."
    note += " A z below minus the bound shows harm." * (test.sides == 2)
    if isinstance(method, ScenarioMethod):
        note += f" Events are {method.counted_words}"
        note += ", and each analysis waits for its count." if method.waits_for_events else "."
    elif looks[0].events is not None:
        note += " Events are those of all levels together."
    return note


def _charter(method: Method, looks: list[Look], title: str) -> Table:
    design = method.design
    past, short = ("≥", "≤") if method.benefit_is_above_one else ("≤", "≥")
    columns: dict[str, Column[Look]] = {
        "time": (design.time_unit.capitalize(), lambda k: padded(k.time or 0)),
        "information": ("Information", lambda k: percent(k.information, 0)),
        "patients": ("Patients", lambda k: count(k.patients)),
        "events": ("Events", lambda k: count(k.events)),
        "efficacy_z": ("Efficacy: z ≥", lambda k: fixed(k.efficacy_z, 3)),
        "nominal_p": ("p ≤", lambda k: nominal_p(k.nominal_p)),
        "ratio": (f"Ratio {past}", lambda k: fixed(k.efficacy_ratio, 3)),
        "futility_z": ("Futility: z ≤", lambda k: fixed(k.futility_z, 3)),
        "futility_ratio": (f"Ratio {short}", lambda k: fixed(k.futility_ratio, 3)),
        "cumulative_power": ("Power by then", lambda k: percent(k.cumulative_power)),
    }
    shown = [column for name, column in columns.items() if getattr(looks[0], name) is not None]
    rows: list[list[Cell]] = [
        [_analysis_name(k, len(looks)), *(cell(look) for _, cell in shown)]
        for k, look in enumerate(looks)
    ]
    header = ["Analysis", *(heading for heading, _ in shown)]
    return Table(f"{method.title}: {title}", header, rows, _charter_note(method, looks))


def _charters(each: _Monitored) -> Iterator[Table]:
    method, entry, planned = each.method, each.entry, each.method.design.n
    if entry.final:
        yield _charter(method, each.looks, f"bounds with {each.interim.n:,} patients")
    if entry.looks_at_n and (entry.looks_at_n != each.looks or not entry.final):
        yield _charter(method, entry.looks_at_n, f"bounds with your planned {planned:,}")


def _chances(found: list[_Monitored]) -> Iterator[Table]:
    null, rows = null_words(found[0].method), list[list[Cell]]()
    for method, _, looks, *_ in found:
        for k, look in enumerate(looks):
            bounds = (fixed(z, 3) for z in (look.efficacy_z, look.textbook_z))
            chances = map(percent, (look.stopped.effect, look.stopped.null))
            figures = [
                fixed(look.ratio, 3),
                *chances,
                level_percent(look.cumulative_alpha),
                *bounds,
            ]
            rows.append([method.title, _analysis_name(k, len(looks)), *figures])
    header = ["Method", "Analysis", "Ratio to expect", "Stopped by then", null.capitalize()]
    header += ["Type I error spent", "Efficacy z", "Textbook z"]
    yield Table("Expected", header, rows, "A trial counts as stopped whatever the reason.", words=2)


def _simulated(found: list[_Monitored]) -> Iterator[Table]:
    design, test, rows = found[0].method.design, found[0].method.test, list[list[Cell]]()
    reasons = {"benefit": "Efficacy"} | ({"harm": "Harm"} if test.sides == 2 else {})
    reasons |= {"futility": "Futility"} if design.futility_spending else {}
    for method, entry, *_ in found:
        for why, check in entry.all_checks:
            for k, look in enumerate(looks := (check.looks or []) * (why != "Grid")):
                shares = (getattr(t, name) for t in (look.effect, look.null) for name in reasons)
                where = [method.title, why, _analysis_name(k, len(looks))]
                rows.append([*where, count(check.n), *(percent(share) for share in shares)])
    null = null_words(found[0].method)
    header = ["Method", "At", "Analysis", "Patients", *reasons.values()]
    header += [f"{label}, {null}" for label in reasons.values()]
    note = "The share of simulated trials that crossed a bound there, and at no earlier look."
    if rows:
        yield Table("Simulated", header, rows, note, words=3)


def looks_sections(result: Sized) -> Iterator[Section]:
    if not (found := _monitored(result)):
        return
    yield Section("Interim analyses", [_chart(found), *_costs(found), _textbook(found)])
    yield Section("For the monitoring charter", [t for each in found for t in _charters(each)])
    yield Section("How often each look stops", [*_chances(found), *_simulated(found)], folded=True)


def look_columns(entry: MethodResult, interim_looks: int) -> dict[str, Cell]:
    """For the table of sizes. A design with no looks has none."""
    figures = {"fixed_n": entry.interim and entry.interim.fixed_n}
    for name, truth in itertools.product(("expected_n", "expected_duration"), ByTruth.model_fields):
        figures[f"{name}_{truth}"] = getattr(getattr(entry, name), truth, None)
    for k, name in itertools.product(range(interim_looks + 1), _LOOK_COLUMNS):
        figures[f"analysis_{k + 1}_{name}"] = getattr(entry.looks[k], name) if entry.looks else None
    return {name: raw(value) for name, value in figures.items() if interim_looks}
