"""Make each level come out as entered among the patients in whom it is seen.

Papers print rates among the living and measures among those assessed. If a level is correlated
with a fatal one, those patients are the healthier, and their latent scores are no longer standard
normal. So each level and arm gets a rising map of its scores, after which they are standard normal
again: among those assessed, over the time at risk, or within each risk set. A rising map leaves the
copula as it is.

The maps are integrated on a grid of scores, so they carry no simulation noise.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats
from composize.kernels.sobol import sobol_digits
from composize.stats.hierarchy.model import CategoryModel, Hierarchy, MeasureModel, TimeModel

_PER_UNIT = 10
_EDGES = np.linspace(-7, 7, 14 * _PER_UNIT + 1)
_MIDDLES = np.r_[_EDGES[0] - 0.05, _EDGES + 0.05]  # the two end cells are open
_MASSES = np.exp(-(_MIDDLES**2) / 2)
_TIMES, _POINTS, _ROUNDS, _SETTLED = 48, 32, 12, 1e-3
_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """For a score that is high when the level's value is. It is known at the grid's edges."""

    images: Floats = field(default_factory=_EDGES.copy)

    @functools.cached_property
    def _lines(self) -> tuple[Floats, Floats]:
        """The intercept and slope in each cell, the two open ones too."""
        slopes = np.r_[1.0, np.diff(self.images) / np.diff(_EDGES), 1.0]
        return np.r_[self.images[0], self.images] - slopes * np.r_[_EDGES[0], _EDGES], slopes

    def __call__(self, score: Floats) -> Floats:
        intercepts, slopes = self._lines
        cell = (score * _PER_UNIT + (1 - _EDGES[0] * _PER_UNIT)).astype(np.intp)
        return np.asarray(
            intercepts.take(cell, mode="clip") + slopes.take(cell, mode="clip") * score
        )

    def inverse(self, image: Floats) -> Floats:
        return image + np.interp(image, self.images, _EDGES - self.images)


def _all_above(limits: Floats, covariance: Floats) -> Floats:
    """P(a centred normal vector exceeds `limits`[:, …]), conditioning on one element at a time."""
    root, size = np.linalg.cholesky(covariance), len(covariance)
    count = _POINTS if size > 1 else 1
    points = sobol_digits(size, count).T / 2**32 + 0.5 / count
    chance = np.ones((*limits.shape[1:], count))
    draws: list[Floats] = []
    for j in range(size):
        explained = sum(root[j, k] * draw for k, draw in enumerate(draws))
        above = np.maximum(special.ndtr((explained - limits[j][..., None]) / root[j, j]), _TINY)
        chance *= above
        if j + 1 < size:
            draws.append(-special.ndtri(above * points[:, j]))
    return np.maximum(chance.mean(axis=-1), _TINY)


def _images(weights: Floats) -> Floats:
    """The map under which scores, so weighted, have the standard normal's hazard in every cell.

    `weights` is [cell, score], or one row if it is the same whichever cell is asked about.
    """

    def hazard(mass: Floats) -> Floats:
        mass = np.triu(np.broadcast_to(mass, (len(_MASSES),) * 2))[:-1]
        return np.cumsum(np.log1p(np.diag(mass) / np.triu(mass, 1).sum(axis=1)))

    # Taking the unweighted figure from the same grid cancels most of the grid's error.
    found, plain = (-special.ndtri_exp(-hazard(m)) for m in (weights * _MASSES, _MASSES))
    return np.maximum.accumulate(found + _EDGES - plain)


class _Arm:
    def __init__(self, model: Hierarchy, arm: int) -> None:
        self._model, self._arm = model, arm
        self.maps = [ScoreMap() for _ in model.levels]

    def _killers(self, number: int) -> list[int]:
        """The levels whose deaths hide this one. A death with no time hides only those below."""
        return [
            j
            for j, level in enumerate(self._model.levels)
            if level.fatal and j != number and (j < number or isinstance(level, TimeModel))
        ]

    def is_selected(self, number: int) -> bool:
        return bool(self._model.correlation[number, self._killers(number)].any())

    def _lowest_surviving(self, killer: int, time: Floats, measured: bool) -> Floats:
        """The latent score that a patient must exceed not to be lost to this level by `time`."""
        level = self._model.levels[killer]
        if isinstance(level, TimeModel):
            hazard = np.maximum(level.cumulative(time, self._arm), _TINY)
            return self.maps[killer].inverse(-special.ndtri_exp(-hazard))
        assert isinstance(level, CategoryModel)
        living = np.clip(level.probabilities[self._arm][0], _TINY, 1 - 1e-16)
        limit = -self.maps[killer].inverse(special.ndtri(living))
        return np.where(measured | (time > level.assessed_at), limit, -40.0)

    def _alive(self, number: int, time: Floats) -> Floats:
        """[time, score]: the chance that no death has hidden this level."""
        level, killers = self._model.levels[number], self._killers(number)
        links = level.direction * self._model.correlation[number, killers]
        measured = isinstance(level, MeasureModel)
        limits = np.array([self._lowest_surviving(j, time, measured) for j in killers])
        return _all_above(
            limits[:, :, None] - links[:, None, None] * _MIDDLES,
            self._model.correlation[np.ix_(killers, killers)] - np.outer(links, links),
        )

    def _weights(self, number: int) -> Floats:
        level, censoring = self._model.levels[number], self._model.censoring
        if isinstance(level, MeasureModel):
            return self._alive(number, np.array([level.assessed_at]))
        if isinstance(level, TimeModel):
            time = level.time_at(-special.log_ndtr(-self.maps[number](_MIDDLES)), self._arm)
            times, cells = np.unique(np.minimum(time, censoring.longest), return_inverse=True)
            return self._alive(number, times)[cells]
        # Denser early on, where a high hazard of death changes the risk set fastest.
        steps = (np.arange(_TIMES) + 0.5) / _TIMES
        time = censoring.longest * steps**2
        at_risk = np.maximum(steps * censoring.survival(time, self._arm == 0), _TINY)
        return at_risk / at_risk.sum() @ self._alive(number, time)

    def settle(self, numbers: list[int]) -> None:
        """A time's map depends on itself, and fatal levels' maps on each other."""
        for _ in range(_ROUNDS):
            moved = 0.0
            for number in numbers:
                images = _images(self._weights(number))
                change = (images - self.maps[number].images)[np.abs(images) < 4]
                moved = max(moved, np.abs(change).max(initial=0))
                self.maps[number] = ScoreMap(images)
            if moved < _SETTLED:
                return


@functools.lru_cache(maxsize=32)
def score_maps(model: Hierarchy, arm: int) -> list[ScoreMap | None]:
    """For each level; None where death does not select on it."""
    solver = _Arm(model, arm)
    selected = [k for k in range(len(model.levels)) if solver.is_selected(k)]
    solver.settle([k for k in selected if model.levels[k].fatal])
    for number in selected:
        if not model.levels[number].fatal:
            solver.settle([number])
    return [found if k in selected else None for k, found in enumerate(solver.maps)]
