"""Newton's method within bounds, safe where the function is not concave."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats
from composize.kernels.jit import kernel, routine
from composize.stats.jfm.likelihood import Evaluation

_MAX_ITERATIONS = 200
_MAX_STEP = 2.0
# Twice the gain that a further step promises. It is also the squared distance to the maximum in
# standard errors, so estimates end within a thousandth of a standard error.
_TOLERANCE = 1e-6
# Steps that promise less than this can be lost in the quadrature's error.
_NOISE = 1e-3


class Maximum(NamedTuple):
    parameters: Floats
    at: Evaluation
    converged: bool


@routine
def _solve(hessian: Floats, gradient: Floats, free: Flags, ridge: float, step: Floats) -> bool:
    """Solve (ridge·diag − H)·step = g by Cholesky over the free parameters, if it is positive."""
    size = len(gradient)
    root = np.zeros((size, size))
    for a in range(size):
        for b in range(a + 1):
            total = -hessian[a, b] if free[a] and free[b] else 1.0 * (a == b)
            if a == b:
                total += ridge * (abs(total) + 1e-3)
            for k in range(b):
                total -= root[a, k] * root[b, k]
            if a == b and not total > 0:
                return False
            root[a, b] = math.sqrt(total) if a == b else total / root[b, b]
    for a in range(size):
        step[a] = gradient[a] * free[a]
        for k in range(a):
            step[a] -= root[a, k] * step[k]
        step[a] /= root[a, a]
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            step[a] -= root[k, a] * step[k]
        step[a] /= root[a, a]
    return True


@kernel
def _direction(
    point: Floats, gradient: Floats, hessian: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, float]:
    """An uphill step that holds parameters pressed against a bound, and the gain it promises.

    The ridge grows until the step is short, which tames flat directions and leaves others alone.
    """
    size = len(point)
    free, step = np.empty(size, np.bool_), np.zeros(size)
    for a in range(size):
        free[a] = point[a] < upper[a] if gradient[a] > 0 else point[a] > lower[a]
    ridge = 0.0
    while ridge < 1e12:
        acceptable, blocked, promise = _solve(hessian, gradient, free, ridge, step), False, 0.0
        for a in range(size if acceptable else 0):
            promise += gradient[a] * step[a]
            acceptable &= abs(step[a]) <= max(_MAX_STEP, 0.5 * abs(point[a]))
            if free[a] and (point[a] >= upper[a] if step[a] > 0 else point[a] <= lower[a]):
                free[a], blocked = False, True
        if acceptable and not blocked:
            return step, promise
        if not blocked:
            ridge = max(4 * ridge, 1e-4)
    return step, math.nan


def maximise(
    evaluate: Callable[[Floats], Evaluation], start: Floats, lower: Floats, upper: Floats
) -> Maximum:
    """A parameter whose bounds are equal is held there."""
    point, at = start, evaluate(start)
    for _ in range(_MAX_ITERATIONS):
        step, promise = _direction(point, at.gradient, at.hessian, lower, upper)
        if not promise > _TOLERANCE:
            return Maximum(point, at, math.isfinite(promise))
        for _ in range(12):
            candidate = np.minimum(np.maximum(point + step, lower), upper)
            there = evaluate(candidate)
            if at.value < there.value < math.inf:
                break
            if promise < _TOLERANCE * 10:
                return Maximum(point, at, True)
            step = step / 3
        else:
            return Maximum(point, at, promise < _NOISE)
        point, at = candidate, there
    return Maximum(point, at, False)
