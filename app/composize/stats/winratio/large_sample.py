"""The win ratio and its variance in a large trial, from batches of simulated twins.

Each patient is simulated under both arms with the same random numbers, so most of the noise in
wins cancels against the noise in losses. Twins are not independent, so nobody is compared with
their own twin.
"""

from collections.abc import Sequence

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.stats.trial import Trial
from composize.stats.winratio.inference import PairCounts, net_scores, score_moments
from composize.stats.winratio.rules import compare_pairs
from composize.stats.winratio.sweep import count_pairs

WIN, LOSS = 0, 1


def without_twins(counts: PairCounts, twin_outcomes: Ints) -> tuple[Ints, Ints]:
    """Each arm's scores against everyone but their own twin."""
    own = np.empty_like(counts.treated)
    own[:, WIN], own[:, LOSS] = twin_outcomes > 0, twin_outcomes < 0
    return counts.treated - own, counts.control - own[:, ::-1]


def batch_moments(counts: PairCounts, twin_outcomes: Ints, treated_share: float) -> list[float]:
    """Win, loss, and the (win, both, loss) covariance terms of a trial of one patient."""
    (ours, theirs), opponents = without_twins(counts, twin_outcomes), len(twin_outcomes) - 1
    win, loss, *treated = score_moments(ours, opponents)
    _, _, *control = score_moments(theirs, opponents)
    spread = np.array(treated) / treated_share + np.array(control[::-1]) / (1 - treated_share)
    return [win, loss, *spread.tolist()]


def permutation_variance(
    counts: PairCounts, within: Sequence[Ints], twin_outcomes: Ints, treated_share: float
) -> float:
    """What Finkelstein–Schoenfeld takes as the variance of √n times the win difference.

    It is the mean square of a patient's net score against both arms, over q(1 − q). `within` holds
    each arm's net scores against itself.
    """
    across = (
        net_scores(counts.treated) - twin_outcomes,
        net_scores(counts.control) + twin_outcomes,
    )
    shares, opponents = (treated_share, 1 - treated_share), len(twin_outcomes) - 1
    return sum(
        share * float(np.mean((share * own + (1 - share) * other) ** 2))
        for share, own, other in zip(shares, within, across, strict=True)
    ) / (opponents**2 * shares[0] * shares[1])


def count_twins(twins: Trial, rule: int) -> tuple[PairCounts, Ints]:
    """With each treated patient's outcome against their own twin."""
    everyone = np.arange(twins.treated.size)
    own = compare_pairs(twins.treated, everyone, twins.control, everyone, rule)
    return count_pairs(twins, rule), own


def twin_moments(twins: Trial, rule: int, treated_share: float) -> list[float]:
    """`batch_moments`, followed by the share of pairs that death decides."""
    counts, own = count_twins(twins, rule)
    moments = batch_moments(counts, own, treated_share)
    return [*moments, sum(counts.upper_levels[0]) / counts.pairs]


def standardised_effect(moments: Floats, margin: float = 1.0) -> Floats:
    """ln(WR·margin) / σ, where σ² is the variance of √n·ln WR. `moments` is [..., moment]."""
    win, loss, win_variance, covariance, loss_variance = np.moveaxis(moments[..., :5], -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = win_variance / win**2 - 2 * covariance / (win * loss) + loss_variance / loss**2
        return np.log(win / loss * margin) / np.sqrt(variance)
