"""Tests and intervals for the win statistics of a real trial, of any size and with any strata.

The U-statistic variance is estimated within each arm of each stratum. It is too small when a
stratum has few patients, and 0 for a matched pair. It also shrinks with the estimate when events
are few or the arms nearly separate. Permuting the arms within strata has neither fault: the
variance of wins less losses under no effect is then known exactly (Finkelstein and Schoenfeld).

So outside large samples, each statistic is treated as a binomial share with an effective number of
trials: the smaller of those that the two variances give. Wilson's interval and its score test
follow. For matched pairs that is the sign test.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Ints
from composize.stats.monte_carlo import Z_95, wilson_interval
from composize.stats.winratio.inference import (
    PairCounts,
    WinEstimate,
    net_scores,
    stratified_estimate,
    stratum_weights,
)

# Wald inference needs an information about ln WR of this much, which is a standard error of 0.25,
_ENOUGH_INFORMATION = 16
# and the U-statistic variance to fall short by no more than this share, which keeps a 5% test
# below 5.5%. Strata that miss the second share do not even get it as their standard error.
_SLIGHT_BIAS, _GROSS_BIAS = 0.04, 0.125


class Stratum(NamedTuple):
    between: PairCounts
    squares: float  # Σ Uᵢ², where Uᵢ is a patient's wins less losses against both arms

    @property
    def lead(self) -> int:
        """The treated arm's wins less its losses."""
        return int(net_scores(self.between.treated).sum())

    @property
    def null_variance(self) -> float:
        """Of `lead`, over all allocations of these patients to arms of these sizes."""
        size = len(self.between.treated) + len(self.between.control)
        return self.between.pairs * self.squares / (size * (size - 1))


class Inference(NamedTuple):
    """`z` is positive for benefit. With no wins or no losses, one end is infinite."""

    z: float
    ends: tuple[float, float]


class WinInference(NamedTuple):
    estimate: WinEstimate
    large_sample: bool
    effective_pairs: float  # as many independent decided pairs would say as much
    log_ratio_se: float | None
    log_ratio: Inference | None
    difference: Inference | None
    log_odds_ends: tuple[float, float] | None


def stratum_of(between: PairCounts, treated: Ints, control: Ints) -> Stratum:
    """`treated` and `control` hold each patient's wins less losses within their own arm."""
    scores = np.r_[net_scores(between.treated) + treated, net_scores(between.control) + control]
    return Stratum(between, float(np.square(scores, dtype=float).sum()))


def finkelstein_schoenfeld_z(strata: Sequence[Stratum]) -> float | None:
    """Leads and variances add up over strata, unweighted."""
    variance = sum(stratum.null_variance for stratum in strata)
    return sum(stratum.lead for stratum in strata) / math.sqrt(variance) if variance else None


def _variance_shortfall(counts: Sequence[PairCounts]) -> float:
    """The share that the U-statistic variance misses: 1/m of the term of each arm of m."""
    arms = np.array([(len(c.treated), len(c.control)) for c in counts], float)
    terms = stratum_weights(counts)[:, None] ** 2 / arms
    return float((terms / arms).sum() / terms.sum())


def is_plainly_large(counts: Sequence[PairCounts]) -> bool:
    """Whether `infer` would choose Wald inference, with plenty to spare."""
    result = stratified_estimate(counts)
    if not result.has_ratio or _variance_shortfall(counts) > _SLIGHT_BIAS / 8:
        return False
    return abs(result.log_ratio) < 1 and 0 < result.log_ratio_se**2 < 1 / (4 * _ENOUGH_INFORMATION)


def _widening(counts: Sequence[PairCounts]) -> float:
    """Student's allowance for a variance that rests on the smaller arm.

    The difference needs it: unlike the log ratio's, its variance falls when that arm's events do.
    """
    size = max(min(sum(len(c.treated) for c in counts), sum(len(c.control) for c in counts)), 2)
    return float(special.stdtrit(size - 1, 0.975) / Z_95) ** 2 * size / (size - 1)


def _wald(value: float, se: float) -> Inference:
    return Inference(value / se, (value - Z_95 * se, value + Z_95 * se))


def _score(share: float, trials: float) -> Inference:
    """Of a share against a half."""
    return Inference((2 * share - 1) * math.sqrt(trials), wilson_interval(share, trials))


def _logit(share: float) -> float:
    if not 1e-14 < share < 1 - 1e-14:
        return math.copysign(math.inf, share - 0.5)
    return math.log(share / (1 - share))


def _large_sample(result: WinEstimate, pairs: float) -> WinInference:
    net, net_se = result.win - result.loss, result.difference_se
    z, (low, high) = _wald(net, net_se)
    return WinInference(
        result,
        True,
        pairs,
        result.log_ratio_se,
        _wald(result.log_ratio, result.log_ratio_se),
        Inference(z, (max(low, -1), min(high, 1))),
        _wald(2 * math.atanh(net), 2 * net_se / (1 - net**2)).ends,
    )


def _at_most(trials: float, spread: float, variance: float) -> float:
    """The smaller of `trials` and the number for which spread / trials is this variance."""
    return min(trials, spread / variance) if spread > 0 and variance > 0 else trials


def infer(strata: Sequence[Stratum]) -> WinInference:
    counts = [stratum.between for stratum in strata]
    result, shortfall = stratified_estimate(counts), _variance_shortfall(counts)
    scales = stratum_weights(counts) / [c.pairs for c in counts]
    null_variance = float(scales**2 @ [stratum.null_variance for stratum in strata])
    se = result.log_ratio_se if result.has_ratio else 0.0
    if not null_variance or not result.win + result.loss:
        return WinInference(result, False, 0.0, se if result.has_ratio else None, None, None, None)
    net, decided = result.win - result.loss, result.win + result.loss
    won, pairs = result.win / decided, decided**2 / null_variance
    spread = won * (1 - won)
    if pairs * spread >= _ENOUGH_INFORMATION and shortfall <= _SLIGHT_BIAS and se > 0:
        return _large_sample(result, pairs)

    pairs = _at_most(pairs, spread, (spread * se) ** 2)
    ratio = _score(won, pairs)
    net_variance = _widening(counts) * result.difference_se**2
    odds = _score((1 + net) / 2, _at_most(1 / null_variance, 1 - net**2, net_variance))
    if result.has_ratio and len(strata) > 1 and shortfall > _GROSS_BIAS:
        se = 1 / math.sqrt(pairs * spread)
    return WinInference(
        result,
        False,
        pairs,
        se if result.has_ratio else None,
        Inference(ratio.z, (_logit(ratio.ends[0]), _logit(ratio.ends[1]))),
        Inference(odds.z, (2 * odds.ends[0] - 1, 2 * odds.ends[1] - 1)),
        (_logit(odds.ends[0]), _logit(odds.ends[1])),
    )
