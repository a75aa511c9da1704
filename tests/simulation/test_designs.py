"""Sizes, checks and warnings, on scenarios with no published answer."""

from dataclasses import replace

import numpy as np
import pytest

import composize
from composize.stats.jfm import frailtypack_variant
from composize.stats.scenario import Cap, Censoring
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms
from composize.studies import sizing
from tests.support.examples import HEART_FAILURE, SCENARIO, SIZES_ONLY, codes


def test_a_sound_design_is_checked_and_gets_no_warning(heart_failure):
    assert heart_failure["warnings"] == []
    assert len(heart_failure["methods"]["lwr"]["details"]["grid"]) == 5
    for entry in heart_failure["methods"].values():
        check = entry["check"]
        assert (check["n"], check["simulations"], check["failed"]) == (entry["n"], 2000, 0)
        assert check["power"] == pytest.approx(0.8, abs=0.031)  # 3.5 standard errors
        assert check["power_ci"][0] < check["power"] < check["power_ci"][1]
        powers = [point["power"] for point in entry["curve"]]
        assert powers == sorted(powers)


def test_sizes_hold_with_every_rarer_option_at_once(server):
    options = {
        "frailty_association": -0.5,
        "timescale": "gap",
        "shape_death": 1.5,
        "cap_type": "uniform",
        "cap": 1,
        "cap_max": 6,
        "dropout_per_year": 0.15,
        "allocation_ratio": 0.5,
        "sides": 1,
        "significance_level": 0.025,
        "jfm_test": "recurrent",
        "win_rule": "nwr",
        "n": 301,
        "simulations": 1000,
    }
    for entry in server.run(HEART_FAILURE | options)["methods"].values():
        assert entry["n_control"] == pytest.approx(2 * entry["n_treated"], abs=1)
        assert entry["check"]["power"] == pytest.approx(0.8, abs=0.045)
        assert entry["check"]["type1_error"] == pytest.approx(0.025, abs=0.017)
        assert entry["check_at_n"]["n"] == 301
        assert entry["check_at_n"]["power"] == pytest.approx(entry["power_at_n"], abs=0.055)


def test_the_reported_error_is_the_spread_over_seeds():
    entries = [
        composize.design(**SIZES_ONLY, methods="standard_wr", seed=seed)["methods"]["standard_wr"]
        for seed in range(16)
    ]
    spread = np.std([entry["n_unrounded"] for entry in entries], ddof=1)
    # The central 99.9% of a standard deviation's estimate from 16 values.
    assert 0.45 < spread / np.mean([entry["n_mc_se"] for entry in entries]) < 1.63


def test_no_frailty_is_the_limit_of_a_little():
    none, little = (composize.design(**SIZES_ONLY | {"frailty_variance": v}) for v in (0, 1e-4))
    for method, entry in none["methods"].items():
        assert entry["n_unrounded"] == pytest.approx(
            little["methods"][method]["n_unrounded"], rel=0.005
        )


def test_the_time_unit_changes_nothing():
    months = SIZES_ONLY | {"dropout_per_year": 0.1}
    times = ("median_recurrent", "median_death", "accrual", "follow_up")
    days = months | {"time_unit": "days"} | {name: months[name] * 365.25 / 12 for name in times}
    sizes = [
        [m["n_unrounded"] for m in composize.design(**d)["methods"].values()]
        for d in (months, days)
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-6)


def test_harm_has_no_one_sided_size_but_the_joint_test_still_answers():
    result = composize.design(**SIZES_ONLY | {"hr_recurrent": 1.4, "hr_death": 1.2, "sides": 1})
    assert [name for name, entry in result["methods"].items() if entry["n"]] == ["jfm"]
    assert codes(result, "jfm") == {"joint_two_sided", "harm"}
    assert codes(result, "lwr") == {"no_finite_size"}


def test_opposite_effects_are_flagged():
    assert "opposite_effects" in codes(
        composize.design(**SIZES_ONLY | {"hr_death": 1.1, "methods": "jfm"})
    )


def test_a_spent_budget_is_reported(monkeypatch):
    monkeypatch.setattr(sizing, "CHUNK_BUDGET", 2)
    result = composize.design(
        **SIZES_ONLY | {"hr_recurrent": 0.98, "hr_death": 1, "methods": "lwr"}
    )
    assert codes(result) == {"imprecise"}


def test_an_inflated_type_one_error_is_flagged():
    result = composize.design(**HEART_FAILURE, methods="schoenfeld", n=10, allocation_ratio=4)
    assert result["methods"]["schoenfeld"]["check_at_n"]["type1_error"] > 0.07
    assert "type1_inflated" in codes(result)


def test_a_grid_that_misses_the_target_says_so():
    result = composize.design(**HEART_FAILURE, methods="lwr", n_min=100, n_max=200, simulations=300)
    assert result["methods"]["lwr"]["details"]["n_grid"] is None
    assert "target_outside_grid" in codes(result)


def test_frailtypacks_score_does_not_have_mean_zero():
    changes = {"hr_recurrent": 0.8, "hr_death": 0.9, "frailty_variance": 1.0}
    scenario = replace(SCENARIO, **changes, censoring=Censoring(48, 36), cap=Cap("poisson", 3))
    simulator = Simulator(frailtypack_variant.generating_scenario(scenario))
    scores = frailtypack_variant.scores(scenario, simulator.trial(Arms(50_000, 50_000), 1))
    assert scores[0].mean() == pytest.approx(0.27, abs=0.015)
