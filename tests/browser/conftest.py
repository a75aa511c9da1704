import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.needs import program

expect.set_options(timeout=300_000)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="package")
def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser, server):
    """Fails the test on a script error, a policy violation or a request to another host."""
    context, faults = (
        browser.new_context(base_url=server.url, viewport={"width": 1400, "height": 900}),
        [],
    )
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on(
        "console",
        lambda message: "Content Security" in message.text and faults.append(message.text),
    )
    local = ("http://127.0.0.1:", "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield page
    context.close()
    assert not faults
