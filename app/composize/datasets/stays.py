"""Split follow-up into spells: where a covariate changes, and around gaps in the time at risk."""

import numpy as np

from composize.kernels.arrays import Flags, Floats
from composize.stats.spells import Covariates
from composize.stats.trial import offsets


def spells_of(
    opens: Flags, stop: Floats, terms: Floats, changes: Flags, resumes: Floats
) -> Covariates:
    """From rows in order of patient and time. `opens` marks each patient's first.

    `resumes` is where a row starts if that is after the row before it stops, and otherwise NaN.
    """
    paused = ~np.isnan(resumes)
    ends = changes | np.r_[(opens | paused)[1:], True]
    rows, is_own = np.nonzero(np.column_stack([paused, ends]))
    return Covariates(
        offsets(np.bincount((np.cumsum(opens) - 1)[rows])),
        np.where(is_own, stop[rows], resumes[rows]),
        np.ascontiguousarray(terms[:, rows], float),
        is_own == 0,
    )


def stay_notes(spells: Covariates, follow_up: float) -> list[str]:
    if not spells.paused.any():
        return []
    lost = float((spells.stop - spells.start)[spells.paused].sum())
    return [
        f"Gaps between one spell and the next: {spells.paused.sum():,}, or {lost / follow_up:.1%}"
        " of the follow-up. In them, as in a hospital stay, the patient is followed for death but"
        " is not at risk of a recurrence."
    ]
