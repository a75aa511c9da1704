"""The Terms of a win ratio. Its rows hold wins and losses apart, so that their mean has no bias."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats
from composize.stats.sequential.terms import Terms, split_row
from composize.stats.winratio.inference import PairCounts


class TwinPairs(NamedTuple):
    """One batch's treated against another's controls, of those who have entered by one date."""

    entered: tuple[Flags, Flags]
    counts: PairCounts
    pooled: float = 0.0  # the `permutation_variance`, for a test that uses it


def pair_row(cuts: Sequence[TwinPairs | None], size: int, treated_share: float) -> Floats:
    """The chances of a win and of a loss, the pooled variance, and the covariance of the two."""
    means, influence = np.full((3, len(cuts)), np.nan), np.zeros((2, len(cuts), 2, size))
    for k, seen in enumerate(cuts):
        if seen is None:
            continue
        counts = seen.counts
        arms = (counts.treated, counts.control)
        chances = counts.treated.sum(axis=0, dtype=np.int64) / counts.pairs
        means[:, k] = *chances, seen.pooled * 2 * size / sum(map(len, arms))
        for arm, share in enumerate((treated_share, 1 - treated_share)):
            scale, entered = (
                np.sqrt(size / share) / len(arms[arm]),
                np.flatnonzero(seen.entered[arm]),
            )
            for outcome in (0, 1):  # a control's wins are the treated arm's losses
                own = arms[arm][:, outcome ^ arm] / len(arms[1 - arm]) - chances[outcome]
                influence[outcome, k, arm][entered] = own * scale
    flat = influence.reshape(2 * len(cuts), -1)
    return np.r_[means.ravel(), (flat @ flat.T).ravel()]


def pair_terms(rows: Floats, analyses: int, of_difference: bool = False) -> Terms:
    """A test of wins less losses has its terms put on the scale of the log win ratio."""
    win, loss, pooled, covariance = split_row(rows, 3, analyses)
    blocks = covariance.reshape(*win.shape[:-1], 2, analyses, 2, analyses)
    with np.errstate(divide="ignore", invalid="ignore"):
        benefit, slopes = np.log(win / loss), np.stack([1 / win, -1 / loss], axis=-2)
        if of_difference:
            scale = np.where(np.abs(benefit) > 1e-6, benefit / (win - loss), 1 / win)
            slopes = np.stack([scale, -scale], axis=-2)
        true = np.einsum("...aj,...ajbk,...bk->...jk", slopes, blocks, slopes)
        used = pooled * scale**2 if of_difference else np.einsum("...kk->...k", true)
    return Terms(benefit, used, true)
