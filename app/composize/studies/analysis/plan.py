"""The steps of an analysis. What it stores is aggregates only."""

from composize.stats.curves import kaplan_meier, mean_recurrences, median_follow_up
from composize.stats.gumbel import estimate_gumbel
from composize.stats.trial import Trial
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_pairs
from composize.studies.analysis.dataset import Dataset
from composize.studies.analysis.inputs import Analysis
from composize.studies.analysis.joint_frailty import curve_times, joint_frailty_analysis
from composize.studies.chunks import Json, Ledger, chunk, task_on_rows, together
from composize.studies.design.inputs import Design
from composize.studies.inputs import within_bounds
from composize.studies.intransitivity import in_trial, recurrent_rankings
from composize.studies.sizing import warning
from composize.studies.win_summary import summarise_wins, win_warnings

_ESTIMATED = ("hr_recurrent", "hr_death", "median_recurrent", "median_death")
_ESTIMATED_TOO = ("frailty_variance", "frailty_association", "shape_recurrent", "shape_death")
_LONGEST_PLAUSIBLE_YEARS = 40


@chunk
def data_summary(rows: bytes) -> Json:
    dataset = Dataset.unpacked(rows)
    time = curve_times(dataset)
    summary: Json = {"patients": dataset.cohort.size, "time": time, "notes": dataset.facts["notes"]}
    summary["median_follow_up"] = float(f"{median_follow_up(dataset.cohort):.3g}")
    for arm, cohort, label in zip(
        ("treated", "control"), dataset.trial(), dataset.facts["arm_labels"], strict=True
    ):
        summary[arm] = {
            "label": label,
            "patients": cohort.size,
            "deaths": cohort.died.sum(),
            "recurrences": len(cohort.times),
            "time_at_risk": cohort.end.sum(),
            "survival": kaplan_meier(cohort.end, cohort.died, time).round(5),
            "mean_recurrences": mean_recurrences(cohort, time).round(5),
        }
    return summary


@chunk
def win_ratio_analysis(rule: str, rows: bytes) -> Json:
    dataset = Dataset.unpacked(rows)
    summary = summarise_wins(
        lambda *groups: count_pairs(Trial(*map(dataset.cohort.select, groups)), RULES[rule]),
        dataset.strata,
        dataset.facts["strata_labels"],
        dataset.facts["treated"],
        ["Death", "First recurrence" if rule == "swr" else "Recurrences"],
    )
    on_death = summary["levels"][0]
    return summary | {"wins_on_death": on_death["wins"], "losses_on_death": on_death["losses"]}


@chunk
def trial_intransitivity(rows: bytes) -> Json | None:
    return in_trial(recurrent_rankings(Dataset.unpacked(rows).trial(), "lwr"))


@chunk
def gumbel_analysis(year: float, rows: bytes) -> Json:
    try:
        death, event, kappa = estimate_gumbel(Dataset.unpacked(rows).trial().control)
    except ValueError as error:
        return {"error": str(error)}
    per_year = {"death_rate": death * year, "event_rate": event * year, "kappa": kappa}
    return per_year | {
        "unit": "per year",
        "per_time_unit": {"death_rate": death, "event_rate": event},
    }


def _suggestion(inputs: Analysis, weibull: Json, follow_up: float) -> tuple[Json, Json]:
    """A design from the estimates, and their 95% intervals as ranges to explore."""

    def usable(name: str, value: float) -> float:
        return within_bounds(Design, name, float(f"{value:.4g}"))

    names = [name for name in (*_ESTIMATED, *_ESTIMATED_TOO) if weibull[name] is not None]
    design: Json = {"time_unit": inputs.time_unit, "timescale": inputs.timescale}
    design |= {name: usable(name, weibull[name]) for name in names}
    ranges = {
        name: [usable(name, end) for end in weibull[f"{name}_ci"]]
        for name in names
        if weibull[f"{name}_ci"]
    }
    return design | {"follow_up": follow_up, "follow_up_type": "fixed"}, ranges


def _fit_models(inputs: Analysis, ledger: Ledger, result: Json) -> None:
    """The suggested design uses the unadjusted Weibull fit, the model that designs assume."""
    common = {"timescale": inputs.timescale, "association": inputs.frailty_association}
    simple = common | {"baseline": "weibull", "adjusted": False}
    chosen = simple | {
        "adjusted": bool(
            inputs.covariates or inputs.recurrent_covariates or inputs.death_covariates
        )
    }
    if inputs.baseline == "splines":
        chosen |= {"baseline": "splines", "knots": inputs.knots, "smoothing": inputs.smoothing}
    model, weibull, data = ledger.need(
        [
            task_on_rows(joint_frailty_analysis, options=chosen),
            task_on_rows(joint_frailty_analysis, options=simple),
            task_on_rows(data_summary),
        ]
    )
    result["jfm"] = model
    if not model["converged"]:
        result["warnings"].append(warning("jfm", "fit_failed", model["error"]))
    elif model["frailty_association"] is None:
        message = (
            "These data do not identify α, the association with death. Consider holding it at 1."
        )
        result["warnings"].append(warning("jfm", "association_not_identified", message))
    if weibull["converged"]:
        suggestion = _suggestion(inputs, weibull, data["median_follow_up"])
        result["suggested_design"], result["suggested_ranges"] = suggestion


def plan_analysis(inputs: Analysis, ledger: Ledger, result: Json) -> None:
    result.update(inputs=inputs.dump(), warnings=[])
    parts = (
        "data",
        "win_ratio",
        "jfm",
        "gumbel",
        "intransitivity",
        "suggested_design",
        "suggested_ranges",
    )
    result.update(dict.fromkeys(parts))

    def describe() -> None:
        result["data"] = data = dict(ledger.one(task_on_rows(data_summary)))
        result["warnings"] += [warning(None, "data_note", note) for note in data.pop("notes")]
        if (years := data["time"][-1] / inputs.year) > _LONGEST_PLAUSIBLE_YEARS:
            message = (
                f"Read as {inputs.time_unit}, follow-up runs to {years:,.0f} years. "
                "Is the time unit right?"
            )
            result["warnings"].append(warning(None, "time_unit", message))

    def compare() -> None:
        rules = ("lwr", "fwr", "nwr", "swr")
        tasks = [task_on_rows(win_ratio_analysis, rule=rule) for rule in rules]
        *summaries, result["intransitivity"] = ledger.need(
            [*tasks, task_on_rows(trial_intransitivity)]
        )
        result["win_ratio"] = dict(zip(rules, summaries, strict=True))
        for rule, summary in result["win_ratio"].items():
            result["warnings"] += [
                w for w in win_warnings(rule, summary) if w not in result["warnings"]
            ]

    def estimate_copula() -> None:
        gumbel = ledger.one(task_on_rows(gumbel_analysis, year=inputs.year))
        if "error" in gumbel:
            result["warnings"].append(warning("gumbel", "not_estimable", gumbel["error"]))
            return
        result["gumbel"] = gumbel
        if gumbel["kappa"] < 1:
            message = (
                "κ is below 1, which the Gumbel–Hougaard model does not allow. Use 1 in a design."
            )
            result["warnings"].append(warning("gumbel", "kappa_below_one", message))

    steps = {
        "win_ratio": compare,
        "jfm": lambda: _fit_models(inputs, ledger, result),
        "gumbel": estimate_copula,
    }
    together(describe, *(step for name, step in steps.items() if name in inputs.models))
