"""Randomisation-based adjustment of any estimate for baseline covariates.

Randomisation makes the true difference d between the arms' covariate means 0. So whatever part of
an estimate's error goes with the observed d can be taken away, and the estimand stays as it is. Let
ψ be the patients' influences on the estimate, and D their influences on d, both centred within
arms. Regress ψ on D, with the slopes b. Then

    adjusted estimate = estimate − bᵀd,      its variance = Σ (ψ − bᵀD)².

That variance is too small in a small trial, for two reasons: the residuals have lost p degrees of
freedom to the p slopes, and the slopes' own error is left out. As in the analysis of covariance,
both are put back by the factor ν(ν − 1) / ((ν − p)(ν − p − 1)), where ν is the number of patients
less the number of means that were fitted.

Source: Koch, Tangen, Jung and Amara, Stat Med 1998;17(15–16):1863–1892.
"""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import summing_kernel
from composize.stats.trial import UNWEIGHTED, Weights

_ROUNDING = 1e-10  # a sum of squares below this share of the largest is only rounding error


class Adjusted(NamedTuple):
    """An estimate after adjustment for covariates, with its variance and patients' influences."""

    estimate: float
    variance: float  # with the allowance for the fitted slopes; NaN if too few patients are left
    variance_saved: float  # the share of the unadjusted variance that the covariates account for
    influences: Floats  # [patient], the treated first: the residuals


def fitted_slopes_factor(freedom: int, covariates: int) -> float:
    """Return what multiplies a residual variance to allow for fitting slopes on covariates.

    `freedom` is the number of patients less the means that were fitted. The factor is NaN if the
    slopes leave fewer than two degrees of freedom.
    """
    left = freedom - covariates
    return freedom * (freedom - 1) / (left * (left - 1)) if left > 1 else math.nan


def adjust(
    estimate: float,
    influences: Floats,
    covariates: Floats,
    n_treated: int,
    strata: Ints | None = None,
) -> Adjusted:
    """Adjust a trial's estimate, such as a log ratio, for the baseline covariates.

    `influences` is [patient] and `covariates` is [covariate, patient], with the treated first. With
    `strata`, means are compared within each, and the strata are weighted by their shares of the
    patients. A stratum that lacks an arm plays no part. A covariate that repeats others, or never
    varies within an arm, adds no slope.
    """
    size = len(influences)
    is_control = np.arange(size) >= n_treated
    cell = 2 * (np.zeros(size, np.int64) if strata is None else strata) + is_control
    counts = np.bincount(cell, minlength=2 * (cell.max() // 2 + 1))
    by_stratum = counts.reshape(-1, 2)
    patients = by_stratum.sum(axis=1) * by_stratum.all(axis=1)
    shares = patients / max(patients.sum(), 1)
    # What one patient's value counts for in the difference between the arms' means.
    contrast = (np.outer(shares, [1, -1]).ravel() / np.maximum(counts, 1))[cell]

    def centred(values: Floats) -> Floats:
        return np.asarray(values - (np.bincount(cell, values)[cell] / counts[cell]))

    spreads = covariates.std(axis=1, keepdims=True)
    scaled = covariates / np.where(spreads > 0, spreads, np.inf)
    on_difference = np.array([centred(row) for row in scaled]) * contrast
    on_estimate = centred(influences)
    # A direction in which the covariates vary by less than rounding is no direction at all.
    vectors, lengths, directions = np.linalg.svd(on_difference.T, full_matrices=False)
    kept = lengths > 1e-7 * np.linalg.norm(contrast)
    slopes = directions[kept].T @ (on_estimate @ vectors[:, kept] / lengths[kept])
    residuals = on_estimate - slopes @ on_difference

    left = float(residuals @ residuals)
    total = float(on_estimate @ on_estimate)
    freedom = int(patients.sum()) - 2 * int(np.count_nonzero(patients))
    return Adjusted(
        estimate=estimate - float(slopes @ (scaled @ contrast)),
        variance=left * fitted_slopes_factor(freedom, int(kept.sum())),
        variance_saved=1 - left / total if total > 0 else 0.0,
        influences=residuals,
    )


@summing_kernel
def _regress_on_score(
    influences: Floats, scores: Floats, n_treated: int, weights: Weights
) -> tuple[float, float, float, Floats]:
    """Regress patients' influences on their part in the arms' difference in one score.

    Returns the slope times that difference, the sums of squares before and after the regression,
    and the residuals.
    """
    residuals = np.empty(len(scores))
    on_difference = np.empty(len(scores))
    difference = product = squares = total = 0.0
    for arm in range(2):
        start = n_treated if arm else 0
        stop = len(scores) if arm else n_treated
        sign = -1.0 if arm else 1.0
        mean_score = mean_influence = 0.0
        for i in range(np.uint64(start), np.uint64(stop)):
            mean_score += scores[i]
            mean_influence += influences[i]
        mean_score /= stop - start
        mean_influence /= stop - start
        difference += sign * mean_score
        scale = sign / (stop - start) / math.sqrt(weights[arm])
        for i in range(np.uint64(start), np.uint64(stop)):
            on_difference[i] = (scores[i] - mean_score) * scale
            residuals[i] = influences[i] - mean_influence
            product += on_difference[i] * residuals[i]
            squares += on_difference[i] * on_difference[i]
            total += residuals[i] * residuals[i]
    slope = product / squares
    for i in range(len(scores)):
        residuals[i] -= slope * on_difference[i]
    return slope * difference, total, total - slope * product, residuals


def adjust_for_score(
    estimate: float,
    influences: Floats,
    scores: Floats,
    n_treated: int,
    weights: Weights = UNWEIGHTED,
) -> Adjusted:
    """Adjust an estimate for one risk score, as `adjust` does, but fast enough for simulations.

    `weights` are what a treated and a control patient each count for. Weighted patients stand for
    a very large trial, whose variance needs no allowance for the slope.
    """
    shift, total, left, residuals = _regress_on_score(influences, scores, n_treated, weights)
    factor = fitted_slopes_factor(len(scores) - 2, 1) if weights == UNWEIGHTED else 1.0
    saved = 1 - left / total if total > 0 else 0.0
    return Adjusted(estimate - shift, max(left, 0.0) * factor, saved, residuals)


def adjust_for_strata(
    estimate: float,
    influences: Floats,
    strata: Ints,
    n_treated: int,
    weights: Weights = UNWEIGHTED,
) -> Adjusted:
    """Adjust an estimate for an indicator of each stratum, as `adjust` does, but much faster.

    The regression needs only each arm's shares of the strata, p, and its sum of influences in each,
    because an arm's indicators have the covariance diag(p) − p·pᵀ. `weights` are as for
    `adjust_for_score`.
    """
    count = int(strata.max()) + 1
    arms = (slice(n_treated), slice(n_treated, None))
    residuals = np.concatenate([influences[arm] - influences[arm].mean() for arm in arms])
    total = float(residuals @ residuals)
    sizes = np.array([n_treated, len(strata) - n_treated])
    shares = np.array([np.bincount(strata[arm], minlength=count) for arm in arms]) / sizes[:, None]
    scales = np.array([1, -1]) / sizes / np.sqrt(weights)  # of a patient's part in a difference

    squares = np.zeros((count, count))
    products = np.zeros(count)
    for arm, size, share, scale in zip(arms, sizes, shares, scales, strict=True):
        squares += scale**2 * size * (np.diag(share) - np.outer(share, share))
        products += scale * np.bincount(strata[arm], residuals[arm], count)
    slopes, _, rank, _ = np.linalg.lstsq(squares, products, rcond=_ROUNDING)
    for arm, share, scale in zip(arms, shares, scales, strict=True):
        residuals[arm] -= (scale * (slopes - slopes @ share))[strata[arm]]

    left = float(residuals @ residuals)
    factor = fitted_slopes_factor(len(strata) - 2, int(rank)) if weights == UNWEIGHTED else 1.0
    saved = 1 - left / total if total > 0 else 0.0
    shift = float(slopes @ (shares[0] - shares[1]))
    return Adjusted(estimate - shift, left * factor, saved, residuals)
