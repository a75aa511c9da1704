"""Each level of a hierarchy folds to a line that says what it holds."""

import pytest
from playwright.sync_api import Browser, Locator, Page, expect

from tests.browser.steps import fill, finished, press
from tests.support.processes import Server

SOON = {"timeout": 30_000}
LEVELS = [
    {"name": "Death", "type": "time_to_event", "control_risk": 0.4, "risk_time": 12,
     "hazard_ratio": 0.4, "fatal": True},
    {"name": "Stroke", "type": "binary", "better": "lower", "control_probability": 0.3,
     "odds_ratio": 0.5},
    {"name": "Score", "type": "continuous", "better": "higher", "control_mean": 30,
     "treated_mean": 40, "sd": 20},
]  # fmt: skip


@pytest.fixture
def design(server: Server) -> dict:
    return server.run({"levels": LEVELS, "follow_up": 12, "simulations": 0}, "hierarchy-designs")


def level(page: Page, title: str) -> Locator:
    return page.get_by_role("group", name=f"Level {title}", exact=True)


def open_ones(page: Page) -> list[bool]:
    return page.locator(".level details").evaluate_all("folds => folds.map(fold => fold.open)")


def test_closed_levels_say_what_they_hold_and_can_be_rearranged(page: Page, design: dict) -> None:
    page.goto(design["url"])
    assert open_ones(page) == [False] * 3
    assert level(page, "1 Death").bounding_box()["height"] < 100
    expect(level(page, "2 Stroke").locator("small")).to_have_text(
        "Yes or no · Control probability: 0.3 · Odds ratio: 0.5 · Better is: Lower, earlier or no",
        **SOON,
    )

    level(page, "1 Death").locator("summary").press("Enter")
    fill(level(page, "1 Death"), {"Hazard ratio": "0,5", "Name": "Any death"})
    level(page, "1 Any death").locator("summary").click()
    fill(page, {"Time unit": "Weeks"})
    line = "Time to an event · Control risk: 0.4 · Risk by: 12 weeks · Hazard ratio: 0,5 · Fatal"
    expect(level(page, "1 Any death").get_by_text(line)).to_be_visible(**SOON)

    level(page, "3 Score").locator("summary").focus()
    for key in ("Tab", "Enter", "Enter"):  # the focus stays on the button as its level moves
        page.keyboard.press(key)
    level(page, "1 Score").get_by_label("Move this level down").click()
    level(page, "3 Stroke").get_by_role("button", name="Remove").click()
    assert open_ones(page) == [False] * 2
    press(page, "Calculate")
    page.wait_for_url(lambda url: design["id"] not in url)
    first, second = finished(page, "h")["design"]["levels"]
    assert (first["name"], first["hazard_ratio"], first["fatal"]) == ("Any death", 0.5, True)
    assert second == design["design"]["levels"][2]


@pytest.mark.long
def test_new_empty_and_faulty_levels_are_open(page: Page, design: dict) -> None:
    page.goto("/hierarchy")
    press(page, "Add a level")
    assert open_ones(page) == [True, True]

    page.goto(f"/hierarchy?copy={design['id']}")
    level(page, "2 Stroke").locator("summary").click()
    fill(level(page, "2 Stroke"), {"Control probability": "often"})
    press(page, "Add a level")
    assert open_ones(page) == [False, False, False, True]
    expect(level(page, "4").get_by_label("Name")).to_be_focused(**SOON)
    page.locator("#preview").get_by_role("link", name="Level 2, Control probability").click()
    expect(page.locator('[name="levels.1.control_probability"]')).to_be_visible(**SOON)

    press(page, "Calculate")
    expect(level(page, "2 Stroke").locator(".error")).to_be_visible(**SOON)
    assert open_ones(page) == [False, True, False, True]
    page.wait_for_load_state()
    press(page, "Add a level")
    assert open_ones(page) == [False, True, False, True, True]


@pytest.mark.long
def test_a_level_opens_without_javascript(browser: Browser, server: Server, design: dict) -> None:
    with browser.new_context(base_url=server.url, java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(f"/hierarchy?copy={design['id']}")
        level(page, "3 Score").locator("summary").get_by_text("Continuous").click()
        level(page, "3 Score").get_by_label("Treated mean").fill("45")
        press(page, "Calculate")
        page.wait_for_url("**/h/*")
        sent = server.finish(design | {"id": page.url.rpartition("/")[2]})
    *same, changed = sent["design"]["levels"]
    assert (same, changed["treated_mean"]) == (design["design"]["levels"][:2], 45)
