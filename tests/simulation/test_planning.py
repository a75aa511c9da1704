"""Sweeps, tornado charts and solved unknowns agree with designs run alone."""

import itertools

import pytest

from tests.support.examples import INSTANT, SIZES_ONLY, codes


def test_each_cell_of_a_sweep_is_that_design_run_alone(server):
    vary = {"frailty_variance": [0.5, 1], "hr_recurrent": ["0,6", 0.7]}
    cells = server.run({"design": SIZES_ONLY, "vary": vary}, "sweeps")["cells"]
    assert [list(cell["inputs"].values()) for cell in cells] == [
        [0.5, 0.6],
        [0.5, 0.7],
        [1, 0.6],
        [1, 0.7],
    ]
    for cell in cells:
        alone = server.run(SIZES_ONLY | cell["inputs"])["methods"]
        assert len(cell["methods"]) == 4
        assert all(entry.items() <= alone[name].items() for name, entry in cell["methods"].items())


def test_common_random_numbers_make_steps_far_smaller_than_the_error_visible(server):
    sweep = {
        "design": SIZES_ONLY | {"methods": "lwr"},
        "vary": {"frailty_variance": [0.5, 0.501, 0.502, 0.503]},
    }
    entries = [cell["methods"]["lwr"] for cell in server.run(sweep, "sweeps")["cells"]]
    for lower, higher in itertools.pairwise(entries):
        assert 0 < higher["n_unrounded"] - lower["n_unrounded"] < lower["n_mc_se"] / 2


def test_a_cell_past_a_limit_is_reported_and_the_others_answer(server):
    sweep = {"design": SIZES_ONLY | {"methods": "jfm"}, "vary": {"median_recurrent": [0.001, 3.6]}}
    result = server.run(sweep, "sweeps")
    assert [bool(cell["methods"]["jfm"]["n"]) for cell in result["cells"]] == [False, True]
    assert codes(result) == {"not_computed"}


def test_a_tornado_covers_the_uncertain_inputs_and_takes_other_ranges(server):
    result = server.run({"design": INSTANT}, "tornadoes")
    assert set(result["ranges"]) == {
        "hr_recurrent", "hr_death", "frailty_variance", "frailty_association",
        "median_recurrent", "median_death", "dropout_per_year",
    }  # fmt: skip
    (bar,) = server.run({"design": INSTANT, "ranges": {"power": [0.8, 0.9]}}, "tornadoes")["bars"]
    alone = server.run(INSTANT | {"power": 0.9})["methods"]["schoenfeld"]["n"]
    assert bar["high"]["methods"]["schoenfeld"]["n"] == alone


@pytest.mark.parametrize(
    ("unknown", "changes"),
    [
        ("effect", {"n": 500}),
        ("hr_recurrent", {"n": 700, "methods": "schoenfeld;lwr"}),
        ("follow_up", {"n": 1000, "follow_up_type": "fixed"}),
    ],
)
def test_a_solved_unknown_fed_back_gives_the_target_power(server, unknown, changes):
    design = SIZES_ONLY | changes
    for method, entry in server.run({"design": design, "unknown": unknown}, "solutions")[
        "methods"
    ].items():
        assert entry["status"] == "solved"
        again = server.run(design | entry["inputs"] | {"methods": method})
        assert again["methods"][method]["power_at_n"] == pytest.approx(0.8, abs=0.002)


def test_it_says_when_no_follow_up_is_enough(server):
    result = server.run({"design": INSTANT | {"n": 100}, "unknown": "follow_up"}, "solutions")
    assert result["methods"]["schoenfeld"]["inputs"] is None
    assert "No follow-up up to 50 years is enough" in result["warnings"][0]["message"]
