import re

import pytest
from fastapi.testclient import TestClient

from domain.model.states import Role
from tasks.operating import brake
from tasks.operating.tokens import create_token
from tests.support.billing import is_down
from tests.support.web import web_of


@pytest.fixture
def path(world):
    entitlement = world.grant()
    world.billing.will(is_down)
    world.run("2026-02-05")
    return f"/operations/{world.operation(entitlement).id}"


def sign_in(world, browser, role, then="/"):
    _, token = world.do(create_token, "someone", role)
    page = browser.post("/sign-in", data={"token": token, "then": then})
    return page, {"csrf": re.search(r'name="csrf" value="(\w+)"', page.text)[1]}


def test_without_a_token_every_page_is_the_sign_in_form(browser, path):
    for each in ("/", "/operations", path, "/retry", "/?access_token=wrong"):
        page = browser.get(each)
        assert (page.status_code, 'name="token"' in page.text) == (401, True)
        assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_a_viewer_sees_no_form_and_cannot_post_one(world, browser, path):
    _, form = sign_in(world, browser, Role.VIEWER)
    assert "Retry" not in browser.get("/").text + browser.get(path).text
    for action in (f"{path}/retry", f"{path}/cancel", f"{path}/resolve", "/retry"):
        assert browser.post(action, data=form | {"Paid": "true"}).status_code == 403
    assert world.sql("SELECT status FROM operations") == [("Failed",)]


def test_a_form_from_another_site_or_sign_in_is_refused(world, browser, path):
    _, earlier = sign_in(world, browser, Role.OPERATOR)
    _, form = sign_in(world, browser, Role.OPERATOR)
    for forged in ({}, earlier, {"csrf": "é"}):
        assert browser.post(f"{path}/retry", data=forged).status_code == 403
    assert (
        "It is now Completed" in browser.post(f"{path}/resolve", data=form | {"Paid": "true"}).text
    )
    browser.post("/sign-out", data=form)
    assert browser.get("/").status_code == 401


@pytest.mark.parametrize(
    "then", ["//example.com", "https://example.com", "/\\example.com", "/\t/example.com"]
)
def test_signing_in_never_leads_to_another_site(world, browser, then):
    page, _ = sign_in(world, browser, Role.VIEWER, then)
    assert page.history[0].headers["Location"] == "/"


def test_a_bad_address_is_a_page_that_says_why(world, browser, path):
    sign_in(world, browser, Role.OPERATOR)
    for address, status in (
        ("/operations/x", 404),
        ("/operations?Page=0", 400),
        ("/retry?Search=%00", 400),
    ):
        page = browser.get(address)
        assert (page.status_code, 'role="alert"' in page.text) == (status, True)
    assert "1 operation" in browser.get("/operations?DueToUtc=2026-02-05").text


def test_the_brake_shows_on_every_page(world):
    entitlement = world.grant()
    world.do(brake.pause, "olga", "<b>A wrong price</b>")
    token = world.do(create_token, "vera", Role.VIEWER)[1]
    with TestClient(web_of(world)) as browser:
        browser.post("/sign-in", data={"token": token})
        for path in ("/", "/operations", f"/entitlements/{entitlement}", "/operations/none"):
            assert "by olga: &lt;b&gt;A wrong price" in browser.get(path).text, path
