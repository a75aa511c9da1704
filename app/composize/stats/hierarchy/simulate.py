"""Simulate a trial of a hierarchy.

Each patient has one latent normal score a level, high for a good outcome, and the scores are
correlated. A level's outcome is its own distribution's quantile at that score.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from composize.stats.arrays import Floats, Ints
from composize.stats.hierarchy.compare import (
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
from composize.stats.jit import kernel
from composize.stats.simulate import censoring_times, patient_streams
from composize.stats.streams import uniform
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


class HierarchySimulator:
    """With `null`, both arms follow the control arm's distributions."""

    def __init__(self, model: Hierarchy, null: bool = False) -> None:
        self._model, self._root = model, np.linalg.cholesky(model.correlation)
        self._arms = (1, 1) if null else (0, 1)

    def _correlated(self, normals: Floats) -> Floats:
        return np.einsum("ab,bi->ai", self._root, normals)

    def trial(self, arms: Arms, stream: int) -> HierarchyTrial:
        generator, shape = np.random.default_rng(stream), (len(self._root), arms.total)
        scores, streams = (
            self._correlated(generator.standard_normal(shape)),
            patient_streams(arms.total, stream),
        )
        return self._observe(_Draws(arms, streams, scores, generator.random(shape)))

    def twins(self, size: int, stream: int) -> HierarchyTrial:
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

    def _value(self, level: LevelModel, score: Floats, arm: int) -> Floats:
        """The outcome if it were fully observed: a time, a count, a category or a measurement."""
        score = level.direction * score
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

    def _observe(self, draws: _Draws) -> HierarchyTrial:
        models, treated = self._model.levels, draws.arms.treated
        values = [
            np.r_[
                self._value(model, score[:treated], self._arms[0]),
                self._value(model, score[treated:], self._arms[1]),
            ]
            for model, score in zip(models, draws.scores, strict=True)
        ]
        end = censoring_times(draws.streams, self._model.censoring)
        for model, value in zip(models, values, strict=True):
            if model.fatal and isinstance(model, TimeModel):
                end = np.minimum(end, value)
        levels: list[Level] = []
        dead = np.zeros(len(end), np.bool_)  # at a fatal binary level, whose time is not known
        for number, (model, value) in enumerate(zip(models, values, strict=True)):
            if isinstance(model, TimeModel):
                level = event_times(
                    np.minimum(value, end), value <= end, model.margin, model.direction
                )
                levels.append(level)
            elif isinstance(model, CountModel):
                events = self._events(value, draws.streams, end, number)
                levels.append(
                    RecurrentLevel(events, model.margin, model.direction)
                    if model.shared_follow_up
                    else measure(events.counts.astype(float), model.margin, model.direction)
                )
            else:
                assert isinstance(model, MeasureModel)
                absent = (
                    dead | (end < model.assessed_at) | (draws.attendance[number] < model.missing)
                )
                levels.append(
                    measure(np.where(absent, np.nan, value), model.margin, model.direction)
                )
                if model.fatal:
                    dead |= value == 1
                    end = np.where(dead, np.minimum(end, model.assessed_at), end)
        return HierarchyTrial(levels, draws.arms)
