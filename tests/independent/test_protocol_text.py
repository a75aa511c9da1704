"""A reader who follows the protocol text runs the trial that was checked, and gets its figures."""

import math
import random

import pytest

from composize.methods.registry import Design
from composize.methods.scenario_method import ScenarioMethod
from composize.stats.trial import Arms
from tests.support.examples import designed, report_for
from tests.support.needs import long
from tests.support.plain_trials import from_cohorts, share_significant, z_of
from tests.support.protocol_reader import Protocol

DESIGNS, SIMULATED, TRIALS = 36, 12, 2000
METHODS = ("schoenfeld", "lwyy", "lwr", "standard_wr")
ENDINGS = ("date", "events", "both")


def random_design(seed):
    """Every method meets every ending in each twelve designs. The rest is drawn at random."""
    rng = random.Random(f"protocol {seed}")
    design = {
        "methods": METHODS[seed % 4],
        "ending": ENDINGS[seed % 3],
        "hr_recurrent": round(rng.uniform(0.5, 0.62), 2),
        "hr_death": round(rng.uniform(0.55, 0.75), 2),
        "median_recurrent": rng.choice([6, 8, 12]),
        "median_death": rng.choice([30, 48]),
        "frailty_variance": rng.choice([0.3, 0.5, 0.8]),
        "frailty_association": rng.choice([0.5, 1]),
        "accrual": rng.choice([12, 18]),
        "follow_up": rng.choice([18, 24]),
        "dropout_per_year": rng.choice([0, 0.05]),
        "allocation_ratio": rng.choice([1, 1, 2]),
        "effect_delay": rng.choice([0, 1, 2]),
        "seed": seed,
    }
    design |= rng.choice([{}, {"sides": 1, "significance_level": 0.025}])
    design |= rng.choice([{}, {"inflation": 0.2}, {"loss_allowance": 0.1}])
    if rng.random() < 0.45:
        design |= {"hr_recurrent": 0.95, "hr_death": 1, "noninferiority_margin": 1.4}
    if rng.random() < 0.7:
        design |= rng.choice([{"looks": [0.6]}, {"looks": [0.5, 0.75]}, {"look_times": [15]}])
        design["spending"] = rng.choice(["obrien_fleming", "pocock", "haybittle_peto", "none"])
        design["futility"] = rng.choice(["none", "obrien_fleming", "pocock"])
    if rng.random() < 0.45:
        design["n"] = rng.choice([330, 450])
        if design["ending"] != "date" and rng.random() < 0.7:
            per_patient = 0.75 if design["methods"] == "schoenfeld" else 1.3
            design["target_events"] = round(per_patient * design["n"])
    return design


def protocol_of(inputs):
    result = designed(**inputs)
    return result, Protocol(report_for(result).protocols[inputs["methods"]].text)


def test_the_random_designs_mix_every_feature():
    for count, least in ((DESIGNS, 4), (SIMULATED, 1)):
        designs = [random_design(seed) for seed in range(count)]
        for wanted in (
            {"noninferiority_margin", "spending"},
            {"target_events", "spending"},
            {"n", "spending"},
            {"inflation"},
            {"loss_allowance"},
        ):
            assert sum(wanted <= design.keys() for design in designs) >= least, wanted
        for name, value in (("spending", "none"), ("futility", "pocock"), ("effect_delay", 2)):
            assert sum(design.get(name) == value for design in designs) >= least, name


def assert_same_trial(protocol, plan):
    """Bounds are printed to three places, and dates to four digits."""
    assert protocol.counts == [each.events for each in plan.analyses if each.events]
    waits_for_dates = plan.ending != "events"
    assert protocol.dates == pytest.approx(plan.dates if waits_for_dates else [], rel=5e-4)
    assert protocol.efficacy == pytest.approx(plan.bounds.upper.tolist(), abs=5e-4)
    assert protocol.futility == pytest.approx(plan.bounds.futility, abs=5e-4)
    assert protocol.two_sided == (plan.bounds.sides == 2)


@pytest.mark.parametrize("seed", [seed if seed < 2 else long(seed) for seed in range(DESIGNS)])
def test_the_text_gives_the_trial_that_was_simulated(seed, monkeypatch):
    simulated, simulate = [], ScenarioMethod.simulated_analyses

    def spy(method, plan, stream, trials):
        simulated.append(plan)
        return simulate(method, plan, stream, trials)

    monkeypatch.setattr(ScenarioMethod, "simulated_analyses", spy)
    inputs = random_design(seed) | {"simulations": 10}
    if inputs["methods"] == "lwr":  # so that no size on its grid is taken for the protocol's
        inputs |= {"n_min": 77, "n_max": 77}
    _, protocol = protocol_of(inputs)
    assert sum(protocol.arms) == inputs.get("n", sum(protocol.arms))
    assert protocol.counts[-1:] == [inputs["target_events"]] or "target_events" not in inputs
    assert bool(protocol.enrolled) == ("inflation" in inputs or "loss_allowance" in inputs)
    for arms in filter(None, (protocol.arms, protocol.enrolled)):
        plans = [plan for plan in simulated if plan.arms == arms]
        assert len(plans) >= 2  # with the effect, and under a null hypothesis
        for plan in plans:
            assert_same_trial(protocol, plan)

    (method,) = Design.read(inputs).chosen
    trial = method.model().trial(Arms(*protocol.arms), seed)
    ours = method.analysed(trial, 0.0).evidence * method.test.critical_z
    assert z_of(protocol, from_cohorts(trial)) == pytest.approx(ours, abs=1e-3)


def assert_agrees(found, printed):
    """Both are shares of as many trials. Some thirty are compared, so four errors are allowed."""
    share = (found + printed) / 2
    assert abs(found - printed) <= 4 * math.sqrt(2 * share * (1 - share) / TRIALS) + 0.0005


@pytest.mark.long
@pytest.mark.parametrize("seed", range(SIMULATED))
def test_a_plain_simulation_of_the_text_has_the_printed_figures(seed):
    inputs = random_design(seed) | {"simulations": TRIALS}
    if inputs["methods"] == "lwr":
        inputs |= {"n_min": 77, "n_max": 77}
    _, protocol = protocol_of(inputs)
    power, type1_error = protocol.printed()

    def share(arms, ratios, is_null):
        return share_significant(protocol, arms, ratios, TRIALS, seed, is_null)

    assert_agrees(share(protocol.arms, protocol.ratios, False), power)
    worst = (1, 1)
    if "noninferiority_margin" in inputs:
        worst, error = max(protocol.nulls(), key=lambda null: null[1])
        assert error == type1_error
    assert_agrees(share(protocol.arms, worst, True), type1_error)
    if protocol.enrolled:
        assert_agrees(share(protocol.enrolled, protocol.ratios, False), protocol.printed(True)[0])
