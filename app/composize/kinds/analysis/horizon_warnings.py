"""Warn where a real trial's estimates at a horizon are absent, rough or flattered by deaths."""

from collections.abc import Iterator, Mapping

from composize.formats import interval, listed, rounded, time_span
from composize.kinds.analysis.horizon_results import AtHorizon
from composize.methods.registry import HorizonAnalysis
from composize.plans.results import JobWarning, warning
from composize.stats.curves import risk_by
from composize.stats.horizon import FEWEST_AT_RISK
from composize.stats.trial import Trial
from composize.stats.trial_record import TrialRecord

Analyses = Mapping[str, HorizonAnalysis]
_NOTABLY_SHORTER = 0.99  # the treated arm's mean time alive, as a multiple of the controls'


def _arms_not_followed(estimates: AtHorizon, record: TrialRecord) -> list[str]:
    """Name the arms whose longest follow-up is censored before the horizon."""
    return [
        name
        for name, arm in zip(Trial._fields, record.arms, strict=True)
        if not estimates.at_risk.arms[name] and risk_by(arm, estimates.horizon) < 1
    ]


def _few_at_risk(estimates: AtHorizon) -> Iterator[JobWarning]:
    at_risk = estimates.at_risk
    if min(at_risk.treated, at_risk.control) < FEWEST_AT_RISK:
        message = (
            f"The patients who are followed to the horizon number {at_risk.treated:,} in the"
            f" treated arm and {at_risk.control:,} in the control arm. With fewer than"
            f" {FEWEST_AT_RISK} in an arm, the intervals there can be too narrow and the p-values"
            " too small. An earlier horizon is safer."
        )
        yield warning(None, "few_at_horizon", message)


def _absent(estimates: AtHorizon, analyses: Analyses, record: TrialRecord) -> Iterator[JobWarning]:
    """Warn of the ratios that do not exist although both arms are followed to the horizon."""
    anyone_died = any(arm.died.any() for arm in record.arms)
    if not (anyone_died or any(len(arm.times) for arm in record.arms)):
        message = "Nobody has an event by the horizon, so there is nothing to compare there."
        yield warning(None, "no_events_by_horizon", message)
        return
    absent = []
    for name, analysis in analyses.items():
        has_events = anyone_died or "recurrent" in analysis.estimator.outcomes
        if has_events and getattr(estimates, name) is None:
            absent.append(f"“{analysis.label}”")
    if absent:
        message = (
            f"There is no estimate at the horizon for {listed(absent)}. By then an arm has no such"
            " events or wins no pairs, or its patients do not differ."
        )
        yield warning(None, "no_events_by_horizon", message)


def _earlier_deaths(estimates: AtHorizon, analyses: Analyses, unit: str) -> Iterator[JobWarning]:
    """Warn if a count or a rate favours a treated arm whose patients lived less long."""
    survival = estimates.restricted_mean_survival
    if not (survival and survival.difference and survival.ratio < _NOTABLY_SHORTER):
        return
    of_counts = (name for name, each in analyses.items() if not each.estimator.benefit_is_above_one)
    ratios = filter(None, (getattr(estimates, name) for name in of_counts))
    if any(found.ratio < 1 for found in ratios):
        difference = survival.difference
        message = (
            "Up to the horizon, treated patients lived less long than controls: the difference in"
            f" mean time alive is {rounded(difference.estimate)} {unit} (95% interval"
            f" {interval(difference.ci, rounded)}). The dead have no more recurrences, so a lower"
            " mean count or while-alive rate may owe something to earlier deaths."
        )
        yield warning(None, "deaths_hide_recurrences", message)


def horizon_warnings(
    estimates: AtHorizon, analyses: Analyses, record: TrialRecord, unit: str
) -> Iterator[JobWarning]:
    """Yield the warnings about an upload's estimates at a horizon, whose time is in `unit`."""
    not_followed = _arms_not_followed(estimates, record)
    if not_followed:
        nobody = "Nobody" if len(not_followed) > 1 else f"No {not_followed[0]} patient"
        message = (
            f"{nobody} is followed for {time_span(estimates.horizon, unit)}, so there is no mean"
            " count, while-alive rate, win ratio or mean survival at that horizon. Choose an"
            " earlier one. The other analyses use all the follow-up that there is before it."
        )
        yield warning(None, "horizon_not_reached", message)
        return
    yield from _few_at_risk(estimates)
    yield from _absent(estimates, analyses, record)
    yield from _earlier_deaths(estimates, analyses, unit)
