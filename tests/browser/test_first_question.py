"""A design's form shows only what its primary analysis needs, and loses nothing by that."""

import pytest
from playwright.sync_api import expect

from composize.web.layouts.primary_analysis import ANALYSES
from tests.browser.audit import faults
from tests.browser.steps import fill, finished, press
from tests.support.examples import INSTANT

SOON = {"timeout": 30_000}
SHOWN = "fields => fields.filter(field => !field.hidden).map(field => field.dataset.name)"


def shown(page):
    return page.locator("#inputs .field").evaluate_all(SHOWN)


def test_the_first_question_is_answered_by_keyboard_and_chooses_the_fields(page):
    page.set_viewport_size({"width": 375, "height": 667})
    page.goto("/new")
    first = page.get_by_role("radio", name="Time to first event")
    expect(first).to_be_in_viewport(**SOON)
    expect(page.get_by_role("textbox")).to_have_count(0, **SOON)
    first.focus()
    page.keyboard.press("Space")
    assert {"composite_hr", "hr_recurrent"} & set(shown(page)) == {"composite_hr"}
    page.keyboard.press("ArrowDown")
    expect(page.get_by_label("Events counted")).to_have_value("total", **SOON)
    expect(page.get_by_label("These ratios are")).to_have_value("population", **SOON)
    expect(page.get_by_label("Yearly mortality")).to_be_visible(**SOON)
    page.keyboard.press("ArrowDown")
    expect(page.get_by_label("Dispersion")).to_be_visible(**SOON)
    expect(page.locator("#primary")).to_have_value("negative_binomial", **SOON)
    assert not {"hr_death", "death_risk", "frailty_association", "accrual"} & set(shown(page))


@pytest.mark.long
@pytest.mark.parametrize("analysis", ANALYSES)
def test_the_script_and_the_server_show_the_same_fields(page, analysis):
    page.goto("/new")
    page.get_by_role("radio", name=ANALYSES[analysis].label, exact=True).check()
    by_script = shown(page)
    assert faults(page) == []
    page.route("**/*.js", lambda route: route.abort())
    page.goto(f"/new?analysis={analysis}")
    assert shown(page) == by_script


@pytest.mark.long
def test_a_design_that_mixes_the_ways_in_keeps_every_input_until_one_is_chosen(page, server):
    mixed = server.run(INSTANT | {"median_recurrent": None, "recurrence_rate": 0.9})
    page.goto(f"/new?copy={mixed['id']}")
    expect(page.get_by_label("Recurrence rate", exact=True)).to_have_value("90", **SOON)
    fill(page, {"Median time to death": "29"})
    press(page, "Calculate")
    design = finished(page, "d")["design"]
    assert (design["recurrence_rate"], design["median_death"]) == (0.9, 29)
    page.get_by_label("Medians").check()
    page.get_by_label("Rates", exact=True).check()
    assert "median_death" not in shown(page)


@pytest.mark.long
def test_another_primary_analysis_leaves_a_stored_designs_choices_alone(page, server):
    page.goto(f"/new?copy={server.run(INSTANT | {'follow_up_type': 'fixed'})['id']}")
    page.get_by_role("radio", name="Total events").check()
    press(page, "Calculate")
    design = finished(page, "d")["design"]
    assert (design["follow_up_type"], design["effect_scale"]) == ("fixed", "conditional")
    assert (design["methods"], design["counted_events"]) == (["lwyy"], "total")


@pytest.mark.long
def test_a_design_can_be_made_without_javascript(browser, server):
    with browser.new_context(base_url=server.url, java_script_enabled=False) as context:
        page = context.new_page()
        page.goto("/new")
        page.get_by_role("radio", name="Event rate, no deaths").check()
        typed = {"recurrence_rate": "140", "frailty_variance": "0.7", "hr_recurrent": "0.5"}
        for name, value in (typed | {"follow_up": "12"}).items():
            page.locator(f"#{name}").fill(value)
        press(page, "Calculate")
        page.wait_for_url("**/d/*")
        design = server.http.get(f"/api/v1/designs/{page.url.rpartition('/')[2]}").json()["design"]
    assert (design["recurrence_rate"], design["death_risk"]) == (1.4, 0)


@pytest.mark.long
def test_another_primary_analysis_does_not_change_what_a_papers_interval_is_of(page):
    page.goto("/new?analysis=total_events")
    page.get_by_label("A paper's counts").check()
    fill(page, {"Published 95% interval": "0.65 to 0.88"})
    page.get_by_role("radio", name="Win ratio").check()
    expect(page.get_by_label("Events counted")).to_have_value("total", **SOON)


@pytest.mark.long
def test_an_estimand_at_a_horizon_is_a_variant_and_not_a_tick_box(page):
    page.goto("/new")
    page.get_by_role("radio", name="Compare the methods", exact=True).check()
    expect(page.locator("#methods").get_by_role("checkbox")).to_have_count(6, **SOON)
    page.get_by_role("radio", name="Total events", exact=True).check()
    assert "horizon" not in shown(page)
    fill(page, {"Method": "While-alive rate"})
    control_arm = {"Recurrence rate": "90", "Yearly mortality": "10%", "Frailty variance θ": "1"}
    fill(page, control_arm | {"Recurrence hazard ratio": "0.6", "Death hazard ratio": "0.8"})
    fill(page, {"Follow-up": "12", "Accrual": "24", "Horizon": "40"})
    press(page, "Calculate")
    expect(page.locator("#horizon-error")).to_contain_text("Nobody is followed for 40", **SOON)
    fill(page, {"Horizon": "18"})
    page.get_by_text("Other methods and simulation").click()
    page.locator("#other_methods").get_by_label("Horizon win ratio").check()
    press(page, "Calculate")
    assert list(finished(page, "d")["methods"]) == ["while_alive", "horizon_wr"]
    expect(page.locator(".answer .card")).to_contain_text("by 18 months, over the mean time alive")
    assert faults(page) == []
