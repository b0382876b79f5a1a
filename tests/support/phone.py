"""One Chromium for all the tests of a file."""

import pytest
from playwright.sync_api import sync_playwright

from tests.console.test_in_a_browser import BROWSER, QUIET

PHONE = {"width": 320, "height": 640}  # The narrowest that WCAG asks for.


@pytest.fixture(scope="module")
def chromium():
    if BROWSER is None:
        pytest.skip("no Chromium is installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        yield browser
        browser.close()
