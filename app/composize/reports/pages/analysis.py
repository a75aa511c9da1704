"""The report of a pilot trial's analysis."""

from collections.abc import Iterator

from composize.reports.charts.ranges import ForestPlot, Ratio
from composize.reports.charts.shapes import BLUE, PURPLE
from composize.reports.document import Block, Cell, Prose, Report, Section, Table
from composize.reports.formats import count, fixed, interval, p_value, percent, rounded
from composize.reports.pages.common import (
    GUIDE,
    OAKES,
    ORUE,
    inputs_table,
    intransitivity_section,
    reading_section,
    warnings_of,
)
from composize.reports.pages.population import ARMS, arm_curves
from composize.reports.pages.wins import (
    levels_counts,
    measures_table,
    strata_table,
    variants,
    win_tree,
)
from composize.studies.analysis.inputs import Analysis
from composize.studies.chunks import Json

_PROCESS = {"recurrent": "Recurrences", "death": "Death", "joint": "Both"}
_RULES = (
    "Each rule compares death first. SWR then takes the later first recurrence, and NWR the fewer "
    "recurrences. FWR and LWR break NWR's ties by the first and the last recurrence."
)


def _data_section(data: Json, model: Json | None, unit: str) -> Section:
    rows: list[list[Cell]] = [
        [
            f"{arm.capitalize()} ({data[arm]['label']})",
            *(
                count(data[arm][name])
                for name in ("patients", "deaths", "recurrences", "time_at_risk")
            ),
        ]
        for arm in ARMS
    ]
    header = ["Arm", "Patients", "Deaths", "Recurrences", f"Patient-{unit}"]
    table = Table(
        "",
        header,
        rows,
        f"Median follow-up is {rounded(data['median_follow_up'])} {unit}, by reverse Kaplan–Meier.",
    )
    fitted = model and model.get("curves")
    caption = (
        "Solid lines are nonparametric estimates, and dashed lines the joint frailty fit."
        if fitted
        else ""
    )
    return Section("The trial", [table, *arm_curves(data, unit, fitted, caption)])


def _win_sections(rules: Json) -> Iterator[Section]:
    summaries = {rule.upper(): summary for rule, summary in rules.items()}
    ratios = [
        Ratio(label, s["win_ratio"], s["ci"], BLUE) for label, s in variants(summaries) if s["ci"]
    ]
    blocks: list[Block] = [
        measures_table(summaries, _RULES),
        win_tree("Wins and losses under LWR", rules["lwr"], half=True),
    ]
    if ratios:
        blocks.append(
            ForestPlot(
                title="Win ratios", ratios=ratios, x_label="Above 1 favours treatment", half=True
            )
        )
    yield Section("Win ratios", blocks)
    yield Section(
        "Pairs in detail", [levels_counts(summaries), *strata_table(rules["lwr"])], folded=True
    )


def _parameters(model: Json, unit: str) -> Table:
    names = {
        "frailty_variance": "Frailty variance θ",
        "frailty_association": "Association with death α",
        "median_recurrent": f"Median time to recurrence ({unit})",
        "shape_recurrent": "Recurrence shape",
        "median_death": f"Median time to death ({unit})",
        "shape_death": "Death shape",
    }
    rows: list[list[Cell]] = [
        [label, rounded(model[name], 4), interval(model[f"{name}_ci"], rounded)]
        for name, label in names.items()
        if name in model
    ]
    note = f"The log-likelihood is {fixed(model['log_likelihood'])}."
    if (stopped := model.get("frailty_association_stopped_at")) is not None:
        note += f" α is not identified: these estimates go with α = {rounded(stopped)}."
    if model["baseline"] == "weibull":
        note += (
            " Medians are for a control patient of frailty 1, with any covariates at 0 or their"
            " first category."
        )
    else:
        note += f" The fit has {fixed(model['effective_parameters'], 1)} effective parameters."
    return Table("Other parameters", ["", "Estimate", "95% interval"], rows, note)


def _model_section(model: Json, unit: str) -> Section:
    terms = model["coefficients"]
    rows: list[list[Cell]] = [
        [
            _PROCESS[t["process"]],
            t["term"],
            fixed(t["hr"]),
            fixed(t["se"], 3),
            interval(t["ci"]),
            p_value(t["p"]),
            fixed(t["robust_se"], 3),
            interval(t["robust_ci"]),
            p_value(t["robust_p"]),
        ]
        for t in terms
    ]
    header = [
        "Hazard",
        "Term",
        "Hazard ratio",
        "SE of log",
        "95% interval",
        "p",
        "Robust SE",
        "Robust interval",
        "Robust p",
    ]
    tests: list[list[Cell]] = [
        [
            t["factor"],
            _PROCESS[t["process"]],
            count(t["df"]),
            fixed(t["statistic"]),
            p_value(t["p"]),
            fixed(t["robust_statistic"]),
            p_value(t["robust_p"]),
        ]
        for t in model["tests"]
    ]
    ratios = [
        Ratio(f"{_PROCESS[t['process']]} · {t['term']}", t["hr"], t["ci"], PURPLE) for t in terms
    ]
    baseline = "Weibull" if model["baseline"] == "weibull" else "Spline"
    return Section(
        "Joint frailty model",
        [
            Table(
                "",
                header,
                rows,
                f"{baseline} baselines, on {model['timescale']} time. Hazard ratios compare"
                " patients of equal frailty.",
                words=2,
            ),
            ForestPlot(
                title="Hazard ratios", ratios=ratios, x_label="Below 1 is a lower hazard", half=True
            ),
            _parameters(model, unit),
            Table(
                "Wald tests",
                ["Factor", "Hazard", "df", "χ²", "p", "Robust χ²", "Robust p"],
                tests,
                words=2,
            ),
            Prose("", GUIDE),
        ],
    )


def _gumbel_section(gumbel: Json, unit: str) -> Section:
    rows: list[list[Cell]] = [
        [label, rounded(gumbel[name], 4), rounded(gumbel["per_time_unit"][name], 4)]
        for name, label in (("death_rate", "Death rate λ_D"), ("event_rate", "Event rate λ_H"))
    ]
    rows.append(["Dependence κ", *[rounded(gumbel["kappa"], 4)] * 2])
    table = Table(
        "",
        ["", "Per year", f"Per {unit[:-1]}"],
        rows,
        "From the control arm. These are the inputs of Mao's formula.",
    )
    return Section("Gumbel–Hougaard parameters", [table], folded=True)


def _suggestion_section(check: Json, offered: bool, unit: str) -> Section:
    by, sides = f"{rounded(check['time'])} {unit}", (check["pilot"], check["design"])
    rows: list[list[Cell]] = [
        [f"{label}, {arm}", *(write(side[arm][name]) for side in sides)]
        for name, label, write in (
            ("survival", f"Alive at {by}", percent),
            ("deaths", "Seen to die", percent),
            ("recurrences", f"Recurrences per patient by {by}", fixed),
        )
        for arm in ARMS
    ]
    rows.append(["LWR win ratio, unstratified", *(fixed(side["win_ratio"]) for side in sides)])
    median = check["follow_up_from"] == "median"
    why = "the pilot's median" if median else "chosen to match the pilot's share of control deaths"
    note = (
        f"The design follows everyone for {by}, {why}. Its recurrences and win"
        " ratio are simulated. The pilot's survival and recurrences allow for censoring."
    )
    title = "The suggested design" if offered else "The design that is not suggested"
    return Section(f"{title}, beside the pilot", [Table("", ["", "Pilot", "Design"], rows, note)])


def analysis_report(result: Json) -> Report:
    inputs, data, model = result["inputs"], result["data"], result["jfm"]
    unit, sections = inputs["time_unit"], []
    if data:
        sections += [_data_section(data, model, unit), *reading_section(result)]
    if result["win_ratio"]:
        sections += _win_sections(result["win_ratio"])
    if model and model["converged"]:
        sections.append(_model_section(model, unit))
    if check := result.get("suggestion_check"):
        sections.append(_suggestion_section(check, bool(result["suggested_design"]), unit))
    if result["gumbel"]:
        sections.append(_gumbel_section(result["gumbel"], unit))
    return Report(
        inputs["name"] or "Pilot analysis",
        "This page holds aggregates only. Patient rows are deleted when the analysis ends.",
        [*sections, *intransitivity_section(result["intransitivity"])],
        [inputs_table(Analysis, inputs, title="Columns and options")],
        warnings_of(result),
        references=[ORUE, OAKES],
    )
