"""Simulate a study's trials, and estimate everything in each."""

import math
from dataclasses import replace

import numpy as np

from composize.assumptions.scenario.model import scenario_of
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.kinds.study.inputs import Study
from composize.methods.rate_ratio import RateRatio
from composize.methods.registry import SCENARIO_METHODS
from composize.methods.scenario_method import BATCH
from composize.stats.jfm.fit import Fit, FitFailed, fit, treatment_terms, weibull_processes
from composize.stats.jfm.likelihood import ASSOCIATION, LOG_VARIANCE, JointModel
from composize.stats.jfm.weibull import WeibullProcess
from composize.stats.power import split_total
from composize.stats.scenario import Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, pooled
from composize.stats.winratio.inference import WinEstimate, estimate, stratified_estimate
from composize.stats.winratio.large_sample import twin_moments
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_pairs

# Each estimate with its standard error, both on the scale that its interval is built on.
Estimates = dict[str, tuple[float, float]]
WIN_RULES = ("lwr", "fwr", "nwr", "swr")
RATE_RATIOS = {name: m for name, m in SCENARIO_METHODS.items() if issubclass(m, RateRatio)}


def stratum_scenarios(study: Study) -> list[Scenario]:
    """One scenario for each value of the second covariate, before its hazard ratio."""
    base = scenario_of(study, study.baseline_family == "log_logistic")
    if not study.has_covariate:
        return [base]
    recurrence = base.recurrence._replace(
        median=study.stratum_median_recurrent or base.recurrence.median
    )
    death = base.death._replace(median=study.stratum_median_death or base.death.median)
    return [base, replace(base, recurrence=recurrence, death=death)]


def _together(strata: list[Trial]) -> Trial:
    return Trial(pooled([s.treated for s in strata]), pooled([s.control for s in strata]))


def _log_ratio(result: WinEstimate) -> tuple[float, float]:
    return (math.nan, math.nan) if math.isnan(result.z) else (result.log_ratio, result.log_ratio_se)


class StudySimulator:
    def __init__(self, study: Study) -> None:
        self._study, self._test = study, study.test
        self._rate_ratios = {name: method(study) for name, method in RATE_RATIOS.items()}
        multipliers = [(1.0, 1.0), (study.covariate_hr_recurrent or 1.0, 1.0)]
        self._strata = list(map(Simulator, stratum_scenarios(study), multipliers))

    def strata(self, number: int) -> list[Trial]:
        arms = split_total(self._study.n or 0, self._study.treated_share)
        stream, sizes = stream_for(self._study.seed, "study", number), [arms]
        if len(self._strata) == 2:
            second = Arms(*np.random.default_rng(stream).binomial(arms, 0.5).tolist())
            sizes = [Arms(arms.treated - second.treated, arms.control - second.control), second]
        return [
            s.trial(size, stream_for(stream, k))
            for k, (s, size) in enumerate(zip(self._strata, sizes, strict=True))
        ]

    def true_ratios(self, number: int) -> dict[str, list[float]]:
        """Each ratio's numerator and denominator, in two large batches of twins."""
        stream = stream_for(self._study.seed, "truth", number)
        strata = [
            [s.twins(BATCH // 2, stream_for(stream, k, half)) for half in (0, 1)]
            for k, s in enumerate(self._strata)
        ]
        halves, found = [_together(list(half)) for half in zip(*strata, strict=True)], {}
        for name in WIN_RULES:
            found[name] = twin_moments(halves, RULES[name], 0.5)[:2]
            if len(strata) == 2:
                within = [twin_moments(own, RULES[name], 0.5)[:2] for own in strata]
                found[f"{name}_stratified"] = np.mean(within, axis=0).tolist()
        everyone = _together(halves)
        weights = (self._study.treated_share, 1 - self._study.treated_share)
        for name, method in self._rate_ratios.items():
            found[name] = [math.exp(method.fit(everyone, weights)[0]), 1.0]
        return found

    def ratios(self, strata: list[Trial]) -> Estimates:
        everyone = _together(strata)
        found = {name: method.fit(everyone) for name, method in self._rate_ratios.items()}
        usable = [s for s in strata if s.treated.size and s.control.size]
        for name in WIN_RULES:
            found[name] = _log_ratio(estimate(count_pairs(everyone, RULES[name])))
            if len(strata) == 2 and usable:
                counts = [count_pairs(stratum, RULES[name]) for stratum in usable]
                found[f"{name}_stratified"] = _log_ratio(stratified_estimate(counts))
        return found

    def joint_frailty(self, strata: list[Trial]) -> tuple[Estimates, float]:
        """The estimates, and the chosen test's evidence. No estimates if the fit fails."""
        study, covariate = self._study, None
        if len(strata) == 2:
            sizes = [getattr(stratum, arm).size for arm in Trial._fields for stratum in strata]
            covariate = np.repeat([0.0, 1.0, 0.0, 1.0], sizes)
        everyone = _together(strata)
        seen = everyone.with_caps_hidden() if study.cap_is_hidden else everyone
        processes = weibull_processes(
            seen, study.timescale == "gap", covariate, bool(study.stratum_median_death)
        )
        model = JointModel(*processes)
        try:
            result = fit(model, study.frailty_association if study.fix_association else None)
        except FitFailed:
            return {}, math.nan
        found = _process_estimates(result, processes[0], model.recurrence_part, "recurrent")
        found |= _process_estimates(result, processes[1], model.death_part, "death")
        found |= _named(
            result, {"frailty_variance": LOG_VARIANCE, "frailty_association": ASSOCIATION}
        )
        # θ on its bound is an estimate of 0 with no interval, not a failure.
        found.setdefault("frailty_variance", (float(result.parameters[LOG_VARIANCE]), math.nan))
        return found, result.evidence(treatment_terms(model, study.tested), self._test)


def _named(result: Fit, places: dict[str, int]) -> Estimates:
    return {
        name: (float(result.parameters[k]), math.sqrt(result.covariance[k, k]))
        for name, k in places.items()
        if result.estimated[k]
    }


def _process_estimates(result: Fit, process: WeibullProcess, part: slice, name: str) -> Estimates:
    places = {f"log_hr_{name}": part.start, f"shape_{name}": part.stop - 1}
    if part.stop - part.start > 3:
        places[f"covariate_log_hr_{name}"] = part.start + 1
    found = _named(result, places)
    if result.estimated[part].all():
        found[f"median_{name}"] = process.log_median(
            result.parameters[part], result.covariance[part, part]
        )
    return found


def data_summary(strata: list[Trial]) -> Floats:
    """The shares who die and who have no event, and the mean and largest number of recurrences."""
    cohort = pooled(_together(strata))
    quiet = ~cohort.died & (cohort.counts == 0)
    return np.array([cohort.died.mean(), quiet.mean(), cohort.counts.mean(), cohort.counts.max()])
