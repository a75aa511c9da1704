"""The Terms of a win ratio. Its rows hold wins and losses apart, so that their mean has no bias."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats, Ints
from composize.stats.sequential.terms import Terms, split_row
from composize.stats.winratio.inference import PairCounts
from composize.stats.winratio.large_sample import without_twins


class TwinPairs(NamedTuple):
    """The twins who have entered by one date."""

    entered: Flags
    counts: PairCounts
    own: Ints  # each treated patient's outcome against their twin
    pooled: float = 0.0  # the `permutation_variance`, for a test that uses it


def pair_row(cuts: Sequence[TwinPairs | None], size: int, treated_share: float) -> Floats:
    """The chances of a win and of a loss, the pooled variance, and the covariance of the two."""
    means, influence = np.full((3, len(cuts)), np.nan), np.zeros((2, len(cuts), 2, size))
    for k, seen in enumerate(cuts):
        if seen is None:
            continue
        entered, opponents = np.flatnonzero(seen.entered), len(seen.own) - 1
        treated, control = without_twins(seen.counts, seen.own)
        means[:, k] = *treated.mean(axis=0) / opponents, seen.pooled * size / len(entered)
        for arm, share, scores in ((0, treated_share, treated), (1, 1 - treated_share, control)):
            scale = np.sqrt(size / share) / len(entered)
            for outcome in (0, 1):  # a control's wins are the treated arm's losses
                own = scores[:, outcome ^ arm] / opponents - means[outcome, k]
                influence[outcome, k, arm, entered] = own * scale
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
