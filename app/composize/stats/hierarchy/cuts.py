"""A simulated hierarchy as an analyst would see it on any date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.hierarchy.model import LevelModel, MeasureModel
from composize.stats.hierarchy.simulate import Observed, Times
from composize.stats.trial import Arms, Cohort


def _cut(model: LevelModel, seen: Observed, horizon: Floats) -> Observed:
    if isinstance(seen, Cohort):
        return seen.cut(horizon)
    entered = horizon > 0
    if isinstance(seen, Times):
        happened = seen.happened & (seen.time <= horizon)
        return Times(np.minimum(seen.time, horizon)[entered], happened[entered])
    assert isinstance(model, MeasureModel)
    return np.where(horizon < model.assessed_at, np.nan, seen)[entered]


class StaggeredLevels(NamedTuple):
    """The treated patients come first."""

    models: Sequence[LevelModel]
    observed: list[Observed]
    entry: Floats
    arms: Arms

    def on(self, date: float) -> tuple[list[Observed], Arms]:
        """Without those who have not yet entered. A value is missing until it is assessed."""
        horizon, levels = date - self.entry, zip(self.models, self.observed, strict=True)
        entered = (int(arm.sum()) for arm in np.split(horizon > 0, [self.arms.treated]))
        return [_cut(model, seen, horizon) for model, seen in levels], Arms(*entered)


def events_each(observed: Sequence[Observed]) -> Floats | None:
    """Each patient's events, over the levels that time or count them; None without any."""
    counts = [
        seen.happened if isinstance(seen, Times) else seen.counts
        for seen in observed
        if isinstance(seen, Times | Cohort)
    ]
    return np.sum(counts, axis=0, dtype=float) if counts else None
