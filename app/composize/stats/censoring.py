"""When patients enter, and for how long the trial follows them."""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats


class Censoring(NamedTuple):
    """Patients enter over `spread`, and the trial ends `shortest` later. Dropout is exponential.

    A date is a time since the first entry.
    """

    shortest: float
    spread: float = 0.0
    dropout_rate: float = 0.0
    treated_dropout_rate: float | None = None  # None: the same
    limit: float = math.inf  # on any one patient's follow-up
    ramp: tuple[tuple[float, float], ...] = ()  # each period's length and relative rate of entry

    @property
    def end(self) -> float:
        return self.shortest + self.spread

    @property
    def longest(self) -> float:
        return min(self.end, self.limit)

    def dropout(self, treated: bool) -> float:
        own = self.treated_dropout_rate if treated else None
        return self.dropout_rate if own is None else own

    def ended_on(self, date: float) -> "Censoring":
        return self._replace(shortest=date - self.spread)

    def periods(self) -> tuple[Floats, Floats]:
        """The length of each period of accrual, and its share of the patients."""
        if not self.ramp:
            return np.array([float(self.spread)]), np.ones(1)
        lengths, weights = np.array(self.ramp, float).T
        return lengths, lengths * weights / (lengths @ weights)

    def entered(self, date: Floats) -> Floats:
        """The share of patients who have entered by then."""
        if not self.spread:
            return (date >= 0).astype(float)
        return np.interp(date, *(np.r_[0, np.cumsum(part)] for part in self.periods()))

    def survival(self, time: Floats, treated: bool) -> Floats:
        """P(enters, and is still followed `time` later), death aside."""
        planned = self.entered(self.end - time) * (time <= self.limit)
        return planned * np.exp(-self.dropout(treated) * time)

    def grid(self, points: int, *also: float) -> Floats:
        """Times from 0 to the last visit for integration, dense near 0 where hazards are steep."""
        even = np.linspace(0, self.longest, points + 1)
        early = self.longest * np.geomspace(1e-12, 1, points)
        kinks = np.clip([self.shortest, *also], 0, self.longest)
        return np.unique(np.concatenate([even, early, kinks]))


def middles(values: Floats) -> Floats:
    return (values[..., 1:] + values[..., :-1]) / 2
