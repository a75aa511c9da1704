"""Simulate a trial of a hierarchy.

Each patient has one latent normal score a level, high for a good outcome, and the scores are
correlated. A level's outcome is its own distribution's quantile at that score, once
`survivors` has allowed for the patients whom death hides.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Flags, Floats
from composize.kernels.streams import Draws, even_draws, independent_draws, uniforms
from composize.stats.follow_up import DROPOUT, ENTRY, arm_follow_up, censoring_times
from composize.stats.hierarchy.compare import (
    TIE_BREAKS,
    HierarchyTrial,
    Level,
    RecurrentLevel,
    event_times,
    measure,
)
from composize.stats.hierarchy.model import (
    CountModel,
    Hierarchy,
    LevelModel,
    MeasureModel,
    TimeModel,
)
from composize.stats.hierarchy.outcomes import outcome_of, scattered
from composize.stats.hierarchy.survivors import score_maps
from composize.stats.trial import Arms, Cohort, run_sizes

# Places within a level's own part of a patient's stream. Event k uses _EVENTS + k.
_SCORE, _ATTENDANCE, _EVENTS = range(3)


def _position(level: int, place: int) -> int:
    return ((level + 1) << 32) + place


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
        self._root *= [[level.direction] for level in model.levels]
        self._outcomes = [
            [
                outcome_of(level, remap, arm, model.censoring.longest)
                for level, remap in zip(model.levels, score_maps(model, arm), strict=True)
            ]
            for arm in (0, 1)
        ]

    def compared(self, observed: list[Observed], arms: Arms) -> HierarchyTrial:
        return HierarchyTrial(list(map(_level, self._model.levels, observed)), arms)

    def trial(self, arms: Arms, stream: int) -> HierarchyTrial:
        return self.compared(self.observed(arms, stream), arms)

    def trials(self, arms: Arms, stream: int, count: int) -> Iterator[HierarchyTrial]:
        """Many are simulated in one call."""
        for _, numbers, trials in run_sizes(arms, stream, count):
            levels = self.compared(self.observed(arms, numbers, trials), arms).levels
            for start in range(0, trials * arms.total, arms.total):
                yield HierarchyTrial(
                    [level.part(start, start + arms.total) for level in levels], arms
                )

    def observed(self, arms: Arms, stream: int, trials: int = 1) -> list[Observed]:
        """Trials are laid end to end, each with its treated patients first."""
        shape = (len(self._root), trials * arms.total)
        normals = np.random.default_rng(stream).standard_normal(shape)
        return self._observe(arms, independent_draws(shape[1], stream), normals)

    def twin_draws(self, size: int, stream: int) -> Draws:
        """Spread evenly, and then shuffled, so that any run of them is a fair sample."""
        levels = list(enumerate(self._model.levels))
        positions = [_position(k, _SCORE) for k, _ in levels] + [ENTRY, DROPOUT]
        positions += [
            _position(k, _EVENTS if isinstance(level, CountModel) else _ATTENDANCE)
            for k, level in levels
            if not isinstance(level, TimeModel)
        ]
        draws = even_draws(size, stream, tuple(positions))
        order = np.random.default_rng([stream, 1]).permutation(size)
        return draws._replace(points=draws.points.take(order, axis=1))

    def observed_twins(self, patients: Draws) -> list[Observed]:
        """The same patients under each arm."""
        normals = special.ndtri(patients.points[: len(self._root)])
        twice = Draws(np.tile(patients.streams, 2), patients.positions, np.tile(patients.points, 2))
        return self._observe(Arms(*[len(patients.streams)] * 2), twice, np.tile(normals, 2))

    def twins(self, size: int, stream: int) -> HierarchyTrial:
        return self.compared(self.observed_twins(self.twin_draws(size, stream)), Arms(size, size))

    def _values(self, number: int, arms: Arms, scores: Floats) -> Floats:
        by_arm = np.split(scores.reshape(-1, arms.total), [arms.treated], axis=1)
        each = zip(self._outcomes, by_arm, strict=True)
        return np.hstack([of[number](own.ravel()).reshape(own.shape) for of, own in each]).ravel()

    def _observe(self, arms: Arms, patients: Draws, normals: Floats) -> list[Observed]:
        models, censoring = self._model.levels, self._model.censoring
        scores = np.einsum("ab,bi->ai", self._root, normals)
        values = [self._values(number, arms, own) for number, own in enumerate(scores)]
        end = censoring_times(patients, arm_follow_up(censoring, False))
        if censoring.dropout(True) != censoring.dropout(False):
            treated = censoring_times(patients, arm_follow_up(censoring, True))
            end = np.where(np.arange(len(end)) % arms.total < arms.treated, treated, end)
        for model, value in zip(models, values, strict=True):
            if model.fatal and isinstance(model, TimeModel):
                end = np.minimum(end, value)
        observed: list[Observed] = []
        nobody = np.zeros(len(end), np.bool_)
        dead = nobody  # at a fatal binary level, whose time is not known
        for number, (model, value) in enumerate(zip(models, values, strict=True)):
            if isinstance(model, TimeModel):
                observed.append(Times(np.minimum(value, end), value <= end))
            elif isinstance(model, CountModel):
                place, longest = _position(number, _EVENTS), float(censoring.longest)
                events = scattered(value, patients, place, end, longest)
                observed.append(Cohort(end, nobody, nobody, *events))
            else:
                assert isinstance(model, MeasureModel)
                absent = dead | (end < model.assessed_at)
                if model.missing:
                    absent |= uniforms(patients, _position(number, _ATTENDANCE)) < model.missing
                observed.append(np.where(absent, np.nan, value))
                if model.fatal:
                    dead = dead | (value == 1)
                    end = np.where(dead, np.minimum(end, model.assessed_at), end)
        return observed
