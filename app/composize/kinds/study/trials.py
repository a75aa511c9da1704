"""Simulate the trials of a simulation study, and run every estimator on each."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from composize.assumptions.scenario.model import events_per_patient, scenario_of
from composize.kernels.streams import stream_for
from composize.kinds.study.inputs import Study
from composize.methods.base.scenario import ScenarioMethod
from composize.methods.catalogue.joint_frailty.numerics import JointFrailty
from composize.methods.twins import BATCH
from composize.stats.estimators.estimator import Estimator
from composize.stats.jfm.fit import Fit, FitFailed, treatment_terms
from composize.stats.jfm.likelihood import ASSOCIATION, LOG_VARIANCE
from composize.stats.jfm.weibull import WeibullProcess
from composize.stats.power import split_total
from composize.stats.scenario import Scenario
from composize.stats.simulate import Simulator
from composize.stats.stratified import StratifiedSimulator
from composize.stats.trial import merged
from composize.stats.trial_record import TrialRecord


class WithError(NamedTuple):
    """An estimate and its standard error, on its Wald interval's scale: the log, for a ratio."""

    value: float
    se: float


Estimates = dict[str, WithError]


class StudiedRatio(NamedTuple):
    """A treatment ratio's estimator that a simulation study assesses, with its label and method."""

    method: ScenarioMethod
    label: str
    estimator: Estimator
    within_strata: bool = False


class DataSummary(NamedTuple):
    """The deaths and recurrences in one simulated trial, in brief."""

    deaths: float  # the share of patients who die
    no_event: float  # the share who neither die nor recur
    recurrences_per_patient: float
    most_recurrences: float  # in any one patient


def studied_ratios(study: Study) -> dict[str, StudiedRatio]:
    """Return the estimators of treatment ratios that a simulation study assesses, by name.

    If the study has a second covariate, those of some methods also come stratified by it.
    """
    rows = {}
    for method in study.offered:
        for name, estimator in method.study_estimators.items():
            label = method.words.study_label(name)
            rows[name] = StudiedRatio(method, label, estimator)
            if method.study_stratifies and study.has_covariate:
                stratified = StudiedRatio(method, f"{label}, stratified", estimator, True)
                rows[f"{name}_stratified"] = stratified
    return rows


def stratum_scenarios(study: Study) -> list[Scenario]:
    """Return the model of the patients in each stratum of a simulation study's binary covariate.

    Without that covariate there is one model. Each has its stratum's medians, but not yet the
    covariate's hazard ratio.
    """
    base = scenario_of(study, study.baseline_family == "log_logistic")
    if not study.has_covariate:
        return [base]
    recurrence = base.recurrence._replace(
        median=study.stratum_median_recurrent or base.recurrence.median
    )
    death = base.death._replace(median=study.stratum_median_death or base.death.median)
    return [base, replace(base, recurrence=recurrence, death=death)]


def busiest_events(study: Study) -> float:
    """Return the events per patient in the stratum of a simulation study that has the most.

    The study's cost is estimated from this. It is infinite if there are too many events to
    simulate.
    """
    scenarios = stratum_scenarios(study)
    if study.has_covariate:
        # The count is of the busier arm, so the covariate's effect can ride on the treated one.
        second = scenarios[1]
        hazard_ratio = max(second.hr_recurrent, 1) * (study.covariate_hr_recurrent or 1.0)
        scenarios.append(replace(second, hr_recurrent=hazard_ratio))
    return max(events_per_patient(scenario) for scenario in scenarios)


class StudySimulator:
    """Simulates a simulation study's trials, and runs the joint frailty fit and each estimator."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.ratios = studied_ratios(study)
        # Of the hazards of recurrence and of death, in each stratum.
        multipliers = [(1.0, 1.0), (study.covariate_hr_recurrent or 1.0, 1.0)]
        simulators = list(map(Simulator, stratum_scenarios(study), multipliers))
        self._simulator = StratifiedSimulator(simulators, shares=[1.0] * len(simulators))
        self._joint_frailty = replace(
            JointFrailty(study).estimator,
            association=study.frailty_association if study.fix_association else None,
            covariates_act_on_death=bool(study.stratum_median_death),
        )

    def trial(self, number: int) -> TrialRecord:
        study = self._study
        arms = split_total(study.n or 0, study.treated_share)
        return self._simulator.record(arms, stream_for(study.seed, "study", number))

    def true_ratio_parts(self, number: int) -> dict[str, list[float]]:
        """Return the numerator and denominator of each true ratio in a simulation study, by name.

        They are estimated from two large batches of twins (patients simulated under both arms).
        """
        study = self._study
        stream = stream_for(study.seed, "truth", number)
        by_stratum = self._simulator.twin_batches(BATCH // 2, stream, batches=2)
        together = [merged(batch) for batch in zip(*by_stratum, strict=True)]
        weights = (study.treated_share, 1 - study.treated_share)
        parts = {}
        for name, row in self.ratios.items():
            if row.within_strata:
                within = [row.estimator.ratio_parts(batches, weights) for batches in by_stratum]
                parts[name] = np.mean(within, axis=0).tolist()  # the strata are equally likely
            else:
                parts[name] = row.estimator.ratio_parts(together, weights)
        return parts

    def log_ratios(self, record: TrialRecord) -> Estimates:
        """Return every estimator's log ratio and standard error in one simulated trial, by name.

        None of them adjusts for the study's covariate, though the stratified ones use it as strata.
        """
        unadjusted = record.unadjusted()
        stratified = replace(record, covariates=None)
        estimates = {}
        for name, row in self.ratios.items():
            estimate = row.estimator.estimate(stratified if row.within_strata else unadjusted)
            estimates[name] = WithError(estimate.log_ratio, estimate.se)
        return estimates

    def joint_frailty(self, record: TrialRecord) -> tuple[Estimates, float]:
        """Fit the joint frailty model to one trial. Return its parameters, and its test's z.

        If the fit fails there are no parameters, and the z is NaN.
        """
        try:
            fit = self._joint_frailty.fit(record)
        except FitFailed:
            return {}, math.nan
        model = fit.model
        estimates = _process_estimates(fit, model.recurrence, model.recurrence_part, "recurrent")
        estimates |= _process_estimates(fit, model.death, model.death_part, "death")
        frailty = {"frailty_variance": LOG_VARIANCE, "frailty_association": ASSOCIATION}
        estimates |= _named(fit, frailty)
        # θ on its bound is an estimate of 0 with no interval, not a failure.
        on_bound = WithError(float(fit.parameters[LOG_VARIANCE]), math.nan)
        estimates.setdefault("frailty_variance", on_bound)
        return estimates, fit.z(treatment_terms(model, self._study.tested), self._study.test)


def _named(fit: Fit, places: dict[str, int]) -> Estimates:
    """Return a joint frailty fit's estimates and standard errors by name, given their indices.

    Parameters that the fit did not estimate are left out.
    """
    return {
        name: WithError(float(fit.parameters[k]), math.sqrt(fit.covariance[k, k]))
        for name, k in places.items()
        if fit.estimated[k]
    }


def _process_estimates(fit: Fit, process: WeibullProcess, part: slice, outcome: str) -> Estimates:
    """Return one outcome's log hazard ratios, log shape and log median in a joint frailty fit."""
    # A process's parameters are the treatment's effect, any covariate's, the level and the shape.
    places = {f"log_hr_{outcome}": part.start, f"shape_{outcome}": part.stop - 1}
    if part.stop - part.start > 3:
        places[f"covariate_log_hr_{outcome}"] = part.start + 1
    estimates = _named(fit, places)
    if fit.estimated[part].all():
        log_median = process.log_median(fit.parameters[part], fit.covariance[part, part])
        estimates[f"median_{outcome}"] = WithError(*log_median)
    return estimates


def data_summary(record: TrialRecord) -> DataSummary:
    cohort = record.cohort
    has_no_event = ~cohort.died & (cohort.counts == 0)
    return DataSummary(
        deaths=cohort.died.mean(),
        no_event=has_no_event.mean(),
        recurrences_per_patient=cohort.counts.mean(),
        most_recurrences=cohort.counts.max(),
    )
