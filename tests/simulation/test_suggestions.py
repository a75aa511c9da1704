"""A suggested design is like its pilot, or says that it is not."""

import random
from dataclasses import replace

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from composize.kinds.registry import KINDS
from composize.stats.censoring import Censoring
from composize.stats.scenario import Baseline, Cap, Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial
from tests.support.examples import (
    SCENARIO,
    codes,
    cohort_of,
    designed,
    events_file,
    report_for,
    run,
)
from tests.support.needs import long, sample_file

FOLLOW_UP = [Censoring(24), Censoring(12, 36), Censoring(6, 24, 0.01), Censoring(36, 0, 0.02)]


def analysed(scenario, size, seed=1, **options):
    trial = Simulator(scenario).trial(Arms(size, size), seed)
    return trial, run("analyses", {"models": "jfm"} | options, events_file(trial))


def control_deaths(design):
    result = designed(**design, methods="schoenfeld", simulations=0)
    return result["population"]["control"]["deaths_per_patient"]


@pytest.mark.long
@pytest.mark.usefixtures("without_suggested_sizes")
def test_no_suggestion_misses_its_pilots_control_deaths_by_eight_points():
    offered = refitted = 0
    for seed in range(200):
        rng = random.Random(seed)
        scenario = Scenario(
            Baseline(rng.uniform(4, 30), rng.uniform(0.8, 1.4)),
            Baseline(rng.uniform(15, 100), rng.uniform(0.8, 1.6)),
            *(rng.choice(FOLLOW_UP), 0.7, 0.8, rng.uniform(0.1, 2), rng.uniform(0, 2)),
        )
        (_, control), result = analysed(scenario, rng.randint(30, 100), seed)
        if not (design := result["suggested_design"]):
            assert "no_suggestion" in codes(result)
            continue
        survival = KaplanMeierFitter().fit(control.end, control.died).predict(design["follow_up"])
        seen = np.array([1 - survival, control.died.mean()])
        assert np.abs(control_deaths(design) - seen).max() <= 0.08
        offered, refitted = offered + 1, refitted + ("suggestion_refitted" in codes(result))
    assert offered >= 190
    assert refitted >= 10


@pytest.mark.usefixtures("without_suggested_sizes")
@pytest.mark.parametrize("name", ["alpha-at-bound.csv", "small-pilot.csv"])
def test_with_alpha_on_its_bound_the_design_is_the_refit(name):
    free, held = (
        run("analyses", {"time_unit": "days", "frailty_association": alpha}, sample_file(name))
        for alpha in (None, 1)
    )
    assert free["jfm"]["frailty_association_stopped_at"] == 10
    assert free["suggested_design"] == held["suggested_design"]
    assert free["suggested_design"]["hr_death"] == pytest.approx(held["jfm"]["hr_death"], rel=1e-3)
    assert "suggestion_refitted" in codes(free) - codes(held)


def test_the_ranges_of_a_tiny_pilot_can_be_swept():
    result = run("analyses", {}, events_file(Simulator(SCENARIO).trial(Arms(15, 15), 5)))
    assert result["suggested_ranges"]["frailty_association"][0] == -10
    question = {"design": result["suggested_design"], "ranges": result["suggested_ranges"]}
    assert KINDS["tornadoes"].prepare(question).inputs.ranges == result["suggested_ranges"]


def test_an_estimate_past_a_designs_bound_is_not_clipped():
    _, result = analysed(replace(SCENARIO, death=Baseline(20, 16)), 200)
    assert result["jfm"]["shape_death"] > 10
    assert result["suggested_design"] is None
    assert "the estimate of shape_death" in result["warnings"][-1]["message"]


def test_a_sound_pilot_is_shown_beside_its_design_with_no_warning():
    _, result = analysed(SCENARIO, 2000)
    pilot, design = (result["suggestion_check"][side] for side in ("pilot", "design"))
    assert result["warnings"] == []
    assert design["win_ratio"] == pytest.approx(pilot["win_ratio"], rel=2 * pilot["se"])
    assert design["control"] != pilot["control"]
    assert "beside the pilot" in " ".join(title for title, _ in report_for(result).titled_tables())


def test_a_model_that_does_not_fit_is_warned_of():
    # Treatment brings early deaths and prevents late ones, which no hazard ratio describes.
    early, late = (replace(SCENARIO, death=Baseline(28, shape)) for shape in (0.5, 2))
    trial = Trial(Simulator(early).cohort(True, 800, 1), Simulator(late).cohort(False, 800, 2))
    result = run("analyses", {"models": "jfm"}, events_file(trial))
    assert any("the win ratio is" in note["message"] for note in result["warnings"])
    assert "suggestion_differs" in codes(result)


@pytest.mark.parametrize("cap", [1, long(3)])
def test_a_cap_on_what_was_recorded_is_noticed_and_can_be_given(cap):
    scenario = replace(SCENARIO, cap=Cap("fixed", cap))
    assert f"set cap to {cap}" in analysed(scenario, 100)[1]["warnings"][0]["message"]
    _, result = analysed(scenario, 1500, cap=cap)
    assert result["warnings"] == []
    assert result["jfm"]["shape_recurrent"] == pytest.approx(1, abs=0.1)
    assert result["suggested_design"]["cap"] == cap
    assert result["jfm"]["curves"]["control"]["mean_recurrences"][-1] < cap
    with pytest.raises(ValueError, match="cap: A patient has"):
        analysed(SCENARIO, 100, cap=cap)


def test_the_fit_with_a_cap_of_one_matches_an_independent_one():
    options = {"time_unit": "days", "cap": 1}
    model = run("analyses", options, sample_file("first-event-only.csv"))["jfm"]
    assert model["log_likelihood"] == pytest.approx(-3166.271, abs=0.01)
    figures = [model[name] for name in ("hr_recurrent", "hr_death", "frailty_variance")]
    assert figures == pytest.approx([0.534, 0.752, 1.434], abs=0.001)


def test_a_kappa_below_one_is_replaced_along_with_its_event_rate():
    control = cohort_of([(10, False, [1]), *[(10, True, [])] * 3, *[(10, False, [2])] * 2])
    result = run("analyses", {"models": "gumbel"}, events_file(Trial(control, control)))
    gumbel = result["gumbel"]
    assert gumbel["kappa_unconstrained"] < gumbel["kappa"] == 1
    # Six first events in 35 months, and three deaths in 60.
    assert list(gumbel["per_time_unit"].values()) == pytest.approx([3 / 60, 6 / 35 - 3 / 60])
    assert "kappa_below_one" in codes(result)


@pytest.mark.parametrize("baseline", ["weibull", "splines"])
def test_a_trial_without_deaths_gets_a_shared_frailty_fit_and_a_design(baseline):
    inputs = {"time_unit": "days", "baseline": baseline, "covariates": "age"}
    result = run("analyses", inputs, sample_file("no-deaths.clean.csv"))
    fit, design = result["jfm"], result["suggested_design"]
    assert (fit["hr_death"], fit["frailty_association"], fit["joint_test"]) == (None, None, None)
    assert {row["process"] for row in fit["coefficients"] + fit["tests"]} == {"recurrent"}
    assert (design["death_risk"], design["hr_recurrent"]) == (0, pytest.approx(0.524, abs=1e-3))
    assert control_deaths(design) == 0
    assert "Shared frailty model" in [section.title for section in report_for(result).sections]


def test_the_conventional_designs_have_the_pilots_ratios_and_errors():
    """Everyone has the same follow-up here, so the design is the pilot's own."""
    trial = Simulator(replace(SCENARIO, censoring=Censoring(12))).trial(Arms(2000, 2000), 1)
    result = run("analyses", {"models": "conventional"}, events_file(trial))
    for name, method, model, detail in (
        ("rate_ratio", "lwyy", "lwyy", "rate_ratio"),
        ("first_event", "schoenfeld", "first_event", "hr"),
    ):
        fit, design = result["conventional"][model], result["conventional_designs"][name]
        entry = designed(**design, simulations=0)["methods"][method]
        assert entry["details"][detail] == pytest.approx(fit["ratio"], rel=0.005)
        # The square of a sandwich error from 4,000 patients is itself uncertain by about 4%.
        implied = 4000 * ((1.96 + 0.8416) * fit["se"] / fit["log_ratio"]) ** 2
        assert entry["n"] == pytest.approx(implied, rel=0.1)


@pytest.mark.parametrize("association", [0.0, long(2.0)])
def test_the_rate_ratio_design_has_the_pilots_association_with_death(association):
    scenario = Scenario(Baseline(6), Baseline(20), Censoring(24), 0.7, 0.8, 1.5, association)
    trial = Simulator(scenario).trial(Arms(2000, 2000), 1)
    result = run("analyses", {"models": "conventional"}, events_file(trial))
    design = result["conventional_designs"]["rate_ratio"]
    assert design["frailty_association"] == pytest.approx(association, abs=0.25)
    compared = {size["method"]: size for size in result["suggested_sizes"]}
    for method, entry in designed(**design, simulations=0)["methods"].items():
        fit = result["conventional"][method]
        implied = 4000 * ((1.959964 + 0.841621) * fit["se"] / fit["log_ratio"]) ** 2
        assert compared[method]["n_from_pilot"] == pytest.approx(implied, abs=2)
        assert compared[method]["n"] == pytest.approx(entry["n"], rel=0.01)
        assert entry["n"] == pytest.approx(implied, rel=0.1)
    assert "suggested_size_differs" not in codes(result)


def test_a_size_that_the_pilots_errors_do_not_bear_out_is_warned_of():
    """α is held at a wrong value, so too many of the frailest patients die early."""
    scenario = Scenario(Baseline(6), Baseline(20), Censoring(24), 0.7, 0.8, 1.5, 0.0)
    trial = Simulator(scenario).trial(Arms(1500, 750), 1)
    options = {"models": "conventional", "frailty_association": 1}
    result = run("analyses", options, events_file(trial))
    sizes = {size["method"]: size for size in result["suggested_sizes"]}
    (note,) = (w for w in result["warnings"] if w["code"] == "suggested_size_differs")
    assert f"call for {sizes['lwyy']['n_from_pilot']:,}" in note["message"]
    # The pilot's arms are 2 to 1, and its errors still give the size for equal arms.
    assert sizes["schoenfeld"]["n"] == pytest.approx(sizes["schoenfeld"]["n_from_pilot"], rel=0.1)
    tables = dict(report_for(result).titled_tables())
    assert tables["Suggested sizes, beside the pilot's own"].marked == {0, 1}
