import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import require

_PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    """Playwright runs an event loop, which must be gone before any other module's async test starts."""
    flags = ["--disable-background-networking", "--disable-gpu", "--disable-3d-apis"]
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=require("chromium"), args=flags)


@pytest.fixture
def visit(browser):
    """Opens a page, with no WebGL. It must raise no error, keep to its policy, and ask only below `base`."""
    contexts, faults = [], []

    def open_page(base, view="", **options):
        def check(url):
            if not url.startswith((f"{base}/", f"ws{base[4:]}/", "data:", "blob:")):
                faults.append(url)

        contexts.append(context := browser.new_context(**options))
        context.set_default_timeout(_PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda request: check(request.url))
        page.on("websocket", lambda socket: check(socket.url))
        page.goto(f"{base}/#/{view}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
