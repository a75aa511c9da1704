"""A Weibull hazard: H(t) = exp(xβ + c)·(t / unit)^k, with parameters (β, c, ln k).

The unit is a typical time in the data, which keeps c and ln k nearly uncorrelated.
"""

import math

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import kernel, summing_kernel
from composize.kernels.vector_math import exp, log
from composize.stats.jfm.exposure import Exposure, Rows
from composize.stats.jfm.process import HazardTerms
from composize.stats.scenario import Baseline

COEFFICIENT_BOUND = 30.0
LOG_SHAPE_BOUND = math.log(50)


@kernel
def _design(rows: Rows, unit: float) -> Floats:
    """[(covariates, 1, ln(t / unit)), row]"""
    covariates, size = rows.x.shape
    design = np.empty((covariates + 2, size))
    for k in range(covariates):
        for row in range(size):
            design[k, row] = rows.x[k, row]
    for row in range(size):
        design[covariates, row] = 1.0
        design[covariates + 1, row] = log(max(rows.time[row] / unit, 1e-305))
    return design


@kernel
def _by_patient(design: Floats, patient: Ints, patients: int) -> Floats:
    sums = np.zeros((len(design), patients))
    for k in range(len(design)):
        for row in range(len(patient)):
            sums[k, patient[row]] += design[k, row]
    return sums


@kernel
def _terms(
    design: Floats, patient: Ints, sign: Floats, event_sums: Floats, parameters: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    last, size, patients = len(design) - 1, design.shape[1], event_sums.shape[1]
    shape, hazards = math.exp(parameters[last]), np.zeros(size)
    for k in range(last + 1):
        factor = shape if k == last else parameters[k]
        for row in range(size):
            hazards[row] += factor * design[k, row]
    for row in range(size):
        hazards[row] = sign[row] * exp(min(hazards[row], 200.0))
    relative, cumulative = np.zeros((last + 1, patients)), np.empty(patients)
    for k in range(last + 1):
        for row in range(size):
            relative[k, patient[row]] += hazards[row] * design[k, row]
    for i in range(patients):
        cumulative[i] = max(relative[last - 1, i], 0.0)
    scores = np.empty((last + 1, patients))
    for k in range(last + 1):
        factor, offset = (shape, 1.0) if k == last else (1.0, 0.0)
        for i in range(patients):
            relative[k, i] = factor * relative[k, i] / cumulative[i] if cumulative[i] > 0 else 0.0
            scores[k, i] = factor * event_sums[k, i] + offset * event_sums[last - 1, i]
    return scores, cumulative, relative, hazards


@summing_kernel
def _curvature(
    design: Floats,
    patient: Ints,
    hazards: Floats,
    weights: Floats,
    cumulative: Floats,
    shape: float,
) -> Floats:
    size, last = design.shape[1], len(design) - 1
    weighted, result = np.empty(size), np.empty((last + 1, last + 1))
    for row in range(size):
        total = cumulative[patient[row]]
        weighted[row] = weights[patient[row]] * (hazards[row] / total) if total > 0 else 0.0
    for a in range(last + 1):
        for b in range(a, last + 1):
            total = 0.0
            for row in range(size):
                total += weighted[row] * design[a, row] * design[b, row]
            total *= (shape if a == last else 1.0) * (shape if b == last else 1.0)
            result[a, b] = result[b, a] = total
    result[last, last] += result[last - 1, last]
    return result


class WeibullProcess:
    def __init__(
        self, exposure: Exposure, unit: float | None = None, weights: Floats | None = None
    ) -> None:
        at_risk, events = exposure.at_risk, exposure.events
        self.weights = np.ones(exposure.patients) if weights is None else weights
        time_at_risk = float((at_risk.time * at_risk.sign) @ self.weights[at_risk.patient])
        self.unit = unit or time_at_risk / self.weights.sum() or 1.0
        self._patient, self._sign = at_risk.patient, at_risk.sign
        self._design = _design(at_risk, self.unit)
        self._event_sums = _by_patient(
            _design(events, self.unit), events.patient, exposure.patients
        )
        self._event_totals: list[float] = (self._event_sums @ self.weights).tolist()
        self.counts = self._event_sums[-2]
        self.upper = np.full(len(self._design), COEFFICIENT_BOUND)
        self.upper[-1] = LOG_SHAPE_BOUND
        self.lower = -self.upper
        self.start = np.zeros(len(self._design))
        found = self._event_totals[-2]
        rate = found * self.unit / (time_at_risk or self.unit * exposure.patients)
        self.start[-2] = math.log(rate) if found else -COEFFICIENT_BOUND

    def terms(self, parameters: Floats) -> HazardTerms:
        *coefficients, log_shape = parameters.tolist()
        *totals, log_times = self._event_totals
        value = sum(c * total for c, total in zip(coefficients, totals, strict=True))
        value += totals[-1] * (log_shape - math.log(self.unit)) + math.expm1(log_shape) * log_times
        arrays = _terms(self._design, self._patient, self._sign, self._event_sums, parameters)
        return HazardTerms(value, *arrays)

    def curvature(self, parameters: Floats, terms: HazardTerms, weights: Floats) -> Floats:
        shape = math.exp(parameters[-1])
        result = _curvature(
            self._design, self._patient, terms.rows, weights, terms.cumulative, shape
        )
        result[-1, -1] += shape * self._event_totals[-1]
        return result

    def baseline_cumulative(self, parameters: Floats, time: Floats) -> Floats:
        return math.exp(parameters[-2]) * (time / self.unit) ** math.exp(parameters[-1])

    def log_median(
        self, parameters: Floats, covariance: Floats, x: Floats | None = None
    ) -> tuple[float, float]:
        """With its standard error, at frailty 1 and covariates `x`, which default to 0."""
        x = np.zeros(len(parameters) - 2) if x is None else x
        shape = math.exp(parameters[-1])
        relative = (math.log(math.log(2)) - parameters[-2] - x @ parameters[:-2]) / shape
        slope = np.r_[-x / shape, -1 / shape, -relative]
        return math.log(self.unit) + float(relative), math.sqrt(max(slope @ covariance @ slope, 0))

    def parameters(self, coefficients: list[float], baseline: Baseline) -> Floats:
        level = math.log(math.log(2)) + baseline.shape * math.log(self.unit / baseline.median)
        return np.array([*coefficients, level, math.log(baseline.shape)])
