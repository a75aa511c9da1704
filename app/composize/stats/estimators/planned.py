"""The estimator that a trial runs, given how it was planned to allow for baseline risk."""

from composize.stats.estimators.adjusted import ScoreAdjusted, StrataAdjusted
from composize.stats.estimators.estimator import Estimator
from composize.stats.estimators.small_sample import SmallSample
from composize.stats.estimators.within_strata import WithinStrata


def _for_baseline_risk(plain: Estimator, adjusts_for_score: bool, strata: int) -> Estimator:
    """Return an estimator with whatever it needs to allow for a risk score or for strata."""
    if adjusts_for_score:
        return ScoreAdjusted(plain)
    if strata < 2 or plain.holds_level_in_small_strata:
        return plain
    if plain.most_strata:
        return WithinStrata(plain, strata)
    return StrataAdjusted(plain)


def as_planned(plain: Estimator, adjusts_for_score: bool, strata: int) -> Estimator:
    """Return an estimator as it is run with a risk score, with so many strata, or with neither."""
    estimator = _for_baseline_risk(plain, adjusts_for_score, strata)
    return SmallSample(estimator) if plain.needs_small_sample_factor else estimator
