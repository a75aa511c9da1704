"""The win ratio and its variance in a large trial, from batches of simulated twins.

Each patient is simulated under both arms with the same random numbers, so most of the noise in
wins cancels against the noise in losses. The patients of a batch are not independent, and
comparing them with each other would bias the result. So batches come in twos, and the treated of
each meet the controls of the other.
"""

from collections.abc import Sequence

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.stats.trial import Trial
from composize.stats.winratio.inference import PairCounts, net_scores, score_moments
from composize.stats.winratio.sweep import count_pairs


def batch_moments(counts: PairCounts, treated_share: float) -> list[float]:
    """Win, loss, and the (win, both, loss) covariance terms of a trial of one patient."""
    win, loss, *treated = score_moments(counts.treated, len(counts.control))
    _, _, *control = score_moments(counts.control, len(counts.treated))
    spread = np.array(treated) / treated_share + np.array(control[::-1]) / (1 - treated_share)
    return [win, loss, *spread.tolist()]


def permutation_variance(counts: PairCounts, within: Sequence[Ints], treated_share: float) -> float:
    """What Finkelstein–Schoenfeld takes as the variance of √n times the win difference.

    It is the mean square of a patient's net score against both arms, over q(1 − q). `within` holds
    each arm's net scores against itself.
    """
    across = (
        net_scores(counts.treated) / len(counts.control),
        net_scores(counts.control) / len(counts.treated),
    )
    shares = (treated_share, 1 - treated_share)
    return sum(
        share * float(np.mean((share * own / (len(own) - 1) + (1 - share) * other) ** 2))
        for share, own, other in zip(shares, within, across, strict=True)
    ) / (shares[0] * shares[1])


def twin_moments(batches: Sequence[Trial], rule: int, treated_share: float) -> list[float]:
    """From two batches: `batch_moments`, followed by the share of pairs that death decides."""
    total = np.zeros(6)
    for ours, theirs in (batches, batches[::-1]):
        counts = count_pairs(Trial(ours.treated, theirs.control), rule)
        total += [*batch_moments(counts, treated_share), sum(counts.upper_levels[0]) / counts.pairs]
    return [float(each) for each in total / 2]


def standardised_effect(moments: Floats, margin: float = 1.0) -> Floats:
    """ln(WR·margin) / σ, where σ² is the variance of √n·ln WR. `moments` is [..., moment]."""
    win, loss, win_variance, covariance, loss_variance = np.moveaxis(moments[..., :5], -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = win_variance / win**2 - 2 * covariance / (win * loss) + loss_variance / loss**2
        return np.log(win / loss * margin) / np.sqrt(variance)
