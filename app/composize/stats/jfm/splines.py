"""A cubic M-spline hazard with a roughness penalty (Orué et al., section 2.3.2).

The baseline is Σ a_v·M_v(t) with a_v ≥ 0, so it is linear in its parameters. Each basis function
is scaled so that equal coefficients of 1 give the crude constant rate.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from composize.kernels.arrays import Floats
from composize.stats.jfm.exposure import Exposure, Rows
from composize.stats.jfm.process import HazardTerms
from composize.stats.jfm.weibull import COEFFICIENT_BOUND

_DEGREE = 3


def _summing_matrix(rows: Rows, patients: int) -> sparse.csr_array:
    size = len(rows.time)
    return sparse.csr_array((np.ones(size), (rows.patient, np.arange(size))), (patients, size))


class SplineProcess:
    def __init__(self, exposure: Exposure, knots: int) -> None:
        """`knots` counts both ends. The others sit at percentiles of the event times."""
        self._at_risk, self._events = at_risk, events = exposure.at_risk, exposure.events
        inner = np.quantile(events.time, np.linspace(0, 1, knots)[1:-1])
        self.knots = np.unique([0.0, *inner, at_risk.time.max()])
        padded = np.pad(self.knots, _DEGREE, mode="edge")
        size = len(padded) - _DEGREE - 1
        rate = len(events.time) / float(at_risk.time @ at_risk.sign)
        self._basis = BSpline(padded, rate * np.eye(size), _DEGREE)
        self._integral = self._basis.antiderivative()
        self._event_basis = self._basis(events.time).T
        self._risk_basis = self._integral(at_risk.time).T * at_risk.sign
        self._sum_events = _summing_matrix(events, exposure.patients)
        self._sum_at_risk = _summing_matrix(at_risk, exposure.patients)
        self._covariates = covariates = len(events.x)
        self.counts, self.weights = self._sum_events @ events.sign, np.ones(exposure.patients)
        self.start = np.r_[np.zeros(covariates), np.ones(size)]
        self.lower = np.r_[np.full(covariates, -COEFFICIENT_BOUND), np.zeros(size)]
        self.upper = np.r_[np.full(covariates, COEFFICIENT_BOUND), np.full(size, 1e6)]

    def roughness(self) -> Floats:
        """The matrix of ∫ r₀″(t)² dt. Two Gauss points a span are exact, as r₀″ is linear there."""
        middle, half = (self.knots[1:] + self.knots[:-1]) / 2, np.diff(self.knots) / 2
        points = np.r_[middle - half / np.sqrt(3), middle + half / np.sqrt(3)]
        second = self._basis(points, 2)
        return np.pad((second.T * np.r_[half, half]) @ second, (self._covariates, 0))

    def terms(self, parameters: Floats) -> HazardTerms:
        beta, weights = np.split(parameters, [self._covariates])
        hazard = np.maximum(weights @ self._event_basis, 1e-100)
        value = float(np.log(hazard).sum() + (beta @ self._events.x).sum())
        scores = self._sum_events @ np.vstack([self._events.x, self._event_basis / hazard]).T
        by_weight = self._risk_basis * np.exp(np.minimum(beta @ self._at_risk.x, 200))
        row_hazard = weights @ by_weight
        rows = np.vstack([self._at_risk.x * row_hazard, by_weight])
        cumulative = np.maximum(self._sum_at_risk @ row_hazard, 0)
        relative = (self._sum_at_risk @ rows.T).T / np.where(cumulative > 0, cumulative, np.inf)
        contiguous = np.ascontiguousarray
        return HazardTerms(
            value, contiguous(scores.T), cumulative, contiguous(relative), rows.ravel()
        )

    def curvature(self, parameters: Floats, terms: HazardTerms, weights: Floats) -> Floats:
        p = self._covariates
        per_hazard = weights / np.where(terms.cumulative > 0, terms.cumulative, np.inf)
        result, rows = np.empty((len(parameters),) * 2), terms.rows.reshape(len(parameters), -1)
        result[:p] = (self._at_risk.x * per_hazard[self._at_risk.patient]) @ rows.T
        result[p:, :p] = result[:p, p:].T
        relative = self._event_basis / np.maximum(parameters[p:] @ self._event_basis, 1e-100)
        result[p:, p:] = -relative @ relative.T
        return result

    def baseline_cumulative(self, parameters: Floats, time: Floats) -> Floats:
        return self._integral(np.minimum(time, self.knots[-1])) @ parameters[self._covariates :]
