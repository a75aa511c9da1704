"""The quadratic loop over all pairs: the yardstick that the sweep is measured against."""

import numba
import numpy as np

from composize.kernels.arrays import Ints
from composize.stats.trial import Cohort
from composize.stats.winratio.rules import compare_pair


@numba.njit
def loop_over_pairs(treated: Cohort, control: Cohort, rule: int) -> tuple[Ints, Ints]:
    ours = np.zeros((len(treated.end), 2), np.int32)
    theirs = np.zeros((len(control.end), 2), np.int32)
    for i in range(len(treated.end)):
        for j in range(len(control.end)):
            outcome = compare_pair(treated, i, control, j, rule)
            ours[i, 0] += outcome > 0
            ours[i, 1] += outcome < 0
            theirs[j, 0] += outcome < 0
            theirs[j, 1] += outcome > 0
    return ours, theirs
