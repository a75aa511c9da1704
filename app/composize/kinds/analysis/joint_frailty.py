"""Fit the joint frailty model to a real trial, and report it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.results import (
    Coefficient,
    FactorTest,
    FailedFit,
    FittedCurves,
    JointFrailtyFit,
    WaldTest,
)
from composize.kinds.observed.win_summary import above_zero, ratio_interval, two_sided_p
from composize.plans.chunks import chunk
from composize.plans.records import Json
from composize.plans.results import Curves
from composize.stats.curves import fitted_curves
from composize.stats.jfm.exposure import Covariates, Exposure, death_exposure, recurrence_exposure
from composize.stats.jfm.fit import Fit, FitFailed, fit, treatment_terms
from composize.stats.jfm.likelihood import ASSOCIATION, LOG_VARIANCE, JointModel
from composize.stats.jfm.smoothing import fit_smoothed
from composize.stats.jfm.splines import SplineProcess
from composize.stats.jfm.weibull import WeibullProcess
from composize.stats.monte_carlo import Z_95

PROCESSES = ("recurrent", "death")
CURVE_POINTS = 121
# A standard error this large, for a covariate scaled to unit spread, means that the estimate ran
# off to infinity because some group has no events.
_RUNAWAY_SE = 50


class _Terms(NamedTuple):
    """One hazard's covariates, treatment first. The others are centred and scaled for the fit."""

    factors: list[str]
    names: list[str]
    centres: Floats
    scales: Floats
    covariates: Covariates


def curve_times(dataset: Dataset) -> Floats:
    """An even grid, so that a stored curve holds no patient's own time."""
    longest = float(dataset.cohort.end.max())
    step = 10.0 ** (math.floor(math.log10(longest)) - 1)
    return np.linspace(0, math.floor(longest / step) * step, CURVE_POINTS)


def _terms(dataset: Dataset, process: str, adjusted: bool) -> _Terms:
    listed = [("Treatment", "Treatment", True)] + [
        (factor["name"], term, adjusted and factor[process])
        for factor in dataset.facts["factors"]
        for term in factor["terms"]
    ]
    values = dataset.covariates.values[[used for _, _, used in listed]]
    factors, names, _ = map(list, zip(*(row for row in listed if row[2]), strict=True))
    centres, scales = values.mean(axis=1), values.std(axis=1)
    centres[0], scales[0] = 0, 1
    if not scales.all():
        raise FitFailed(
            f"The covariate {names[scales.argmin()]} is the same for everyone. Remove it."
        )
    scaled = (values - centres[:, None]) / scales[:, None]
    if np.linalg.matrix_rank(np.cov(scaled).reshape(len(names), -1), tol=1e-10) < len(names):
        raise FitFailed("Some covariates repeat each other, or the treatment. Remove one of them.")
    return _Terms(factors, names, centres, scales, dataset.covariates._replace(values=scaled))


def _exposures(dataset: Dataset, terms: list[_Terms], gap_time: bool) -> tuple[Exposure, Exposure]:
    cohort = dataset.cohort
    if not len(cohort.times) or not cohort.died.any():
        absent = "deaths" if len(cohort.times) else "recurrences"
        raise FitFailed(
            f"There are no {absent}, so there is no joint model to fit. Check the status codes."
        )
    everything = np.r_[cohort.times, cohort.end]
    shortest = float(everything[everything > 0].min()) / 2
    had_event = cohort.died | (cohort.counts > 0)
    end = np.where(had_event, np.maximum(cohort.end, shortest), cohort.end)
    cohort = cohort._replace(end=end, times=np.maximum(cohort.times, shortest))
    return (
        recurrence_exposure(cohort, terms[0].covariates, gap_time, shortest),
        death_exposure(cohort, terms[1].covariates),
    )


def _coefficients(
    result: Fit, robust: Floats, terms: _Terms, start: int, process: str
) -> list[Coefficient]:
    rows = []
    for k, (name, scale) in enumerate(zip(terms.names, terms.scales, strict=True), start):
        se, robust_se = (math.sqrt(matrix[k, k]) / scale for matrix in (result.covariance, robust))
        if not 0 < se * scale < _RUNAWAY_SE:
            raise FitFailed(
                f"The effect of {name} on the {process} hazard has no finite estimate, because "
                "some group has no such events. Merge categories, remove the term from that "
                "hazard, or use the win ratio."
            )
        beta = float(result.parameters[k] / scale)
        row = {"process": process, "term": name, "log_hr": beta, "hr": math.exp(min(beta, 700))}
        for prefix, error in (("", se), ("robust_", robust_se)):
            row |= {f"{prefix}se": error, f"{prefix}ci": ratio_interval(beta, error)}
            row[f"{prefix}p"] = two_sided_p(beta / error) if error else None
        rows.append(Coefficient(**row))
    return rows


def _wald(result: Fit, robust: Floats, tested: list[int]) -> WaldTest:
    test: Json = {"df": len(tested)}
    for prefix, covariance in (("", result.covariance), ("robust_", robust)):
        statistic = result.wald(tested, covariance)
        test[f"{prefix}statistic"] = statistic
        test[f"{prefix}p"] = above_zero(special.chdtrc(len(tested), statistic))
    return WaldTest(**test)


def _factor_tests(result: Fit, robust: Floats, terms: list[_Terms]) -> list[FactorTest]:
    starts, tests = treatment_terms(result.model, "joint"), []
    for factor in dict.fromkeys(terms[0].factors + terms[1].factors):
        places = {
            process: [start + k for k, name in enumerate(own.factors) if name == factor]
            for process, own, start in zip(PROCESSES, terms, starts, strict=True)
        }
        if all(places.values()):
            places["joint"] = places["recurrent"] + places["death"]
        tests += [
            FactorTest(factor=factor, process=process, **_wald(result, robust, tested).given())
            for process, tested in places.items()
            if tested
        ]
    return tests


def _frailty(result: Fit, robust: Floats, held: bool) -> Json:
    variance, association = result.frailty_variance, float(result.parameters[ASSOCIATION])
    known = held or result.estimated[ASSOCIATION]
    summary: Json = {
        "frailty_variance": variance,
        "frailty_association": association if known else None,
        # The other estimates go with this value, whether or not it is worth reporting.
        "frailty_association_stopped_at": association if variance and not known else None,
    }
    for name, k in (("frailty_variance", LOG_VARIANCE), ("frailty_association", ASSOCIATION)):
        summary |= dict.fromkeys((f"se_{name}", f"robust_se_{name}", f"{name}_ci"))
        if result.estimated[k]:
            se, slope = math.sqrt(result.covariance[k, k]), variance if k == LOG_VARIANCE else 1
            summary[f"se_{name}"] = slope * se
            summary[f"robust_se_{name}"] = slope * math.sqrt(robust[k, k])
            summary[f"{name}_ci"] = (
                ratio_interval(math.log(variance), se)
                if k == LOG_VARIANCE
                else [association - Z_95 * se, association + Z_95 * se]
            )
    return summary


def _weibull_baseline(
    result: Fit, process: WeibullProcess, part: slice, terms: _Terms, name: str
) -> Json:
    """For a control patient of frailty 1 whose other covariates are all 0."""
    parameters, covariance = result.parameters[part], result.covariance[part, part]
    log_median, se = process.log_median(parameters, covariance, -terms.centres / terms.scales)
    shape = math.exp(parameters[-1])
    return {
        f"median_{name}": math.exp(min(log_median, 700)),
        f"median_{name}_ci": ratio_interval(log_median, se),
        f"shape_{name}": shape,
        f"shape_{name}_ci": ratio_interval(math.log(shape), math.sqrt(covariance[-1, -1])),
    }


def _fit(
    exposures: tuple[Exposure, Exposure], terms: list[_Terms], options: Json
) -> tuple[Fit, Json]:
    if options["baseline"] == "splines":
        splines = [SplineProcess(exposure, options["knots"]) for exposure in exposures]
        smooth = fit_smoothed(
            splines[0], splines[1], options["association"], options["smoothing"] == "auto"
        )
        return smooth.fit, {
            "log_likelihood": smooth.log_likelihood,
            "smoothing": dict(zip(PROCESSES, smooth.kappas, strict=True)),
            "effective_parameters": smooth.effective_parameters,
        }
    recurrence, death = map(WeibullProcess, exposures)
    model = JointModel(recurrence, death)
    result = fit(model, options["association"])
    return result, (
        {"log_likelihood": result.at.value}
        | _weibull_baseline(result, recurrence, model.recurrence_part, terms[0], "recurrent")
        | _weibull_baseline(result, death, model.death_part, terms[1], "death")
    )


def _curves(result: Fit, dataset: Dataset, terms: list[_Terms], gap_time: bool) -> FittedCurves:
    treated, cap, times = dataset.facts["treated"], dataset.facts["cap"], curve_times(dataset)
    at_entry, curves = [own.covariates.values[:, own.covariates.first[:-1]] for own in terms], {}
    for arm, patients in (("treated", slice(treated)), ("control", slice(treated, None))):
        covariates = (at_entry[0][:, patients], at_entry[1][:, patients])
        survival, mean = fitted_curves(result, covariates, gap_time, times, cap)
        curves[arm] = Curves(survival=survival.round(5), mean_recurrences=mean.round(5))
    return FittedCurves(**curves)


@chunk
def joint_frailty_analysis(options: Json, rows: bytes) -> JointFrailtyFit | FailedFit:
    """`options` has baseline, knots, smoothing, timescale, association and adjusted."""
    dataset, gap_time = Dataset.unpacked(rows), options["timescale"] == "gap"
    try:
        terms = [_terms(dataset, process, options["adjusted"]) for process in PROCESSES]
        result, baselines = _fit(_exposures(dataset, terms, gap_time), terms, options)
        robust, starts = result.robust_covariance(), treatment_terms(result.model, "joint")
        hazards = zip(terms, starts, PROCESSES, strict=True)
        tables = [_coefficients(result, robust, *own) for own in hazards]
    except FitFailed as failure:
        return FailedFit(converged=False, error=str(failure))
    recurrent, death = tables[0][0], tables[1][0]
    return JointFrailtyFit(
        converged=True,
        baseline=options["baseline"],
        timescale=options["timescale"],
        hr_recurrent=recurrent.hr,
        hr_recurrent_ci=recurrent.ci,
        se_log_hr_recurrent=recurrent.se,
        robust_se_log_hr_recurrent=recurrent.robust_se,
        hr_death=death.hr,
        hr_death_ci=death.ci,
        se_log_hr_death=death.se,
        robust_se_log_hr_death=death.robust_se,
        **baselines,
        **_frailty(result, robust, options["association"] is not None),
        coefficients=tables[0] + tables[1],
        joint_test=_wald(result, robust, starts),
        tests=_factor_tests(result, robust, terms),
        curves=_curves(result, dataset, terms, gap_time),
    )
