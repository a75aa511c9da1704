"""Simulate a trial of a hierarchy.

Each patient has one latent normal score a level, high for a good outcome, and the scores are
correlated. A level's outcome is its own distribution's quantile at that score, once
`survivors` has allowed for the patients whom death hides.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Flags, Floats, Ints
from composize.kernels.jit import kernel
from composize.kernels.streams import uniform
from composize.stats.follow_up import arm_follow_up, censoring_times, patient_streams
from composize.stats.hierarchy.compare import (
    TIE_BREAKS,
    HierarchyTrial,
    Level,
    RecurrentLevel,
    event_times,
    measure,
)
from composize.stats.hierarchy.model import (
    CategoryModel,
    CountModel,
    Hierarchy,
    LevelModel,
    MeasureModel,
    NormalModel,
    TimeModel,
)
from composize.stats.hierarchy.survivors import score_maps
from composize.stats.trial import Arms, Cohort, cohort_from_events, offsets

_COUNT_DRAWS = 1 << 32  # each level's room for event times in a patient's stream


@kernel
def addressed_uniforms(streams: Ints, positions: Ints) -> Floats:
    result = np.empty(len(streams))
    for k in range(len(streams)):
        result[k] = uniform(streams[k], positions[k])
    return result


class _Draws(NamedTuple):
    """The random numbers behind a trial's patients, treated first."""

    arms: Arms
    streams: Ints
    scores: Floats  # [level, patient]
    attendance: Floats  # [level, patient]


class Times(NamedTuple):
    time: Floats
    happened: Flags


# What a trial records at one level: times, histories of events, or values that are NaN if missing.
Observed = Times | Cohort | Floats


def _level(model: LevelModel, seen: Observed) -> Level:
    rule = (model.margin, model.direction)
    if isinstance(seen, Times):
        return event_times(*seen, *rule)
    if not isinstance(seen, Cohort):
        return measure(seen, *rule)
    assert isinstance(model, CountModel)
    if model.shared_follow_up:
        return RecurrentLevel(seen, *rule, TIE_BREAKS[model.tie_break])
    return measure(seen.counts.astype(float), *rule)


class HierarchySimulator:
    def __init__(self, model: Hierarchy) -> None:
        self._model, self._root = model, np.linalg.cholesky(model.correlation)
        self._maps = [score_maps(model, arm) for arm in (0, 1)]

    def compared(self, observed: list[Observed], arms: Arms) -> HierarchyTrial:
        return HierarchyTrial(list(map(_level, self._model.levels, observed)), arms)

    def _correlated(self, normals: Floats) -> Floats:
        return np.einsum("ab,bi->ai", self._root, normals)

    def trial(self, arms: Arms, stream: int) -> HierarchyTrial:
        return self.compared(self.observed(arms, stream), arms)

    def observed(self, arms: Arms, stream: int) -> list[Observed]:
        generator, shape = np.random.default_rng(stream), (len(self._root), arms.total)
        scores, streams = (
            self._correlated(generator.standard_normal(shape)),
            patient_streams(arms.total, stream),
        )
        return self._observe(_Draws(arms, streams, scores, generator.random(shape)))

    def twins(self, size: int, stream: int) -> HierarchyTrial:
        return self.compared(self.observed_twins(size, stream), Arms(size, size))

    def observed_twins(self, size: int, stream: int) -> list[Observed]:
        """The same patients under each arm, in random order. `size` is a power of two.

        With rare events, few twins differ, and their number is most of the noise. Scrambled Sobol
        points fill the space of scores evenly, which removes much of it and adds no bias.
        """
        from scipy.stats import qmc  # slow to import, and needed nowhere else

        generator, shape = np.random.default_rng(stream), (len(self._root), size)
        points = generator.permutation(qmc.Sobol(shape[0], seed=generator).random(size))
        scores = self._correlated(special.ndtri(points.T + 2.0**-31))
        streams, attendance = patient_streams(size, stream), generator.random(shape)
        twice = (np.tile(streams, 2), np.tile(scores, 2), np.tile(attendance, 2))
        return self._observe(_Draws(Arms(size, size), *twice))

    def _value(self, number: int, score: Floats, arm: int) -> Floats:
        """The outcome if it were fully observed: a time, a count, a category or a measurement."""
        level, remap = self._model.levels[number], self._maps[arm][number]
        score = remap(level.direction * score) if remap else level.direction * score
        if isinstance(level, TimeModel):
            return level.time_at(-special.log_ndtr(-score), arm)
        if isinstance(level, NormalModel):
            return level.means[arm] + level.sds[arm] * score
        if isinstance(level, CountModel):
            cdf = level.cdf(self._model.censoring.longest, arm)
        else:
            assert isinstance(level, CategoryModel)
            cdf = np.cumsum(level.probabilities[arm])[:-1]
        return np.searchsorted(special.ndtri(np.clip(cdf, 0, 1)), score).astype(float)

    def _events(self, totals: Floats, streams: Ints, end: Floats, number: int) -> Cohort:
        """Scatter each patient's events evenly over the longest follow-up, and keep those seen."""
        counts = totals.astype(np.int64)
        owners = np.repeat(np.arange(len(counts)), counts)
        positions = (number + 1) * _COUNT_DRAWS + np.arange(len(owners)) - offsets(counts)[owners]
        times = self._model.censoring.longest * addressed_uniforms(streams[owners], positions)
        seen = times <= end[owners]
        return cohort_from_events(end, owners[seen], times[seen])

    def _observe(self, draws: _Draws) -> list[Observed]:
        models, treated = self._model.levels, draws.arms.treated
        values = [
            np.r_[
                self._value(number, score[:treated], 0),
                self._value(number, score[treated:], 1),
            ]
            for number, score in enumerate(draws.scores)
        ]
        ours, theirs = (arm_follow_up(self._model.censoring, arm) for arm in (True, False))
        streams = np.split(draws.streams, [treated])
        end = np.r_[censoring_times(streams[0], ours), censoring_times(streams[1], theirs)]
        for model, value in zip(models, values, strict=True):
            if model.fatal and isinstance(model, TimeModel):
                end = np.minimum(end, value)
        observed: list[Observed] = []
        dead = np.zeros(len(end), np.bool_)  # at a fatal binary level, whose time is not known
        for number, (model, value) in enumerate(zip(models, values, strict=True)):
            if isinstance(model, TimeModel):
                observed.append(Times(np.minimum(value, end), value <= end))
            elif isinstance(model, CountModel):
                observed.append(self._events(value, draws.streams, end, number))
            else:
                assert isinstance(model, MeasureModel)
                absent = (
                    dead | (end < model.assessed_at) | (draws.attendance[number] < model.missing)
                )
                observed.append(np.where(absent, np.nan, value))
                if model.fatal:
                    dead |= value == 1
                    end = np.where(dead, np.minimum(end, model.assessed_at), end)
        return observed
