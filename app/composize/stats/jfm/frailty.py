"""Integrate the frailty out of each patient's likelihood, with first and second derivatives.

With u = ln ω and ν = 1/θ, a patient with n recurrences, death flag δ and cumulative hazards R
and Λ contributes ln ∫ exp φ(u) du, where

    φ(u) = (n + αδ)·u − R·e^u − Λ·e^(αu) + ν·(u − e^u + 1) + ν·ln ν − ν − ln Γ(ν).

φ is concave, so a trapezoid rule centred on its mode converges geometrically. The step follows
the curvature there. For α ≥ 0 the left tail is a plain exponential, very long when θ is large, so
the nodes spread out in it. For α < 0 it ends in a cliff, and the nodes stay even.

Derivatives are posterior moments: the gradient is E[∂φ], and the Hessian Cov[∂φ] + E[∂²φ].
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Flags, Floats
from composize.kernels.jit import inline, summing_kernel
from composize.kernels.vector_math import exp, log

_DROP = 21.0  # the rule ends where φ has fallen this far
_REACH = 4096  # the most nodes on either side of the mode
_SPREAD_FROM, _SPREAD_RATE = 6.0, 0.35
_LANES = 8


def _node_table() -> Floats:
    """Even positions and weights, then those that spread to the left."""
    k = np.arange(-_REACH, _REACH + _LANES, dtype=float)
    spread = np.exp(np.minimum(-_SPREAD_RATE * (k + _SPREAD_FROM), 50))
    return np.stack([k, np.ones_like(k), k - spread, 1 + _SPREAD_RATE * spread])


_NODES = _node_table()


class Outcomes(NamedTuple):
    """What the integral needs to know of each patient."""

    recurrences: Floats
    died: Flags
    recurrence_hazard: Floats
    death_hazard: Floats


class FrailtyTerms(NamedTuple):
    """Each patient's term, and its derivatives in (R, Λ, ln θ, α).

    Those in R and Λ are multiplied by R and Λ, which keeps them finite.
    """

    value: Floats  # [n]
    gradient: Floats  # [4, n]
    hessian: Floats  # [4, 4, n], upper triangle


@inline
def _mode(a: float, b: float, log_c: float, alpha: float) -> tuple[float, float, float]:
    """Maximise a·u − b·e^u − c·e^(αu). Returns u and the two exponential terms there.

    Newton's method runs on the log of the ratio of the slope's negative and positive parts. That
    is monotone and bends one way, so it converges from a start on the right side.
    """
    size = abs(alpha)
    u = log(a / b) if a > 0 else -700.0
    if size > 1e-6:
        if alpha > 0:
            u = min(u, (log(a / size) - log_c) / size)
        else:
            u = max(u, (log(size / b) + log_c) / (1 + size))
            if a < 0:
                u = min(u, (log(size / -a) + log_c) / size)
    p = q = 0.0
    for _ in range(50):
        p, q = b * exp(u), exp(alpha * u + log_c)
        slope, curvature = a - p - alpha * q, p + alpha * alpha * q
        if slope * slope < 0.1 * curvature * min(curvature, 1.0):
            break
        if alpha > 0:
            u -= log((p + size * q) / a) * (p + size * q) / curvature
        else:
            down, up = p + max(-a, 0.0), size * q + max(a, 0.0)
            u -= log(down / up) / (p / down + size * size * q / up)
    return u, p, q


@inline
def _steep_reach(term: float) -> float:
    """An upper bound on the x > 0 at which term·(e^x − 1 − x) reaches the drop."""
    y = _DROP / max(term, 1e-280)
    return log(1.0 + y + math.sqrt(2.0 * y))


@inline
def _gentle_reach(term: float) -> float:
    """The same for term·(e^−x − 1 + x)."""
    y = _DROP / max(term, 1e-280)
    return y + min(1.0, math.sqrt(2.0 * y))


@inline
def _rule(p: float, q: float, alpha: float) -> tuple[float, int, int]:
    """The step, and the first index and the number of nodes in the table."""
    size = max(abs(alpha), 1e-6)
    per_unit = math.sqrt((p + size * size * q) / 0.64 + max(1.0, size * size) / 0.36)
    if alpha >= 0:
        right = min(_steep_reach(p), _steep_reach(q) / size) * per_unit
        left = min(_gentle_reach(p), _gentle_reach(q) / size) * per_unit
        left = min(left, _SPREAD_FROM + log(left) / _SPREAD_RATE)
    else:
        right = min(_steep_reach(p), _gentle_reach(q) / size) * per_unit
        left = min(_gentle_reach(p), _steep_reach(q) / size) * per_unit
    below, above = int(min(left + 1, _REACH)), int(min(right + 1, _REACH))
    return 1.0 / per_unit, _REACH - below, (below + above + _LANES) & -_LANES


@summing_kernel
def _integrate(
    outcomes: Outcomes, nu: float, alpha: float, prior: tuple[float, float, float], table: Floats
) -> tuple[Floats, Floats, Floats]:
    size = len(outcomes.died)
    value, gradient, hessian = np.empty(size), np.empty((4, size)), np.empty((4, 4, size))
    positions, weights = (table[2], table[3]) if alpha >= 0 else (table[0], table[1])
    normaliser, prior_slope, prior_curvature = prior
    # Separate passes let the processor overlap one patient's long chain of steps with the next.
    centres, rules = np.empty((4, size)), np.empty((2, size), np.int64)
    for i in range(size):
        centres[3, i] = log(max(outcomes.death_hazard[i], 1e-300))
    for i in range(size):
        a = outcomes.recurrences[i] + alpha * outcomes.died[i] + nu
        b = nu + outcomes.recurrence_hazard[i]
        centres[0, i], centres[1, i], centres[2, i] = _mode(a, b, centres[3, i], alpha)
    steps = np.empty(size)
    for i in range(size):
        steps[i], rules[0, i], rules[1, i] = _rule(centres[1, i], centres[2, i], alpha)
    scratch = np.empty(3 * len(positions))
    for i in range(size):
        mode, log_c, step = centres[0, i], centres[3, i], steps[i]
        died, hazard = 1.0 * outcomes.died[i], outcomes.recurrence_hazard[i]
        a = outcomes.recurrences[i] + alpha * died + nu
        peak = a * mode - centres[1, i] - centres[2, i]
        start, nodes = np.uint64(rules[0, i]), np.uint64(rules[1, i])
        second, third = nodes, nodes + nodes
        for k in range(nodes):
            u = mode + step * positions[start + k]
            scratch[k], scratch[second + k] = min(u, 30.0), min(alpha * u + log_c, 30.0)
        for k in range(third):
            scratch[k] = exp(scratch[k])
        for k in range(nodes):
            u = mode + step * positions[start + k]
            height = exp(a * u - (nu + hazard) * scratch[k] - scratch[second + k] - peak)
            scratch[third + k] = weights[start + k] * height
        # r, d, t and s are ∂φ in R, Λ, ln θ (less a constant) and α.
        mass = r1 = d1 = t1 = s1 = ud = uud = 0.0
        rr = rd = rt = rs = dd = dt = ds = tt = ts = ss = 0.0
        for k in range(nodes):
            u, w = mode + step * positions[start + k], scratch[third + k]
            r, d = -hazard * scratch[k], -scratch[second + k]
            t, s = nu * (scratch[k] - 1.0 - u), u * (died + d)
            wr, wd, wt, ws = w * r, w * d, w * t, w * s
            mass, r1, d1, t1, s1 = mass + w, r1 + wr, d1 + wd, t1 + wt, s1 + ws
            rr, rd, rt, rs = rr + wr * r, rd + wr * d, rt + wr * t, rs + wr * s
            dd, dt, ds = dd + wd * d, dt + wd * t, ds + wd * s
            tt, ts, ss = tt + wt * t, ts + wt * s, ss + ws * s
            ud, uud = ud + wd * u, uud + wd * u * u
        per = 1.0 / mass
        r, d, t, s = r1 * per, d1 * per, t1 * per, s1 * per
        value[i] = log(mass * step) + peak + nu + normaliser
        gradient[0, i], gradient[1, i], gradient[2, i], gradient[3, i] = r, d, t + prior_slope, s
        hessian[0, 0, i], hessian[0, 1, i] = rr * per - r * r, rd * per - r * d
        hessian[0, 2, i], hessian[0, 3, i] = rt * per - r * t, rs * per - r * s
        hessian[1, 1, i], hessian[1, 2, i] = dd * per - d * d, dt * per - d * t
        hessian[1, 3, i], hessian[2, 3, i] = (ds + ud) * per - d * s, ts * per - t * s
        hessian[2, 2, i] = tt * per - t * t - t + prior_curvature
        hessian[3, 3, i] = (ss + uud) * per - s * s
    return value, gradient, hessian


def integrate_frailty(outcomes: Outcomes, variance: float, association: float) -> FrailtyTerms:
    """At a variance of 0 the frailty is 1, and θ and α have no effect."""
    if variance == 0:
        size = len(outcomes.died)
        gradient = np.zeros((4, size))
        gradient[0], gradient[1] = -outcomes.recurrence_hazard, -outcomes.death_hazard
        return FrailtyTerms(gradient[0] + gradient[1], gradient, np.zeros((4, 4, size)))
    nu = 1 / variance
    slope = -nu * (math.log(nu) - float(special.digamma(nu)))
    curvature = nu - nu * nu * float(special.zeta(2, nu)) - slope
    prior = (nu * math.log(nu) - nu - math.lgamma(nu), slope, curvature)
    return FrailtyTerms(*_integrate(outcomes, nu, float(association), prior, _NODES))
