"""From each patient's wins and losses to the win ratio, odds and difference.

The variance is that of a two-sample U-statistic (Orué et al., appendices 7.1 and 7.2).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import summing_kernel
from composize.stats.power import Test


class PairCounts(NamedTuple):
    """Arrays are [patient, (own wins, own losses)] against the other arm, as int32."""

    treated: Ints
    control: Ints
    # The treated arm's wins and losses at each level but the last, which takes the remainder.
    upper_levels: tuple[tuple[int, int], ...] = ()

    @property
    def pairs(self) -> int:
        return len(self.treated) * len(self.control)

    def by_level(self) -> Ints:
        """[level, (wins, losses)] for the treated arm."""
        upper = np.array(self.upper_levels, np.int64).reshape(-1, 2)
        return np.vstack([upper, self.treated.sum(axis=0, dtype=np.int64) - upper.sum(axis=0)])


def net_scores(score: Ints) -> Ints:
    """Each patient's wins less losses, from one arm of a PairCounts."""
    return score[:, 0].astype(np.int64) - score[:, 1]


class WinEstimate(NamedTuple):
    """The probabilities that a treated patient wins and loses, with their covariance."""

    win: float
    loss: float
    win_variance: float
    covariance: float
    loss_variance: float

    def _se(self, by_win: float, by_loss: float) -> float:
        variance = (
            by_win**2 * self.win_variance
            + 2 * by_win * by_loss * self.covariance
            + by_loss**2 * self.loss_variance
        )
        return math.sqrt(max(variance, 0.0))

    @property
    def has_ratio(self) -> bool:
        return self.win > 0 and self.loss > 0

    @property
    def log_ratio(self) -> float:
        return math.log(self.win / self.loss)

    @property
    def log_ratio_se(self) -> float:
        return self._se(1 / self.win, -1 / self.loss)

    @property
    def difference_se(self) -> float:
        return self._se(1, -1)

    @property
    def z(self) -> float:
        """The Wald statistic of the log win ratio; NaN where it does not exist."""
        se = self.log_ratio_se if self.has_ratio else 0.0
        return self.log_ratio / se if se > 0 else math.nan

    def evidence(self, test: Test) -> float:
        return test.wald(self.log_ratio, self.log_ratio_se) if self.has_ratio else math.nan


@summing_kernel
def score_moments(score: Ints, opponents: int) -> tuple[float, float, float, float, float]:
    """Means of patients' win and loss fractions, then their variance, covariance and variance."""
    size = len(score)
    wins = losses = 0.0
    for i in range(size):
        wins += score[i, 0]
        losses += score[i, 1]
    wins, losses = wins / size, losses / size
    win_win = win_loss = loss_loss = 0.0
    for i in range(size):
        win, loss = score[i, 0] - wins, score[i, 1] - losses
        win_win += win * win
        win_loss += win * loss
        loss_loss += loss * loss
    scale = 1.0 / size / opponents / opponents
    return (
        wins / opponents,
        losses / opponents,
        win_win * scale,
        win_loss * scale,
        loss_loss * scale,
    )


def estimate(counts: PairCounts) -> WinEstimate:
    treated, control = len(counts.treated), len(counts.control)
    win, loss, t_win, t_both, t_loss = score_moments(counts.treated, control)
    # A control patient's wins are the treated arm's losses.
    _, _, c_loss, c_both, c_win = score_moments(counts.control, treated)
    return WinEstimate(
        win,
        loss,
        t_win / treated + c_win / control,
        t_both / treated + c_both / control,
        t_loss / treated + c_loss / control,
    )


def stratum_weights(strata: Sequence[PairCounts]) -> Floats:
    sizes = np.array([len(counts.treated) + len(counts.control) for counts in strata])
    return sizes / sizes.sum()


def stratified_estimate(strata: Sequence[PairCounts]) -> WinEstimate:
    """Strata, each with both arms, weighted by their share of patients."""
    weights = stratum_weights(strata)
    estimates = np.array([estimate(counts) for counts in strata])
    means, covariance = weights @ estimates[:, :2], weights**2 @ estimates[:, 2:]
    return WinEstimate(*means.tolist(), *covariance.tolist())
