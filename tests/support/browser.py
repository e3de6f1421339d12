"""Headless Chromium, for the pages that polarig makes."""

import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser")
_OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"


@contextmanager
def chromium():
    """Yield the system's browser, which can look up no outside name. Skips the test without one."""
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        pytest.skip("there is no chromium on the PATH")
    with playwright.sync_playwright() as driver:
        arguments = [_OFFLINE, "--no-proxy-server", "--disable-gpu"]
        with driver.chromium.launch(executable_path=executable, args=arguments) as browser:
            yield browser


@contextmanager
def watched_page(browser, **options):
    """Yield a new page, and a list that collects its script errors and console errors."""
    problems = []
    with browser.new_context(**{"viewport": {"width": 1280, "height": 860}} | options) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on(
            "console", lambda said: problems.append(said.text) if said.type == "error" else None
        )
        yield page, problems
