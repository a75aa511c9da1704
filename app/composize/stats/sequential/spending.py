"""How much of an error rate has been spent by each fraction of the information."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats

Family = Literal["obrien_fleming", "pocock", "hwang_shih_decani", "haybittle_peto", "none"]
PETO_Z = 3.0


class Spending(NamedTuple):
    """A spending function. The first two families are Lan and DeMets's.

    Two families fix the interim bounds, and not the errors spent: Haybittle–Peto has z = 3 at
    each look, and `none` has no bound before the final analysis.
    """

    family: Family
    gamma: float = 0.0

    def spent(self, total: float, information: Floats) -> Floats:
        if self.family == "obrien_fleming":
            return np.asarray(2 * special.ndtr(special.ndtri(total / 2) / np.sqrt(information)))
        if self.family == "pocock":
            return np.asarray(total * np.log1p((math.e - 1) * information))
        if abs(self.gamma) < 1e-9:
            return total * information
        return total * np.expm1(-self.gamma * information) / math.expm1(-self.gamma)
