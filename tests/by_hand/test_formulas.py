import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from composize.stats.jfm.fit import weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.marginal import population_median
from composize.stats.monte_carlo import Rate, power_crossing
from composize.stats.power import PowerLaw, Test, inflate, round_arms
from composize.stats.scenario import Baseline
from composize.stats.schoenfeld import exponential_composite, scenario_composite
from composize.stats.trial import Arms, Trial
from composize.stats.triplets import exact_triplets
from tests.support.examples import SCENARIO, cohort_of


def test_each_arm_rounds_up_and_inflation_comes_after():
    assert round_arms(590.1, 0.5) == (296, 296)
    assert round_arms(300, 2 / 3) == (200, 100)
    assert inflate(Arms(531, 531), 1.05) == (558, 558)
    assert inflate(Arms(100, 200), 1.1) == (110, 220)  # though 100 × 1.1 > 110 in floating point


def test_sizes_from_tabulated_constants():
    assert PowerLaw(0.1, Test()).size == pytest.approx(784.888, abs=1e-3)
    assert PowerLaw(0.1, Test(), joint=True).size == pytest.approx(963.469, abs=1e-3)
    assert PowerLaw(0.1, Test(0.025, 1), joint=True).size == pytest.approx(963.469, abs=1e-3)
    assert PowerLaw(-0.1, Test(0.025, 1)).size is None


def test_likelihood_where_the_frailty_integral_is_elementary():
    """With θ = α = 1 and unit rates, ∫ω^k·e^(−ω(1 + 2t))dω = k!/(1 + 2t)^(k + 1) for k events."""
    trial = Trial(cohort_of([(2, True, [1, 1.5])]), cohort_of([(3, False, [])]))
    processes = weibull_processes(trial, gap_time=False)
    unit_rate = [process.parameters([0.0], Baseline(math.log(2))) for process in processes]
    at = JointModel(*processes).evaluate(np.concatenate([*unit_rate, [0.0, 1.0]]))
    assert at.value == pytest.approx(math.log(6 / 5**4 / 7))
    # The treated patient's mean frailty given the data is 4/5.
    assert at.gradient[[0, 3]] == pytest.approx([2 - 2 * 0.8, 1 - 2 * 0.8])


def test_population_median_under_gamma_frailty():
    # S(t) = (1 + θΛ)^(−1/θ) is ½ at Λ = (2^θ − 1)/θ.
    expected = 28 * (math.sqrt(2) - 1) / 0.5 / math.log(2)
    assert population_median(SCENARIO, False, first_event=False) == pytest.approx(expected)


def test_without_frailty_the_composite_is_exponential():
    rates = math.log(2) / np.array([3.6, 28])
    ratio = rates @ [0.7, 0.8] / rates.sum()
    expected = exponential_composite(ratio, rates.sum(), SCENARIO.censoring, 0.6)
    found = scenario_composite(replace(SCENARIO, frailty_variance=0), 0.6)
    assert found == pytest.approx(expected, rel=1e-5)


def test_power_crossing_recovers_a_known_curve():
    law = PowerLaw(0.1, Test())
    points = {n: Rate(round(law.power(n) * 1e5), 100_000) for n in (600, 700, 800, 900)}
    for chosen in (points, {600: points[600]}):
        crossing = power_crossing(chosen, 0.8, Test().critical_z)
        assert crossing.n == pytest.approx(law.size, abs=0.5)
        assert crossing.low < law.size < crossing.high
    assert power_crossing({600: Rate(2, 2000), 900: Rate(1, 2000)}, 0.8, 1.96) is None


@pytest.mark.parametrize("kappa", [1, 3])
def test_weak_intransitivity_by_oakes_product(kappa):
    """Section 5 at Table 5's rates: X_b is first, then C_c, then T_a before T_b, C_a and C_b.

    Patient a's own secondary event may come in between, and then raises its primary rate.
    """
    total = Fraction(0)
    for a, b, _ in itertools.permutations((1, 2, 3)):
        rivals = kappa * b + 4
        then = Fraction(a, 2 * a + rivals) * (1 + Fraction(kappa * a, kappa * a + rivals))
        total += Fraction(b, 18) * Fraction(2, 18 - b + (kappa - 1) * b) * then
    found = exact_triplets(np.array([[1.0, 2, 3], [1, 2, 3], [2, 2, 2]]), kappa)
    assert found.types[4] == pytest.approx(float(total), abs=1e-12)
    assert kappa != 1 or round(float(total), 6) == 0.018648
