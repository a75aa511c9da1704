"""Large-sample power, and the one place where sample sizes are rounded."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from scipy import special

from composize.stats.trial import Arms


@dataclass(frozen=True)
class Test:
    """A test's level and sides, and the power wanted of it. One side means towards benefit.

    With a `margin` above 1 it is a test of non-inferiority.
    """

    __test__ = False  # for pytest, which would otherwise try to collect it

    level: float = 0.05
    sides: int = 2
    power: float = 0.8
    margin: float = 1.0

    @cached_property
    def log_margin(self) -> float:
        return math.log(self.margin)

    @cached_property
    def critical_z(self) -> float:
        return float(-special.ndtri(self.level / self.sides))

    @property
    def joint_level(self) -> float:
        """The joint test has no one-sided form, so it then runs two-sided at twice the level."""
        return self.level * (2 if self.sides == 1 else 1)

    @cached_property
    def critical_joint(self) -> float:
        return float(special.chdtri(2, self.joint_level))

    def nominal_p(self, z: float) -> float:
        """Return a bound on z as a p-value, with the test's sides."""
        return float(self.sides * special.ndtr(-z))

    def evidence(self, z: float) -> float:
        """In units of the critical value. `z` is positive for benefit, and NaN stays NaN."""
        return z / self.critical_z

    def rejects(self, evidence: float) -> bool:
        return bool((abs(evidence) if self.sides == 2 else evidence) > 1)

    def wald(self, benefit: float, se: float) -> float:
        """The `evidence` of a log ratio that is positive for benefit."""
        return self.evidence((benefit + self.log_margin) / se) if se > 0 else math.nan


class PowerLaw(NamedTuple):
    """Power against total size, given the standardised effect of a single patient.

    A z statistic has mean `effect`·√n, positive for benefit, and standard deviation `spread`,
    which is not 1 if the test's variance is not the true one. The joint Wald statistic is χ² on two
    degrees of freedom with noncentrality `effect`²·n.
    """

    effect: float
    test: Test
    joint: bool = False
    spread: float = 1.0

    def power(self, n: float) -> float:
        test = self.test
        if self.joint:
            return float(1 - special.chndtr(test.critical_joint, 2, min(self.effect**2 * n, 1e4)))
        drift = self.effect * math.sqrt(n)
        near = special.ndtr((drift - test.critical_z) / self.spread)
        far = special.ndtr((-drift - test.critical_z) / self.spread) if test.sides == 2 else 0.0
        return float(near + far)

    @property
    def needed_drift(self) -> float:
        """The `effect`·√n that gives the wanted power. As usual, the far tail is left out."""
        if self.joint:
            return math.sqrt(special.chndtrinc(self.test.critical_joint, 2, 1 - self.test.power))
        return max(self.test.critical_z + float(special.ndtri(self.test.power)) * self.spread, 1e-3)

    @property
    def size(self) -> float | None:
        """The unrounded total, or None if no size gives the wanted power."""
        harm = self.effect < 0 and self.test.sides == 1 and not self.joint
        if harm or not 1e-9 < abs(self.effect) < math.inf:
            return None
        return (self.needed_drift / self.effect) ** 2


def round_up(value: float) -> int:
    """The ceiling, forgiving the last digits of floating-point error."""
    return math.ceil(value - 1e-9 * max(1.0, abs(value)) ** 0.5)


def round_arms(total: float, treated_share: float) -> Arms:
    """Each arm up, to at least two patients."""
    return Arms(*(max(round_up(total * share), 2) for share in (treated_share, 1 - treated_share)))


def inflate(arms: Arms, factor: float) -> Arms:
    return Arms(*(round_up(size * factor) for size in arms))


def split_total(total: int, treated_share: float) -> Arms:
    """Divide exactly `total` patients as nearly as possible in the planned ratio."""
    treated = min(max(round(total * treated_share), 1), total - 1)
    return Arms(treated, total - treated)
