import os
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.browser import Screen
from tests.support.staged import StagedBackend
from tests.support.web import Site


@pytest.fixture
def serve(tmp_path):
    """Starts a site with these tables of the boiler's config overridden."""
    with ExitStack() as sites:
        yield lambda **tables: sites.enter_context(Site(tmp_path, **tables))


@pytest.fixture
def site(serve):
    return serve()


@pytest.fixture
def staged(serve, request):
    """A site whose advice is what the test gives to `staged.backend.show`."""
    site = serve(kind=StagedBackend, **getattr(request, "param", {}))
    site.backend.show(benefit={}, money_benefit=None)
    return site


# For a module only: Playwright keeps an event loop running, beside which no async test can start.
@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("the display's tests need `chromium` on the PATH (Debian: apt-get install chromium)")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def screen(browser):
    """Every test also fails on a console error, and on a request to anywhere but the daemon."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        context.set_default_timeout(60_000)
        watched = Screen(context.new_page())
        yield watched
    assert watched.errors == []
    assert watched.outside_requests() == []
