"""The one description of patients and trial that every method is sized on."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats
from composize.stats.censoring import Censoring

# Below this variance the frailty is treated as absent: its effect is beneath any tolerance.
NEGLIGIBLE_FRAILTY = 1e-5


class Baseline(NamedTuple):
    """A baseline hazard: Weibull, or log-logistic to test a misspecified fit."""

    median: float
    shape: float = 1.0
    log_logistic: bool = False

    def cumulative(self, time: Floats) -> Floats:
        scaled = (time / self.median) ** self.shape
        return np.log1p(scaled) if self.log_logistic else math.log(2) * scaled


NEVER = Baseline(math.inf)


class Adherence(NamedTuple):
    """Treatment works from `delay` after it starts until it stops. Switches are exponential."""

    delay: float = 0.0
    stop_rate: float = 0.0  # among the treated
    start_rate: float = 0.0  # among controls


class Cap(NamedTuple):
    """A limit on each patient's recurrences."""

    kind: Literal["none", "fixed", "poisson", "uniform"] = "none"
    size: float = 0.0
    largest: float = 0.0

    def cdf(self) -> Floats:
        """P(cap ≤ k) for k = 0, 1, … up to a final 1; empty without a cap."""
        if self.kind == "none":
            return np.empty(0)
        if self.kind == "poisson":
            counts = np.arange(int(self.size + 10 * math.sqrt(self.size) + 20))
            return np.append(special.pdtr(counts, self.size), 1.0)
        largest = self.largest if self.kind == "uniform" else self.size
        counts = np.arange(int(largest) + 1)
        return np.clip((counts - self.size + 1) / (largest - self.size + 1), 0.0, 1.0)

    @property
    def never_at_risk(self) -> float:
        """The share of patients whose cap is 0."""
        return 0.0 if self.kind == "none" else float(self.cdf()[0])


@dataclass(frozen=True)
class Scenario:
    """Given frailty ω, recurrences have hazard ω·r₀·HR_R^z and death has ω^α·λ₀·HR_D^z.

    z is 1 while treatment works.
    """

    recurrence: Baseline
    death: Baseline
    censoring: Censoring
    hr_recurrent: float = 1.0
    hr_death: float = 1.0
    frailty_variance: float = 0.0
    frailty_association: float = 1.0
    gap_time: bool = False
    cap: Cap = Cap()  # noqa: RUF009
    adherence: Adherence = Adherence()  # noqa: RUF009

    @property
    def has_frailty(self) -> bool:
        return self.frailty_variance >= NEGLIGIBLE_FRAILTY

    @property
    def has_deaths(self) -> bool:
        return self.death.median < math.inf

    @property
    def has_effect(self) -> bool:
        return not self.hr_recurrent == self.hr_death == 1

    @property
    def has_constant_effect(self) -> bool:
        return not (self.has_effect and any(self.adherence))

    @property
    def has_constant_rate(self) -> bool:
        return self.recurrence.shape == 1 and not self.recurrence.log_logistic

    @property
    def is_poisson(self) -> bool:
        """Whether, given the frailty, past recurrences say nothing of the next."""
        return self.cap.kind == "none" and (self.has_constant_rate or not self.gap_time)

    def hazard_ratios(self, treated: bool) -> tuple[float, float]:
        """What multiplies an arm's recurrence and death hazards, if the effect is constant."""
        return (self.hr_recurrent, self.hr_death) if treated else (1.0, 1.0)

    def ended_on(self, date: float) -> "Scenario":
        return replace(self, censoring=self.censoring.ended_on(date))

    def grid(self, points: int) -> Floats:
        return self.censoring.grid(points, self.adherence.delay)
