"""The steps of an analysis. What it stores is aggregates only."""

from collections.abc import Iterator

from composize.datasets.names import has_word
from composize.stats.arrays import Ints
from composize.stats.curves import kaplan_meier, mean_recurrences, median_follow_up
from composize.stats.gumbel import NotEstimable, estimate_gumbel
from composize.stats.trial import Trial
from composize.stats.winratio.inference import PairCounts, net_scores
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_pairs
from composize.studies.analysis.dataset import Dataset
from composize.studies.analysis.inputs import Analysis
from composize.studies.analysis.joint_frailty import curve_times, joint_frailty_analysis
from composize.studies.analysis.suggestion import suggest, weibull_fit
from composize.studies.chunks import Json, Ledger, chunk, task_on_rows, together
from composize.studies.intransitivity import in_trial, recurrent_rankings
from composize.studies.shared_inputs import PER_YEAR
from composize.studies.sizing import warning
from composize.studies.win_summary import Scorer, summarise_wins, win_warnings

_LONGEST_PLAUSIBLE_YEARS = 40
# Signs of a cap: the recurrences that are missed after a first one, or after a later one; and
# the patients who stop at one, or at the same larger number.
_MISSED_SECONDS, _MISSED_LATER = 3, 8
_MANY_FIRSTS, _MANY_AT_MOST = 15, 4


@chunk
def data_summary(rows: bytes) -> Json:
    dataset = Dataset.unpacked(rows)
    time = curve_times(dataset)
    summary: Json = {"patients": dataset.cohort.size, "time": time}
    summary |= {name: dataset.facts[name] for name in ("notes", "reading")}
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

    def between(*groups: Ints) -> PairCounts:
        return count_pairs(Trial(*map(dataset.cohort.select, groups)), RULES[rule])

    summary = summarise_wins(
        Scorer(between, lambda group: net_scores(between(group, group).treated)),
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
        (death, event, kappa), free = estimate_gumbel(Dataset.unpacked(rows).trial().control)
    except NotEstimable as error:
        return {"error": str(error)}
    per_year = {"death_rate": death * year, "event_rate": event * year, "kappa": kappa}
    return per_year | {
        "kappa_unconstrained": free,
        "unit": "per year",
        "per_time_unit": {"death_rate": death, "event_rate": event},
    }


@chunk
def apparent_cap(rows: bytes) -> int | None:
    """The most recurrences that anyone has, if the file seems to have stopped recording there.

    At the trial's own rate, those who reach it would have had more in the time that they had left.
    Or follow-up always ends at a first recurrence.
    """
    cohort = Dataset.unpacked(rows).cohort
    if not (most := int(cohort.counts.max())):
        return None
    full = cohort.counts == most
    left = float((cohort.end[full] - cohort.times[cohort.first[1:][full] - 1]).sum())
    expected = left * len(cohort.times) / max(float(cohort.end.sum()) - left, 1e-300)
    if most == 1:
        return 1 if expected > _MISSED_SECONDS or full.sum() >= _MANY_FIRSTS else None
    return most if expected > _MISSED_LATER and full.sum() >= _MANY_AT_MOST else None


def _cap_warning(cap: int) -> Json:
    first = "first recurrence was" if cap == 1 else f"first {cap} recurrences were"
    message = (
        f"It looks as if only each patient's {first} recorded, since nobody has more. If so, set"
        f" cap to {cap}: a joint frailty fit, and a design from it, can be far off without it."
    )
    return warning(None, "cap_suspected", message)


def _fit_warnings(model: Json) -> Iterator[Json]:
    if not model["converged"]:
        yield warning("jfm", "fit_failed", model["error"])
    elif model["frailty_association"] is None:
        message = "These data do not identify α, the association with death."
        if (stopped := model["frailty_association_stopped_at"]) is not None:
            message += (
                f" The fit stopped at α = {stopped:.3g}, and its other estimates hold only with"
                " that value."
            )
        yield warning("jfm", "association_not_identified", f"{message} Consider holding it at 1.")


def _fit_models(inputs: Analysis, ledger: Ledger, result: Json) -> None:
    simple = weibull_fit(inputs, inputs.frailty_association)
    adjusted = bool(inputs.covariates or inputs.recurrent_covariates or inputs.death_covariates)
    chosen = simple.arguments["options"] | {"adjusted": adjusted}
    if inputs.baseline == "splines":
        chosen |= {"baseline": "splines", "knots": inputs.knots, "smoothing": inputs.smoothing}
    result["jfm"], _, data = ledger.need(
        [task_on_rows(joint_frailty_analysis, options=chosen), simple, task_on_rows(data_summary)]
    )
    result["warnings"] += _fit_warnings(result["jfm"])
    suggest(inputs, data["median_follow_up"], ledger, result)


def _unit_warnings(inputs: Analysis, longest: float) -> Iterator[Json]:
    named = [unit for unit in PER_YEAR if has_word(inputs.time or "", f"{unit}?")]
    if (years := longest / inputs.year) > _LONGEST_PLAUSIBLE_YEARS:
        doubt = f"Read as {inputs.time_unit}, follow-up runs to {years:,.0f} years."
    elif named and inputs.time_unit not in named:
        doubt = f"The time column is named in {named[0]}, and was read as {inputs.time_unit}."
    else:
        return
    yield warning(None, "time_unit", f"{doubt} Is the time unit right?")


def plan_analysis(inputs: Analysis, ledger: Ledger, result: Json) -> None:
    result.update(inputs=inputs.dump(), warnings=[])
    parts = (
        "reading",
        "data",
        "win_ratio",
        "jfm",
        "gumbel",
        "intransitivity",
        "suggested_design",
        "suggested_ranges",
        "suggestion_check",
    )
    result.update(dict.fromkeys(parts))

    def describe() -> None:
        result["data"] = data = dict(ledger.one(task_on_rows(data_summary)))
        result["warnings"] += [warning(None, "data_note", note) for note in data.pop("notes")]
        result["reading"] = data.pop("reading")
        result["warnings"] += _unit_warnings(inputs, data["time"][-1])

    def look_for_cap() -> None:
        if inputs.cap is None and (cap := ledger.one(task_on_rows(apparent_cap))):
            result["warnings"].append(_cap_warning(cap))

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
        if (kappa := gumbel["kappa_unconstrained"]) < 1:
            message = (
                f"The data give κ = {kappa:.3g}, and the Gumbel–Hougaard model allows none below 1."
                " So κ is set to 1, and the event rate is the one that goes with that."
            )
            result["warnings"].append(warning("gumbel", "kappa_below_one", message))

    steps = {
        "win_ratio": compare,
        "jfm": lambda: _fit_models(inputs, ledger, result),
        "gumbel": estimate_copula,
    }
    together(
        describe, look_for_cap, *(step for name, step in steps.items() if name in inputs.models)
    )
