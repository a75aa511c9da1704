"""The reports of sweeps, tornado charts and solved unknowns."""

from collections.abc import Iterable, Iterator
from typing import Any

from composize.reports.charts.heat_map import HeatMap
from composize.reports.charts.lines import LineChart, Point, Series
from composize.reports.charts.ranges import Swing, TornadoChart
from composize.reports.charts.shapes import COLOURS, Chart
from composize.reports.document import Card, Cards, Cell, Fact, Prose, Report, Section, Table
from composize.reports.fields import fields_of
from composize.reports.formats import Figure, as_typed, count, percent, rounded
from composize.reports.pages.common import (
    GUIDE,
    ORUE,
    inputs_table,
    method_label,
    warnings_of,
    warnings_text,
)
from composize.reports.pages.sizes import raw
from composize.reports.pages.standing import harm_words, test_summary
from composize.studies.chunks import Json
from composize.studies.design.inputs import Design
from composize.studies.planning.solve import UNKNOWN_LABELS

_FIELDS = fields_of(Design)
_LEFT_OUT = "Figures for detecting harm are left out of the charts, and marked in the table."
_UNCHECKED = (
    "These are large-sample figures with common random numbers. Run the design that you settle on"
    " by itself, to check it by simulation."
)


def _label(name: str, design: Json) -> str:
    unit = _FIELDS[name].unit_in(design["time_unit"])
    return f"{_FIELDS[name].label} ({unit})" if unit else _FIELDS[name].label


def _typed(value: float | str) -> Cell:
    return value if isinstance(value, str) else raw(value)


def _for_benefit(entry: Json, figure: str = "n") -> Any:
    """Charts leave out a size or a power that is for finding harm."""
    return None if harm_words(entry) else entry[figure]


def _marked(entry: Json, figure: Figure) -> Cell:
    mark = {"harm": "harm", "both": "partly harm"}.get(entry.get("detects", ""))
    return Figure(figure.value, f"{figure} ({mark})") if mark and figure.value else figure


def _harm_note(cells: Iterable[Json]) -> str:
    harmful = any(harm_words(entry) for cell in cells for entry in cell["methods"].values())
    return _LEFT_OUT if harmful else ""


def _report(result: Json, what: str, summary: str, sections: list[Section], data: Table) -> Report:
    design = result["design"]
    title = f"{what}: {design['name']}" if design["name"] else what
    sections.append(Section("", [Prose(_UNCHECKED, GUIDE)]))
    inputs = [inputs_table(Design, design, title="The design that was varied")]
    return Report(title, summary, sections, inputs, warnings_of(result), data, [ORUE])


def _cells_data(cells: list[Json], design: Json) -> Table:
    names = list(dict.fromkeys(name for cell in cells for name in cell["inputs"]))
    figures = ("n", "n_unrounded", "n_mc_se", "power_at_n")
    rows = [
        [
            *(_typed((design | cell["inputs"])[name]) for name in names),
            method,
            *(raw(entry[f]) for f in figures),
            design["name"],
            entry.get("detects") or "",
            warnings_text(cell, method),
        ]
        for cell in cells
        for method, entry in cell["methods"].items()
    ]
    header = [f"input_{name}" if name in figures else name for name in names]
    return Table("Cells", [*header, "method", *figures, "name", "detects", "warnings"], rows)


def _sweep_lines(result: Json, name: str) -> Iterator[Chart]:
    design, series, points = result["design"], [], []
    shown = "power_at_n" if name == "n" else "n"
    for method in design["methods"]:
        found = sorted(
            (c["inputs"][name], c["methods"][method][shown])
            for c in result["cells"]
            if _for_benefit(c["methods"][method], shown)
        )
        if len(found) > 1 and not isinstance(found[0][0], str):
            label, colour = method_label(method, design), COLOURS[method]
            series.append(Series(label, colour, [x for x, _ in found], [y for _, y in found]))
            points += [Point(x, y, y, y, colour, f"{label}: {rounded(y, 4)}") for x, y in found]
    if series:
        y_label = "Power" if name == "n" else "Total patients"
        title = f"{y_label} against {_FIELDS[name].label}"
        yield LineChart(
            title=title,
            series=series,
            points=points,
            x_label=_label(name, design),
            y_label=y_label,
            shares=name == "n",
        )


def _sweep_maps(result: Json) -> Iterator[Chart]:
    design, ((down, rows), (across, columns)) = result["design"], result["vary"].items()
    cells = {
        (cell["inputs"][down], cell["inputs"][across]): cell["methods"] for cell in result["cells"]
    }
    for method in design["methods"]:
        yield HeatMap(
            title=f"{method_label(method, design)}: total patients",
            row_label=_label(down, design),
            column_label=_label(across, design),
            rows=list(map(as_typed, rows)),
            columns=list(map(as_typed, columns)),
            sizes=[
                [_for_benefit(cells[r, c][method]) if (r, c) in cells else None for c in columns]
                for r in rows
            ],
            colour=COLOURS[method],
            half=len(columns) <= 7,
        )


def sweep_report(result: Json) -> Report:
    design, names = result["design"], list(result["vary"])
    charts = _sweep_lines(result, names[0]) if len(names) == 1 else _sweep_maps(result)
    labels = [method_label(method, design) for method in design["methods"]]
    with_power = [f"{label} power" for label in labels] if design["n"] else []
    rows = [
        [
            *map(_typed, cell["inputs"].values()),
            *(_marked(entry, count(entry["n"])) for entry in cell["methods"].values()),
            *(_marked(e, percent(e["power_at_n"])) for e in cell["methods"].values() if with_power),
        ]
        for cell in result["cells"]
    ]
    table = Table(
        "Total patients",
        [*(_label(name, design) for name in names), *labels, *with_power],
        rows,
        _harm_note(result["cells"]),
        words=len(names),
    )
    sections = [Section("", list(charts)), Section("", [table])]
    return _report(
        result,
        "Sweep",
        f"Patients needed for {test_summary(design)}",
        sections,
        _cells_data(result["cells"], design),
    )


def tornado_report(result: Json) -> Report:
    design, base, bars = result["design"], result["base"], result["bars"]
    spans = {name: " to ".join(map(as_typed, ends)) for name, ends in result["ranges"].items()}
    charts = [
        TornadoChart(
            title=method_label(method, design),
            base=entry["n"],
            swings=[
                Swing(
                    f"{_FIELDS[bar['input']].label}, {spans[bar['input']]}",
                    *(_for_benefit(bar[end]["methods"][method]) for end in ("low", "high")),
                )
                for bar in bars
            ],
            colour=COLOURS[method],
            half=True,
            caption="Grey is the input's low value, and colour its high value.",
        )
        for method, entry in (base["methods"] if base else {}).items()
        if _for_benefit(entry)
    ]
    cells = [base, *(bar[end] for bar in bars for end in ("low", "high"))] if base else []
    rows = [
        [
            *(
                next(
                    (
                        [_label(name, design), _typed(value)]
                        for name, value in cell["inputs"].items()
                    ),
                    ["The design as it is", ""],
                )
            ),
            *(_marked(entry, count(entry["n"])) for entry in cell["methods"].values()),
        ]
        for cell in cells
    ]
    header = ["Input", "Value", *(method_label(method, design) for method in design["methods"])]
    sections = (
        [
            Section("", charts),
            Section("Every size", [Table("", header, rows, _harm_note(cells))], bool(charts)),
        ]
        if base
        else []
    )
    return _report(
        result,
        "Tornado chart",
        "How the size moves as each input moves alone",
        sections,
        _cells_data(cells, design),
    )


def _solution_card(method: str, entry: Json | None, design: Json) -> Card:
    title = method_label(method, design)
    if entry is None:
        return Card(method, title, "", None)
    found = entry if entry["inputs"] else entry["best"] or {"inputs": {}, "power": None}
    facts = [
        Fact(_label(name, design), str(rounded(value, 4)))
        for name, value in found["inputs"].items()
    ]
    if not entry["inputs"]:
        best = [Fact("Best power found", str(percent(found["power"]))), *facts]
        headline = "None is enough" if facts else "Does not apply"
        return Card(method, title, "", headline, facts=best if found["power"] else [])
    headline = " and ".join(str(rounded(value, 3)) for value in entry["inputs"].values())
    badge = "Already enough" if entry["status"] == "already_enough" else ""
    unit = design["time_unit"] if "follow_up" in entry["inputs"] else "hazard ratio"
    return Card(
        method,
        title,
        "",
        headline,
        unit,
        badge=badge,
        facts=[*facts, Fact("Power", str(percent(entry["power"])))],
    )


def solution_report(result: Json) -> Report:
    design = result["design"]
    cards = Cards(
        [
            _solution_card(method, result["methods"].get(method), design)
            for method in design["methods"]
        ],
        measure="Solution",
    )
    rows: list[list[Cell]] = [
        [
            *(method, entry["status"], name, raw(value), raw(entry["power"]), design["name"]),
            warnings_text(result, method),
        ]
        for method, entry in result["methods"].items()
        for name, value in (entry["inputs"] or {"": None}).items()
    ]
    data = Table(
        "Solutions", ["method", "status", "input", "value", "power", "name", "warnings"], rows
    )
    summary = (
        f"{UNKNOWN_LABELS[result['unknown']]}, for {design['n']:,} patients and"
        f" {test_summary(design)}"
    )
    return _report(result, "Solution", summary, [Section("", [cards])], data)
