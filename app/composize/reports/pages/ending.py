"""A trial that ends at a count of events: its targets, its length and its course."""

from collections.abc import Iterator
from functools import partial

from composize.formats import Fact, count, interval, padded
from composize.kinds.design.plan import DesignResult
from composize.methods.method import Method
from composize.methods.results import FinalSize
from composize.methods.scenario_method import COUNTED_WORDS, ScenarioMethod
from composize.reports.charts.lines import LineChart, Series, widths_for
from composize.reports.document import Block, Cell, Section, Table

_NOTE = (
    "Times run from the first entry, in simulated trials with the effect. Each size has the target"
    " that it is expected to reach on the planned date, unless you set one for your planned size."
)


def ending_facts(method: Method, size: FinalSize) -> Iterator[Fact]:
    if not (size.events_target and isinstance(method, ScenarioMethod)):
        return
    yield Fact("Ends at", f"{size.events_target:,}", COUNTED_WORDS[method.counted])
    if duration := size.check and size.check.duration:
        spread = f"8 trials in 10 take {interval([duration.p10, duration.p90], padded)}"
        yield Fact("Median length", f"{padded(duration.median)} {method.design.time_unit}", spread)


def _apart(series: list[Series]) -> list[Series]:
    widths = widths_for([line.y[-1] for line in series])
    return [line._replace(width=width) for line, width in zip(series, widths, strict=True)]


def ending_section(result: DesignResult) -> Iterator[Section]:
    design, patients, events = result.design, [], []
    rows: list[list[Cell]] = []
    for method in design.chosen:
        entry, counted = result.methods.get(method.name), COUNTED_WORDS[method.counted].capitalize()
        if entry and (course := entry.timeline):
            patients.append(Series(method.title, method.colour, course.time, course.patients))
            events.append(Series(method.title, method.colour, course.time, course.events))
        for reason, check in entry.all_checks if entry else ():
            if (taken := check.duration) and reason != "Grid":
                times = map(padded, (taken.p10, taken.median, taken.p90))
                counts = (count(check.n), count(check.events_target))
                rows.append([method.title, reason, counted, *counts, *times])
    if not patients:
        return
    at = f"With {design.n:,} patients." if design.target_events else "Each at its own size."
    chart = partial(
        LineChart, x_label=f"{design.time_unit.capitalize()} since the first entry", half=True
    )
    blocks: list[Block] = [
        chart(title="Patients entered", series=_apart(patients), y_label="Patients", caption=at),
        chart(
            title="Events expected", series=_apart(events), y_label="Events",
            caption="Each line ends at its target.",
        ),
    ]  # fmt: skip
    if rows:
        ends = (f"{share} ended ({design.time_unit})" for share in ("10%", "Half", "90%"))
        header = ["Method", "At", "Counting", "Patients", "Target", *ends]
        blocks.append(Table("How long it takes", header, rows, _NOTE, words=3))
    yield Section("When the trial ends", blocks)
