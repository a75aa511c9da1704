"""Each patient's follow-up as spells, in which their covariates do not change."""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats, Ints
from composize.stats.trial import offsets


class Covariates(NamedTuple):
    """Patient i's spells are `first[i]:first[i + 1]`. A spell's values hold up to its `stop`."""

    first: Ints
    stop: Floats
    values: Floats  # [covariate, spell]
    paused: Flags  # not at risk of a recurrence, as in hospital

    @classmethod
    def constant(cls, values: Floats) -> "Covariates":
        size = values.shape[1]
        return cls(np.arange(size + 1), np.zeros(size), values, np.zeros(size, np.bool_))

    @property
    def patient(self) -> Ints:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def start(self) -> Floats:
        start = np.roll(self.stop, 1)
        start[self.first[:-1]] = 0
        return start

    def _only(self, spells: Flags) -> "Covariates":
        counts = np.bincount(self.patient[spells])
        values = np.ascontiguousarray(self.values[:, spells])
        return Covariates(
            offsets(counts[counts > 0]), self.stop[spells], values, self.paused[spells]
        )

    def select(self, patients: Flags) -> "Covariates":
        return self._only(patients[self.patient])

    def cut(self, end: Floats) -> "Covariates":
        """Up to each patient's `end`. A spell of no length there is kept, for its event."""
        start, until = self.start, end[self.patient]
        begun = (start < until) | ((start == until) & (self.stop == until))
        begun[self.first[:-1]] = True
        return self._replace(stop=np.minimum(self.stop, until))._only(begun)
