import re
from html import unescape

import pytest

from domain import commands
from tests.support.billing import is_down
from tests.support.failures import billed_next, one_left_and_one_in_grace


def hidden_fields(page):
    found = re.findall(r'type="hidden" name="(Quote|Previewed)" value="([^"]*)"', page)
    return {name: unescape(value) for name, value in found}


def test_retry_all_takes_the_expired_only_with_the_tick(world, browser, form):
    one_left_and_one_in_grace(world)
    preview = browser.get("/retry").text
    assert all(text in preview for text in ("Here", "InGrace", "29.00 EUR", "1 passed over"))
    assert "64.00 EUR" in browser.get("/retry?IncludeExpired=true").text
    browser.post("/retry", data=form | hidden_fields(preview))
    assert billed_next(world) == ["29.00"]
    with_them = form | {"IncludeExpired": "true"}
    browser.post(
        "/retry", data=with_them | hidden_fields(browser.post("/retry", data=with_them).text)
    )
    assert billed_next(world) == ["35.00"]


def test_a_redrawn_bill_shows_both_its_keys(world, browser, form):
    _, here = one_left_and_one_in_grace(world)
    browser.post(f"/operations/{here.id}/retry", data=form | {"Redraw": "true"})
    assert billed_next(world) == ["35.00"]
    page = browser.get(f"/operations/{here.id}").text
    assert all(text in page for text in ("29.00 EUR", "Declined", "35.00 EUR", "Paid"))


@pytest.mark.parametrize("paid", ["true", "false"])
def test_settling_by_hand_keeps_the_reference_and_the_actor(world, browser, form, paid):
    entitlement = world.grant()
    world.billing.will(is_down)
    world.run("2026-02-05")
    address = f"/operations/{world.operation(entitlement).id}/resolve"
    browser.post(address, data=form | {"Paid": paid, "ExternalReference": "T-7"})
    kept = world.sql("SELECT DISTINCT actor_id FROM ledger WHERE external_reference = 'T-7'")
    assert kept == [("someone",)]


def test_a_suspended_failure_reads_as_on_hold(world, browser, form):
    _, here = one_left_and_one_in_grace(world)
    world.change(here.entitlement_id, commands.suspend)
    listed = browser.get("/operations?Search=Here").text
    assert ("on hold" in listed, "needs an operator" in listed) == (True, False)
