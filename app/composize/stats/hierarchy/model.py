"""Each level's distribution by arm. Pairs such as `rates` are (treated, control)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats
from composize.stats.censoring import Censoring


@dataclass(frozen=True, kw_only=True)
class LevelModel:
    direction: int  # 1 if higher values, later times or more events are better
    margin: float = 0.0
    fatal: bool = False


@dataclass(frozen=True, kw_only=True)
class TimeModel(LevelModel):
    """A constant hazard, after an optional early period with its own cumulative hazard."""

    rates: tuple[float, float]
    early_period: float = 0.0
    early_hazards: tuple[float, float] = (0.0, 0.0)

    def cumulative(self, time: Floats, arm: int) -> Floats:
        within = np.minimum(time / self.early_period, 1) if self.early_period else 1.0
        later = np.maximum(time - self.early_period, 0)
        return within * self.early_hazards[arm] + later * self.rates[arm]

    def time_at(self, cumulative: Floats, arm: int) -> Floats:
        early = self.early_hazards[arm]
        later = self.early_period + (cumulative - early) / max(self.rates[arm], 1e-200)
        return np.where(cumulative < early, self.early_period * cumulative / (early or 1), later)


@dataclass(frozen=True, kw_only=True)
class CountModel(LevelModel):
    """Poisson events with a gamma frailty of variance `dispersion`."""

    rates: tuple[float, float]
    dispersion: float
    shared_follow_up: bool
    tie_break: str = "none"

    def cdf(self, duration: float, arm: int) -> Floats:
        mean = self.rates[arm] * duration
        counts = np.arange(int(30 + mean + 10 * math.sqrt(mean) + 30 * mean * self.dispersion))
        if self.dispersion < 1e-6:
            return special.pdtr(counts, mean)
        return special.betainc(1 / self.dispersion, counts + 1, 1 / (1 + mean * self.dispersion))


@dataclass(frozen=True, kw_only=True)
class MeasureModel(LevelModel):
    """Assessed once, and missing for anyone dead or gone by then."""

    assessed_at: float
    missing: float = 0.0


@dataclass(frozen=True, kw_only=True)
class CategoryModel(MeasureModel):
    probabilities: tuple[Sequence[float], Sequence[float]]  # of the values 0, 1, …

    def win_and_loss(self) -> tuple[float, float]:
        chance = np.outer(*self.probabilities)
        lead = self.direction * np.subtract(*np.indices(chance.shape))
        return float(chance[lead > self.margin].sum()), float(chance[lead < -self.margin].sum())


@dataclass(frozen=True, kw_only=True)
class NormalModel(MeasureModel):
    means: tuple[float, float]
    sds: tuple[float, float]

    def win_and_loss(self) -> tuple[float, float]:
        lead = self.direction * (self.means[0] - self.means[1])
        win, loss = special.ndtr((np.array([lead, -lead]) - self.margin) / math.hypot(*self.sds))
        return float(win), float(loss)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    levels: Sequence[LevelModel]
    correlation: Floats  # of the levels' latent normal scores, each oriented the same way
    censoring: Censoring

    def exact_by_level(self) -> Floats | None:
        """[level, (win, loss)], where levels are independent measures; otherwise None."""
        independent = not (self.correlation - np.eye(len(self.levels))).any()
        rows, undecided = [], 1.0
        for level in self.levels:
            if not (independent and isinstance(level, CategoryModel | NormalModel)) or level.fatal:
                return None
            visit = np.array(level.assessed_at)
            if any(self.censoring.survival(visit, arm) < 1 for arm in (True, False)):
                return None
            rows.append(undecided * (1 - level.missing) ** 2 * np.array(level.win_and_loss()))
            undecided -= rows[-1].sum()
        return np.array(rows)


def shifted_odds(probabilities: Sequence[float], odds_ratio: float) -> list[float]:
    """Multiply the odds of a higher category by `odds_ratio`, at every cut."""
    below = np.minimum(np.cumsum(probabilities), 1.0)
    shifted = below / (below + odds_ratio * (1 - below))
    return np.diff(shifted, prepend=0.0).tolist()


def yu_ganju_effect(win_ratio: Floats, ties: Floats, treated_share: float) -> Floats:
    """ln WR / σ, with Yu and Ganju's σ² = 4(1 + p) / (3q(1 − q)(1 − p)) for tie probability p."""
    balance = treated_share * (1 - treated_share)
    return np.log(win_ratio) * np.sqrt(3 * balance * (1 - ties) / (4 * (1 + ties)))
