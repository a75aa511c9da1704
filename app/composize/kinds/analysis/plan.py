"""The steps of an analysis. What it stores is aggregates only."""

from collections.abc import Iterator
from typing import NamedTuple

from composize.assumptions.trial import PER_YEAR
from composize.datasets.names import has_word
from composize.formats import to_digits
from composize.kernels.arrays import Ints
from composize.kinds.analysis import results
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.analysis.joint_frailty import curve_times, joint_frailty_analysis
from composize.kinds.analysis.results import AnalysisResult, FailedFit, GumbelFit, JointFrailtyFit
from composize.kinds.analysis.suggestion import Suggestion, suggest, weibull_fit
from composize.kinds.observed.win_summary import Scorer, summarise_wins, win_warnings
from composize.methods.intransitivity import Intransitivity, in_trial, recurrent_rankings
from composize.plans.chunks import Ledger, chunk, if_ready, task_on_rows
from composize.plans.results import JobWarning, warning
from composize.stats.curves import kaplan_meier, mean_recurrences, median_follow_up
from composize.stats.gumbel import NotEstimable, estimate_gumbel
from composize.stats.trial import Trial
from composize.stats.winratio.inference import PairCounts, net_scores
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_pairs

_RULES = ("lwr", "fwr", "nwr", "swr")
_LONGEST_PLAUSIBLE_YEARS = 40
# Signs of a cap: the recurrences that are missed after a first one, or after a later one; and
# the patients who stop at one, or at the same larger number.
_MISSED_SECONDS, _MISSED_LATER = 3, 8
_MANY_FIRSTS, _MANY_AT_MOST = 15, 4


class _Described(NamedTuple):
    data: results.TrialData
    reading: dict[str, str]
    notes: list[str]


@chunk
def data_summary(rows: bytes) -> _Described:
    dataset = Dataset.unpacked(rows)
    time, facts = curve_times(dataset), dataset.facts
    arms = {}
    for arm, cohort, label in zip(Trial._fields, dataset.trial(), facts["arm_labels"], strict=True):
        arms[arm] = results.ArmData(
            label=label,
            patients=cohort.size,
            deaths=cohort.died.sum(),
            recurrences=len(cohort.times),
            time_at_risk=cohort.end.sum(),
            survival=kaplan_meier(cohort.end, cohort.died, time).round(5),
            mean_recurrences=mean_recurrences(cohort, time).round(5),
        )
    size, median = dataset.cohort.size, to_digits(median_follow_up(dataset.cohort), 3)
    data = results.TrialData(patients=size, time=time, median_follow_up=median, **arms)
    return _Described(data, facts["reading"], facts["notes"])


@chunk
def win_ratio_analysis(rule: str, rows: bytes) -> results.RuleWins:
    dataset = Dataset.unpacked(rows)

    def between(*groups: Ints) -> PairCounts:
        return count_pairs(Trial(*map(dataset.cohort.select, groups)), RULES[rule])

    score = Scorer(between, lambda group: net_scores(between(group, group).treated))
    levels = [{"name": "Death"}, {"name": "First recurrence" if rule == "swr" else "Recurrences"}]
    labels, treated = dataset.facts["strata_labels"], dataset.facts["treated"]
    summary = summarise_wins(score, dataset.strata, labels, treated, levels)
    wins, losses = summary.levels[0].wins, summary.levels[0].losses
    return results.RuleWins(**summary.given(), wins_on_death=wins, losses_on_death=losses)


@chunk
def trial_intransitivity(rows: bytes) -> Intransitivity | None:
    return in_trial(recurrent_rankings(Dataset.unpacked(rows).trial(), "lwr"))


@chunk
def gumbel_analysis(year: float, rows: bytes) -> GumbelFit | str:
    """Or why there is none."""
    try:
        (death, event, kappa), free = estimate_gumbel(Dataset.unpacked(rows).trial().control)
    except NotEstimable as error:
        return str(error)
    return GumbelFit(
        death_rate=death * year,
        event_rate=event * year,
        kappa=kappa,
        kappa_unconstrained=free,
        unit="per year",
        per_time_unit=results.GumbelRates(death_rate=death, event_rate=event),
    )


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


def _cap_warning(cap: int) -> JobWarning:
    first = "first recurrence was" if cap == 1 else f"first {cap} recurrences were"
    message = (
        f"It looks as if only each patient's {first} recorded, since nobody has more. If so, set"
        f" cap to {cap}: a joint frailty fit, and a design from it, can be far off without it."
    )
    return warning(None, "cap_suspected", message)


def _fit_warnings(model: JointFrailtyFit | FailedFit) -> Iterator[JobWarning]:
    if isinstance(model, FailedFit):
        yield warning("jfm", "fit_failed", model.error)
    elif model.frailty_association is None:
        message = "These data do not identify α, the association with death."
        if (stopped := model.frailty_association_stopped_at) is not None:
            message += (
                f" The fit stopped at α = {stopped:.3g}, and its other estimates hold only with"
                " that value."
            )
        yield warning("jfm", "association_not_identified", f"{message} Consider holding it at 1.")


def _gumbel_warnings(gumbel: GumbelFit | str) -> Iterator[JobWarning]:
    if isinstance(gumbel, str):
        yield warning("gumbel", "not_estimable", gumbel)
    elif (kappa := gumbel.kappa_unconstrained) is not None and kappa < 1:
        message = (
            f"The data give κ = {kappa:.3g}, and the Gumbel–Hougaard model allows none below 1."
            " So κ is set to 1, and the event rate is the one that goes with that."
        )
        yield warning("gumbel", "kappa_below_one", message)


def _fit_model(inputs: Analysis, ledger: Ledger) -> JointFrailtyFit | FailedFit:
    """The simple fit is asked for too, since a suggestion will need it."""
    simple = weibull_fit(inputs, inputs.frailty_association)
    adjusted = bool(inputs.covariates or inputs.recurrent_covariates or inputs.death_covariates)
    chosen = simple.arguments["options"] | {"adjusted": adjusted}
    if inputs.baseline == "splines":
        chosen |= {"baseline": "splines", "knots": inputs.knots, "smoothing": inputs.smoothing}
    return ledger.need([task_on_rows(joint_frailty_analysis, options=chosen), simple])[0]


def _unit_warnings(inputs: Analysis, longest: float) -> Iterator[JobWarning]:
    named = [unit for unit in PER_YEAR if has_word(inputs.time or "", f"{unit}?")]
    if (years := longest / inputs.year) > _LONGEST_PLAUSIBLE_YEARS:
        doubt = f"Read as {inputs.time_unit}, follow-up runs to {years:,.0f} years."
    elif named and inputs.time_unit not in named:
        doubt = f"The time column is named in {named[0]}, and was read as {inputs.time_unit}."
    else:
        return
    yield warning(None, "time_unit", f"{doubt} Is the time unit right?")


def plan_analysis(inputs: Analysis, ledger: Ledger) -> AnalysisResult:
    notes: list[JobWarning] = []
    wins, triplets, model, gumbel, suggestion = None, None, None, None, Suggestion()
    if described := ledger.so_far(task_on_rows(data_summary)):
        notes += [warning(None, "data_note", note) for note in described.notes]
        notes += _unit_warnings(inputs, described.data.time[-1])
    if inputs.cap is None and (cap := ledger.so_far(task_on_rows(apparent_cap))):
        notes.append(_cap_warning(cap))
    if "win_ratio" in inputs.models:
        tasks = [task_on_rows(win_ratio_analysis, rule=rule) for rule in _RULES]
        wins = dict(zip(_RULES, if_ready(ledger.need, tasks) or (), strict=False))
        triplets = ledger.so_far(task_on_rows(trial_intransitivity))
        notes += dict.fromkeys(note for rule in wins for note in win_warnings(rule, wins[rule]))
    if "jfm" in inputs.models and (model := if_ready(_fit_model, inputs, ledger)) and described:
        follow_up = described.data.median_follow_up
        suggestion = if_ready(suggest, inputs, follow_up, ledger) or suggestion
        notes += [*_fit_warnings(model), *suggestion.warnings]
    if "gumbel" in inputs.models:
        gumbel = ledger.so_far(task_on_rows(gumbel_analysis, year=inputs.year))
        notes += _gumbel_warnings(gumbel) if gumbel else ()
    return AnalysisResult(
        inputs=inputs,
        reading=described and described.reading,
        data=described and described.data,
        win_ratio=wins or None,
        jfm=model,
        gumbel=gumbel if isinstance(gumbel, GumbelFit) else None,
        intransitivity=triplets,
        suggested_design=suggestion.design,
        suggested_ranges=suggestion.ranges,
        suggestion_check=suggestion.check,
        warnings=notes,
    )
