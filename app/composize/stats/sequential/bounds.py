"""Stopping bounds, and the size that has the power, for statistics with any correlation."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from composize.kernels.arrays import Floats
from composize.stats.power import Test
from composize.stats.sequential.normal import ends_above, ends_below
from composize.stats.sequential.spending import PETO_Z, Spending

BENEFIT, HARM, FUTILITY = range(3)  # why a trial stops
_LEAST = 1e-100  # that a look spends, so that its bound is finite
_ALL_BELOW = 6  # standard deviations above its mean, which a z all but never reaches
_LADDER = (1, 1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 1000)  # multiples of a first guess at √n


class Statistics(NamedTuple):
    """The z of each analysis, which is positive for benefit."""

    mean: Floats
    covariance: Floats

    def at(self, root_n: float) -> "Statistics":
        """From those of one patient."""
        return self._replace(mean=self.mean * root_n)


class Bounds(NamedTuple):
    """A trial goes on while z is between them. With two sides, −`efficacy` shows harm."""

    efficacy: list[float | None]  # None at a look that cannot stop the trial for efficacy
    sides: int
    futility: list[float] = []  # noqa: RUF012  (for each interim look, if any)

    def without_futility(self) -> "Bounds":
        return self._replace(futility=[])

    @property
    def upper(self) -> Floats:
        """The efficacy bound of each analysis, which is infinite where there is none."""
        return np.array([np.inf if bound is None else bound for bound in self.efficacy])

    def going_on(self, looks: int) -> tuple[Floats, Floats]:
        upper = self.upper[:looks]
        lower = -upper if self.sides == 2 else np.full(looks, -np.inf)
        return np.maximum(lower, self.futility[:looks]) if self.futility else lower, upper

    def above(self, z: Statistics, look: int, limit: float) -> float:
        """The chance of reaching that look, and being above `limit` there."""
        lower, upper = (ends - z.mean[:look] for ends in self.going_on(look))
        return ends_above(limit - z.mean[look], lower, upper, z.covariance)

    def below(self, z: Statistics, look: int, limit: float) -> float:
        lower, upper = (ends - z.mean[:look] for ends in self.going_on(look))
        return ends_below(limit - z.mean[look], lower, upper, z.covariance)

    def benefit(self, z: Statistics) -> Floats:
        """The chance of stopping for it, at each analysis."""
        return np.array([self.above(z, k, bound) for k, bound in enumerate(self.upper)])

    def stops(self, z: Statistics) -> Floats:
        """[why, analysis]: the chance of stopping there for that reason."""
        chances = np.zeros((3, len(self.efficacy)))
        chances[BENEFIT] = self.benefit(z)
        for k, bound in enumerate(self.upper if self.sides == 2 else ()):
            chances[HARM, k] = self.below(z, k, -bound)
        for k, bound in enumerate(self.futility):
            chances[FUTILITY, k] = max(self.below(z, k, bound) - chances[HARM, k], 0.0)
        return chances

    def decide(self, z: Floats) -> Floats:
        """[why, trial, analysis]: 1 where each trial stops. One with no statistic goes on."""
        upper, futility = self.upper, np.full(len(self.efficacy), -np.inf)
        futility[: len(self.futility)] = self.futility
        benefit, harm = z > upper, (z < -upper) & (self.sides == 2)
        reasons = np.stack([benefit, harm, (z <= futility) & ~harm])
        return np.asarray(reasons * (np.cumsum(reasons.any(axis=0), axis=1) == 1), float)


def successes(stops: Floats, towards: int) -> Floats:
    """Return the stops that count as power, from an array whose first axis is the reason.

    `towards` is 1 if only benefit counts, −1 if only harm does, and 0 if either does.
    """
    if towards == 0:
        return np.asarray(stops[BENEFIT] + stops[HARM])
    return np.asarray(stops[BENEFIT if towards > 0 else HARM])


def _where(chance: Callable[[float], float], wanted: float, sure: float, most: float) -> float:
    """The bound with the wanted chance. That is less at `sure`; if also at `most`, take that."""

    @functools.cache
    def excess(bound: float) -> float:
        return float(special.ndtri(min(max(chance(bound), 1e-300), 1)) - special.ndtri(wanted))

    if excess(sure) >= 0 or excess(most) <= 0:
        return sure if excess(sure) >= 0 else most
    return float(optimize.brentq(excess, sure, most, xtol=1e-7))


def textbook_correlation(information: Floats) -> Floats:
    """That of a statistic with independent increments."""
    return np.asarray(
        np.sqrt(np.minimum.outer(information, information))
        / np.sqrt(np.maximum.outer(information, information))
    )


def efficacy_bounds(
    information: Floats, correlation: Floats, spending: Spending, test: Test
) -> Bounds:
    """`correlation` is that under the null. Each side spends its share of the level."""
    if spending.family == "none":
        return Bounds([*[None] * (len(information) - 1), test.critical_z], test.sides)
    null, level = Statistics(np.zeros(len(information)), correlation), test.level / test.sides
    bounds = Bounds([], test.sides)
    if spending.family == "haybittle_peto":
        bounds.efficacy.extend([PETO_Z] * (len(information) - 1))
        steps = [level - bounds.benefit(null).sum()]
    else:
        steps = np.diff(spending.spent(level, information), prepend=0.0).tolist()
    for look, step in enumerate(np.maximum(steps, _LEAST), len(bounds.efficacy)):
        # The look's own tail holds its step, and at most all that was spent before.
        sure, most = -special.ndtri([step, min(step + test.level, 0.999)])
        bounds.efficacy.append(
            _where(functools.partial(bounds.above, null, look), step, sure, most)
        )
    return bounds


def with_futility(bounds: Bounds, z: Statistics, spent: Floats) -> Bounds:
    """By each interim look, trials with this effect have been lost with the chance `spent`."""
    bounds, lost = bounds.without_futility(), 0.0
    for look, (total, efficacy) in enumerate(zip(spent, bounds.upper.tolist(), strict=False)):
        step, chance = max(total - lost, _LEAST), functools.partial(bounds.below, z, look)
        deviation = math.sqrt(z.covariance[look, look])
        sure = z.mean[look] + deviation * special.ndtri(step)
        most = efficacy if efficacy < math.inf else z.mean[look] + _ALL_BELOW * deviation
        bound = _where(chance, step, min(sure, most), most)
        bounds.futility.append(max(bound, -efficacy) if bounds.sides == 2 else bound)
        lost += chance(bounds.futility[-1])
    return bounds


def size_for(
    bounds: Bounds, z: Statistics, power: float, spent: Floats | None
) -> tuple[float, Bounds] | None:
    """The least size that shows benefit with that power, and any futility bounds that go with it.

    `z` is for one patient. Futility bounds move with the size, so that the last would meet the
    last efficacy bound. None if too many trials stop for harm first.
    """

    def bounds_at(root_n: float) -> Bounds:
        return bounds if spent is None else with_futility(bounds, z.at(root_n), spent)

    @functools.cache
    def surplus(root_n: float) -> float:
        found = bounds_at(root_n).benefit(z.at(root_n)).sum()
        return float(special.ndtri(np.clip(found, 1e-300, 1 - 1e-16)) - special.ndtri(power))

    guess, below = max(bounds.upper.min() + special.ndtri(power), 0.1) / z.mean.max(), 0.0
    if surplus(below) >= 0:
        return 1e-6, bounds
    for above in (guess * step for step in _LADDER):
        if surplus(above) >= 0:
            root_n = optimize.brentq(surplus, below, above, xtol=1e-7 * guess)
            return root_n**2, bounds_at(root_n)
        below = above
    return None


def influence_on_power(bounds: Bounds, z: Statistics) -> Floats:
    """Each analysis's share in what the drifts do for power: the slopes, over Σ slope·drift."""
    power, step = bounds.benefit(z).sum(), 0.01
    moved = (z._replace(mean=z.mean + step * unit) for unit in np.eye(len(z.mean)))
    slopes = np.array([bounds.benefit(each).sum() - power for each in moved])
    return np.asarray(slopes / max(slopes @ z.mean, 1e-12))
