"""From a level's latent scores to its outcomes, were they fully observed."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import kernel
from composize.kernels.streams import Draws, uniform, uniforms
from composize.kernels.vector_math import exp, log
from composize.stats.hierarchy.model import (
    CategoryModel,
    CountModel,
    LevelModel,
    NormalModel,
    TimeModel,
)
from composize.stats.hierarchy.survivors import ScoreMap

_FEW_CUTS = 8


@kernel
def _cuts_below(cuts: Floats, scores: Floats) -> Floats:
    """Most scores pass few of the sorted `cuts`, and counting those takes no branch."""
    counts = np.zeros(len(scores))
    for cut in cuts[:_FEW_CUTS]:
        for i in range(len(scores)):
            counts[i] += cut < scores[i]
    for i in range(len(scores)):
        while _FEW_CUTS <= counts[i] < len(cuts) and cuts[int(counts[i])] < scores[i]:
            counts[i] += 1
    return counts


def outcome_of(
    level: LevelModel, remap: ScoreMap | None, arm: int, longest: float
) -> Callable[[Floats], Floats]:
    """A time, a count, a category or a measurement, which rises with the score."""
    image, inverse = (remap, remap.inverse) if remap else (np.asarray, np.asarray)
    if isinstance(level, NormalModel):
        return lambda score: level.means[arm] + level.sds[arm] * image(score)
    if isinstance(level, TimeModel):
        # Times well beyond the longest follow-up are never seen, and need not be worked out.
        last = inverse(0.01 - special.ndtri_exp(-level.cumulative(np.array(longest), arm)))

        def times(score: Floats) -> Floats:
            result, early = np.full(len(score), np.inf), np.flatnonzero(score < last)
            result[early] = level.time_at(-special.log_ndtr(-image(score[early])), arm)
            return result

        return times
    if isinstance(level, CountModel):
        cdf = level.cdf(longest, arm)
    else:
        assert isinstance(level, CategoryModel)
        cdf = np.cumsum(level.probabilities[arm])[:-1]
    return partial(_cuts_below, inverse(special.ndtri(np.clip(cdf, 0, 1))))


@kernel
def scattered(
    totals: Floats, patients: Draws, position: int, end: Floats, longest: float
) -> tuple[Ints, Floats]:
    """Spread each patient's events at random over `longest`, and keep those seen by their `end`.

    The first of c leaves a share U^(1/c) of the time, so they come in order with no sorting.
    Returns a Cohort's `first` and `times`.
    """
    size, most, left = len(totals), 0, uniforms(patients, position)
    for i in range(size):
        left[i], most = exp(log(left[i]) / max(totals[i], 1.0)), most + int(totals[i])
    first, times, seen = np.zeros(size + 1, np.int64), np.empty(most + 1), np.uint64(0)
    for i in range(size):
        times[seen], events = longest * (1.0 - left[i]), 0
        while (events < totals[i]) & (times[seen] <= end[i]):
            seen, events = seen + np.uint64(1), events + 1
            if events < totals[i]:
                draw = uniform(patients.streams[i], position + events)
                left[i] *= exp(log(draw) / (totals[i] - events))
                times[seen] = longest * (1.0 - left[i])
        first[i + 1] = seen
    return first, times[: first[size]]
