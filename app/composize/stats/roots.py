"""The root of a rising function that is dear to evaluate."""

import functools
from collections.abc import Callable

from scipy import optimize

_MOST_STEPS = 30


def rising_root(
    function: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    close: float,
    slope: float = 1.0,
) -> float | None:
    """Where `function` is within `close` of 0; None if it does not get there within the bounds.

    Secant steps go out from `start`, the first by the guessed `slope`, until the sign changes.
    """

    @functools.cache
    def snapped(x: float) -> float:
        value = function(x)
        return 0.0 if abs(value) < close else value

    here = min(max(start, bounds[0]), bounds[1])
    step = -snapped(here) / slope
    for _ in range(_MOST_STEPS):
        if snapped(here) == 0:
            return here
        there = min(max(here + step, bounds[0]), bounds[1])
        if there == here:
            break
        if snapped(here) * snapped(there) < 0:
            return float(optimize.brentq(snapped, here, there, xtol=close / slope / 4))
        left = snapped(there) / snapped(here)
        here, step = there, (there - here) * (left / (1 - left) if left < 0.75 else 3)
    return None
