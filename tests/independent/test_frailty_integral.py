"""The frailty integral against adaptive integration."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize

from composize.stats.jfm.frailty import Outcomes, integrate_frailty


def adaptive(recurrences, died, recurrence_hazard, death_hazard, theta, alpha):
    nu = 1 / theta

    def log_integrand(u):
        linked = death_hazard * math.exp(min(alpha * u, 600))
        return (
            (recurrences + alpha * died + nu) * u - (nu + recurrence_hazard) * math.exp(u) - linked
        )

    mode = optimize.minimize_scalar(lambda u: -log_integrand(u), bounds=(-40, 10)).x
    peak = log_integrand(mode)
    edges = mode + np.array([-2000, -200, -20, -3, -0.5, 0, 0.5, 3, 20])
    area = sum(
        integrate.quad(lambda u: math.exp(log_integrand(u) - peak), a, b, epsabs=1e-12)[0]
        for a, b in itertools.pairwise(edges)
    )
    return math.log(area) + peak + nu * math.log(nu) - math.lgamma(nu)


@pytest.mark.parametrize("theta", [0.01, 0.1, 0.5, 1, 3, 10])
@pytest.mark.parametrize("alpha", [-2, -0.1, 0, 0.5, 1, 1.3, 4])
def test_it_agrees_with_adaptive_integration(theta, alpha):
    rng = np.random.default_rng(0)
    counts = np.r_[0, 0, 40, rng.geometric(0.3, 12) - 1].astype(float)
    hazards = np.exp(rng.normal(-0.5, 2, (2, 15)))
    hazards[0, 0] = 0  # never at risk of recurrence
    outcomes = Outcomes(counts, np.arange(15) % 2 == 1, *hazards)
    expected = [adaptive(*patient, theta, alpha) for patient in zip(*outcomes, strict=True)]
    assert integrate_frailty(outcomes, theta, alpha).value == pytest.approx(expected, abs=1e-6)
