"""Every page passes axe-core's rules, and fits a phone."""

import pytest
from playwright.sync_api import Page, expect

from composize.web.forms import FORMS
from composize.web.render import templates
from tests.browser.audit import faults
from tests.browser.steps import finished, press
from tests.support.examples import EVERY_KIND, INSTANT, over_rest
from tests.support.processes import Server

UPLOADS = [path for path, spec in FORMS.items() if spec.example_file]


def test_the_audit_finds_faults_even_in_a_fold(page: Page) -> None:
    page.goto("/compare")
    assert faults(page) == []
    page.locator("form").evaluate("""form => {
      form.innerHTML = "<details><summary>More</summary><input><p>Faint and wide</p></details>";
      Object.assign(form.querySelector("p").style, { color: "#ccc", width: "600px" });
    }""")
    rules = {fault.partition(":")[0] for fault in faults(page)}
    assert rules == {"label", "color-contrast", "scrolls-sideways"}


def test_a_form_with_errors(page: Page) -> None:
    page.goto("/hierarchy")
    press(page, "Calculate")
    expect(page.locator(".level .error").first).to_be_visible()
    assert faults(page) == []


@pytest.mark.long
@pytest.mark.parametrize("path", [*FORMS, "/guide", "/sign-in", "/no-such-page"])
def test_a_page_as_it_opens(page: Page, path: str) -> None:
    page.goto(path)
    assert faults(page) == []


@pytest.mark.long
@pytest.mark.parametrize("function", EVERY_KIND)
def test_a_finished_result(page: Page, server: Server, function: str) -> None:
    page.goto(over_rest(server, function)["url"])
    expect(page.locator('[data-status="done"]')).to_be_visible()
    assert faults(page) == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("preset", "address"),
    [("/hierarchy/preset/mr-clean", "h"), ("/hierarchy/triplets/preset/equal", "triplet")],
)
def test_a_result_that_no_small_request_gives(page: Page, preset: str, address: str) -> None:
    page.goto(preset)
    finished(page, address)
    assert faults(page) == []


@pytest.mark.long
@pytest.mark.parametrize("path", UPLOADS)
def test_a_file_that_has_been_read(page: Page, path: str) -> None:
    page.goto(path)
    press(page, "Use a simulated example")
    expect(page.locator("#understood")).to_be_visible()
    assert faults(page) == []


@pytest.mark.long
def test_a_comparison(page: Page, server: Server) -> None:
    ids = [server.run(inputs)["id"] for inputs in (INSTANT, INSTANT | {"power": 0.9})]
    page.goto(f"/compare?ids={';'.join(ids)}")
    expect(page.locator(".marked")).to_be_visible()
    assert faults(page) == []


@pytest.mark.long
def test_a_refused_sign_in(page: Page) -> None:
    """The shared server has no token, and so never shows this form."""
    form = templates.get_template("sign_in.html").render(path="/sign-in", locked=True, error="No.")
    page.route("**/sign-in", lambda route: route.fulfill(body=form, content_type="text/html"))
    page.goto("/sign-in")
    expect(page.get_by_label("Access token")).to_be_visible()
    assert faults(page) == []


@pytest.mark.long
def test_the_api_docs(page: Page) -> None:
    page.goto("/docs")
    expect(page.locator('[data-path="/api/v1/designs"]')).to_be_visible()
    assert faults(page) == []
