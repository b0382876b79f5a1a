import hashlib

import pytest

from domain.model.states import Role
from tasks.operating.tokens import create_token, revoke_token
from tests.console.test_access import sign_in
from worker.api.answers import WORKSPACE
from worker.console.visit import COOKIE


def console_status(browser, cookie):
    browser.cookies.clear()
    return browser.get("/operations", headers={"Cookie": f"{COOKIE}={cookie}"}).status_code


def test_the_cookie_and_the_token_do_not_stand_in_for_each_other(world, browser):
    _, token = world.do(create_token, "olga", Role.OPERATOR)
    assert browser.get("/", params={"access_token": token}).status_code == 200
    cookie = browser.cookies[COOKIE]
    assert world.sql("SELECT digest FROM sign_ins") == [(hashlib.sha256(cookie.encode()).digest(),)]
    for sent in ({}, {"access_token": cookie}):
        assert browser.get(f"{WORKSPACE}/ledger", params=sent).status_code == 401
    assert browser.post("/sign-in", data={"token": cookie}).status_code == 401
    assert (console_status(browser, cookie), console_status(browser, token)) == (200, 401)


@pytest.mark.parametrize("end", ["sign-out", "next sign-in", "expiry", "revocation"])
def test_a_kept_cookie_stops_working(world, browser, form, end):
    cookie = browser.cookies[COOKIE]
    if end == "sign-out":
        browser.post("/sign-out", data=form)
    elif end == "next sign-in":
        sign_in(world, browser, Role.VIEWER)
    elif end == "expiry":
        world.sql("UPDATE sign_ins SET expires_at = expires_at - interval '12 hours' RETURNING 1")
    else:
        world.do(revoke_token, world.sql("SELECT token_id FROM sign_ins")[0][0])
    assert console_status(browser, cookie) == 401


@pytest.mark.parametrize("role", Role)
def test_only_viewers_and_operators_sign_in(world, browser, role):
    _, token = world.do(create_token, "someone", role)
    status = browser.post("/sign-in", data={"token": token}).status_code
    expected = (200, True) if role in (Role.VIEWER, Role.OPERATOR) else (403, False)
    assert (status, COOKIE in browser.cookies) == expected


def test_a_sign_in_that_ends_on_a_confirmation_says_that_nothing_was_done(world, browser, form):
    customer = world.grant()
    browser.cookies.clear()
    page = browser.post(f"/entitlements/{customer}/revoke", data=form).text
    assert "nothing was done" in page and f'value="/entitlements/{customer}"' in page
    assert world.status(customer) == "Active"
    assert "nothing was done" not in browser.get("/").text


def test_an_older_tab_signs_out_but_another_site_cannot(world, browser, form):
    sign_in(world, browser, Role.OPERATOR)
    browser.post("/sign-out", data=form, headers={"Sec-Fetch-Site": "same-site"})
    assert browser.get("/").status_code == 200
    for _ in range(2):
        page = browser.post("/sign-out", data=form)
        assert (page.status_code, page.url.path) == (200, "/sign-in")
    assert browser.get("/").status_code == 401
