"""Mao's sample size for the standard win ratio, under the Gumbel–Hougaard model.

P(D > s, T > t) = exp(−[(λ_D·s)^κ + (λ_H·t)^κ]^(1/κ)) for death D and the non-fatal event T.
ζ₀² and δ₀ (Orué et al., equation 8) are integrated on a grid, so they carry no simulation noise.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.kernels.streams import independent_draws, stream_for
from composize.stats.censoring import Censoring, middles
from composize.stats.follow_up import arm_follow_up, censoring_times
from composize.stats.trial import Arms, Cohort, Trial, single_event_cohort


class Gumbel(NamedTuple):
    death_rate: float
    event_rate: float
    kappa: float

    def survival(self, death: Floats, event: Floats) -> Floats:
        a, b = self.death_rate * death, self.event_rate * event
        larger = np.maximum(np.maximum(a, b), 1e-300)
        norm = ((a / larger) ** self.kappa + (b / larger) ** self.kappa) ** (1 / self.kappa)
        return np.exp(-larger * norm)

    def under(self, hr_death: float, hr_event: float) -> "Gumbel":
        return Gumbel(self.death_rate * hr_death, self.event_rate * hr_event, self.kappa)


class MaoTerms(NamedTuple):
    zeta_squared: float
    delta_death: float
    delta_event: float
    null_win: float  # the chance of a win, and of a loss, with no effect


def _outcome_probabilities(model: Gumbel, time: Floats, leaving: Floats) -> tuple[Floats, Floats]:
    """P(dies in cell x) and P(is censored at edge x), each by the cell t of the event: [x, t].

    The last t stands for an event after every edge.
    """
    joint = np.pad(model.survival(time[:, None], time[None, :]), ((0, 0), (0, 1)))
    alive = -np.diff(joint, axis=1)
    followed = 1 - np.cumsum(leaving)[:-1]
    return -np.diff(alive, axis=0) * followed[:, None], alive * leaving[:, None]


def _mean_scores(model: Gumbel, time: Floats, leaving: Floats) -> tuple[Floats, Floats]:
    """The mean of win minus loss against the population, for each of those outcomes."""
    joint = model.survival(time[:, None], time[None, :])
    edge, cell = np.indices(joint.shape)
    within_cell = (joint + np.roll(joint, -1, axis=1)) / 2
    # The score of someone alive at edge x, when the comparison stops there.
    stopped = np.where(cell < edge, 1 - 2 * within_cell, 1 - np.diag(joint)[:, None])
    opponent_left = np.cumsum(stopped * leaving[:, None], axis=0)
    still_there = (1 - np.cumsum(leaving))[:, None]
    on_death = (1 - joint[1:, 0] - joint[:-1, 0])[:, None]
    return opponent_left[:-1] + still_there[:-1] * on_death, opponent_left + still_there * stopped


def mao_terms(model: Gumbel, censoring: Censoring, treated_share: float) -> MaoTerms:
    """Where dropout differs by arm, so does ζ₀², and each arm's has its weight in the variance."""
    time = np.linspace(0, censoring.longest, 301)
    shares = (np.arange(1, 150) / 150)[:, None]
    dropouts = (censoring.dropout(arm) or 1e-99 for arm in (True, False))
    quantiles = -np.log(shares) / [model.death_rate, model.event_rate, *dropouts]
    time = np.unique([*time, *quantiles[quantiles < censoring.longest], censoring.shortest])
    # Censoring is moved to the nearest edge.
    staying = {
        arm: np.r_[1.0, censoring.survival(middles(time), arm), 0.0] for arm in (True, False)
    }
    leaving = {arm: -np.diff(followed) for arm, followed in staying.items()}
    scores = {arm: _mean_scores(model, time, leaving[not arm]) for arm in leaving}

    def mean(of: Gumbel, exponent: int, treated: bool = True) -> float:
        chances = _outcome_probabilities(of, time, leaving[treated])
        outcomes = zip(chances, scores[treated], strict=True)
        return sum(float((chance * score**exponent).sum()) for chance, score in outcomes)

    step = 1e-4
    up, down = math.exp(step), math.exp(-step)
    first_leaving = -np.diff(staying[True] * staying[False])
    return MaoTerms(
        (1 - treated_share) * mean(model, 2) + treated_share * mean(model, 2, treated=False),
        (mean(model.under(down, 1), 1) - mean(model.under(up, 1), 1)) / (2 * step),
        (mean(model.under(1, down), 1) - mean(model.under(1, up), 1)) / (2 * step),
        float(first_leaving @ (1 - model.survival(time, time) ** 2)) / 2,
    )


@dataclass(frozen=True)
class GumbelScenario:
    control: Gumbel
    censoring: Censoring
    hr_death: float
    hr_event: float

    def _cohort(self, treated: bool, size: int, stream: int) -> Cohort:
        """A uniform splits a gamma(1) or, with chance 1/κ, a gamma(2) between the two times."""
        model = self.control.under(self.hr_death, self.hr_event) if treated else self.control
        generator = np.random.default_rng(stream)
        split, mixture = generator.random((2, size))
        draws = generator.standard_exponential((2, size))
        radius = draws[0] + draws[1] * (mixture < 1 / model.kappa)
        death = radius * split ** (1 / model.kappa) / model.death_rate
        event = radius * (1 - split) ** (1 / model.kappa) / model.event_rate
        follow_up = arm_follow_up(self.censoring, treated)
        censored = censoring_times(independent_draws(size, stream), follow_up)
        return single_event_cohort(np.minimum(death, censored), death <= censored, event)

    def trial(self, arms: Arms, stream: int) -> Trial:
        return Trial(
            self._cohort(True, arms.treated, stream_for(stream, 0)),
            self._cohort(False, arms.control, stream_for(stream, 1)),
        )


class NotEstimable(ValueError):
    """The message says what the data lack."""


def estimate_gumbel(cohort: Cohort) -> tuple[Gumbel, float]:
    """Match three crude rates: of first events, of non-fatal first events, and of deaths.

    Also returns the κ that matches them. Where that is below 1, the model takes κ = 1 and matches
    the first and the last.
    """
    first_time, happened = cohort.first_event()
    non_fatal, deaths = int((cohort.counts > 0).sum()), int(cohort.died.sum())
    if not 0 < non_fatal < happened.sum() or first_time.sum() <= 0:
        raise NotEstimable(
            "The Gumbel–Hougaard parameters need control patients with a non-fatal event, "
            "and others who died without one."
        )
    first_rate, death_rate = happened.sum() / first_time.sum(), deaths / cohort.end.sum()
    if death_rate >= first_rate:
        raise NotEstimable("Deaths are as frequent as first events, so the model does not apply.")
    non_fatal_share = non_fatal / happened.sum()
    kappa = math.log(1 - non_fatal_share) / math.log(death_rate / first_rate)
    if kappa < 1:
        return Gumbel(float(death_rate), float(first_rate - death_rate), 1.0), kappa
    # (λ_CE^κ − λ_D^κ)^(1/κ), in a form that cannot overflow.
    event_rate = float(first_rate * non_fatal_share ** (1 / kappa))
    return Gumbel(float(death_rate), event_rate, kappa), kappa
