"""Choose the two spline penalties from the data.

The criterion approximates leave-one-patient-out cross-validation of the likelihood: the
log-likelihood less the effective number of parameters, trace(H_penalised⁻¹·H). Each penalty is
tried over a wide ladder in turn, and each fit starts from the one before.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from composize.kernels.arrays import Floats
from composize.stats.jfm.fit import Fit, FitFailed, fit
from composize.stats.jfm.likelihood import JointModel
from composize.stats.jfm.process import Process
from composize.stats.jfm.splines import SplineProcess

# Penalties relative to the one that would match the data's own information about the baseline.
_LADDER = 10.0 ** np.arange(-2, 6)
_WORTHWHILE = 0.01  # a smaller gain in the criterion is not a reason to move


class SmoothFit(NamedTuple):
    fit: Fit
    kappas: tuple[float, float]
    log_likelihood: float  # without the penalty
    effective_parameters: float

    @property
    def criterion(self) -> float:
        return self.log_likelihood - self.effective_parameters


def _effective_parameters(result: Fit, penalty: Floats) -> float:
    """A spline coefficient that rests on 0 still counts.

    Otherwise a rough fit, which drives some coefficients to 0, would get them free of charge.
    """
    free = result.estimated | (np.diag(penalty) > 0)
    counted = np.ix_(free, free)
    shrinkage = np.linalg.lstsq(-result.at.hessian[counted], 2 * penalty[counted])[0]
    return float(free.sum() - np.clip(np.linalg.eigvals(shrinkage).real, 0, 1).sum())


def fit_smoothed(
    recurrence: SplineProcess, death: Process, association: float | None, penalised: bool
) -> SmoothFit:
    """Where nobody died, `death` is no spline, and has no penalty."""
    model = JointModel(recurrence, death)
    none = np.zeros((len(death.start),) * 2)
    roughness = (
        recurrence.roughness(),
        death.roughness() if isinstance(death, SplineProcess) else none,
    )
    scales = [
        float(process.counts.sum() / (np.trace(matrix) or 1))
        for process, matrix in zip((recurrence, death), roughness, strict=True)
    ]

    def attempt(kappas: tuple[float, float], start: Floats | None) -> SmoothFit:
        penalty = block_diag(kappas[0] * roughness[0], kappas[1] * roughness[1], np.zeros((2, 2)))
        result = fit(model, association, penalty, start)
        value = result.at.value + float(result.parameters @ penalty @ result.parameters)
        return SmoothFit(result, kappas, value, _effective_parameters(result, penalty))

    if not penalised:
        return attempt((0.0, 0.0), None)
    best = attempt((scales[0], scales[1]), None)
    for process in np.flatnonzero(scales):
        latest = best
        for kappa in scales[process] * _LADDER:
            kappas = (kappa, best.kappas[1]) if process == 0 else (best.kappas[0], kappa)
            try:
                latest = attempt(kappas, latest.fit.parameters)
            except FitFailed:
                continue
            if latest.criterion > best.criterion + _WORTHWHILE:
                best = latest
    return best
