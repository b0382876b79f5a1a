from collections import Counter
from decimal import Decimal
from functools import partial

from pytest import MonkeyPatch

from domain import commands
from domain.catalog.terms import Money
from domain.commands.change import TermsChange
from domain.model.expectation import Expectation
from tasks.commands import entitlements
from tasks.reports import money
from tasks.reports.forecast import forecast
from tests.support.billing import declines, is_down
from tests.support.world import CATALOG, utc

SHORT_TERMS = "".join(
    f'[plans.{term}]\nname = "{term}"\nmodel = "cloud"\npolicy = "{policy}"\nterm = "{term}"\n'
    f'price = {{ amount = "1.50", currency = "GBP" }}\n'
    for term, policy in (
        ("P1W", "standard"),
        ("P1D", "each"),
        ("PT36H", "standard"),
        ("P2D", "once"),
    )
)


def due(world):
    found = world.do(money.takings).by_currency
    return {currency: sums.due for currency, sums in found.items() if sums.due}


def forecast_sums(world):
    coming, sums = forecast(world.services, 30), Counter()
    with MonkeyPatch.context() as patch:  # So that each one is followed.
        patch.setattr(Expectation, "tells_all", lambda *_: False)
        assert repr(forecast(world.services, 30)) == repr(coming)
    for line in coming.lines:
        sums[line.currency] += line.amount
    return dict(+sums)


def test_due_in_30_days_is_what_the_forecast_says(world):
    world.apply(CATALOG + SHORT_TERMS)
    world.at("2026-01-31")
    for plan in ("pro", "each", "free", "P1W", "P1D", "PT36H", "P2D"):
        grant = partial(world.grant, plan, "2026-01-30T23:30")
        grant(seats=3, time_zone="Europe/Berlin")
        grant(cycles=3, price=Money(Decimal("2.25"), "CHF"))
        grant(trial_ends_at=utc("2026-02-10"))
        world.grant(plan, "2026-01-01")
        world.change(grant(), commands.suspend)
        world.change(grant(), world.do(entitlements.new_terms, TermsChange("P1W", seats=2)))
        if plan != "P2D":
            world.change(grant(), partial(commands.pause, until=utc("2026-03-05")))
    world.billing.will(declines(), is_down, declines(retryable=False))
    for day in ("2026-02-01", "2026-02-28T12:00"):
        world.at(day)
        assert due(world) == forecast_sums(world) != {}
        world.run()
        assert due(world) == forecast_sums(world)


def test_a_declined_bill_is_at_risk_until_it_is_recovered(world):
    world.grant(seats=2)
    world.grant(starts="2026-01-04")
    world.run("2026-02-04")
    world.billing.will(declines())
    world.run("2026-02-05")
    assert world.do(money.takings).by_currency["EUR"] == money.Sums(29, 0, 58, 29 + 2 * 58)
    world.run("2026-02-06")
    assert world.do(money.takings).by_currency["EUR"] == money.Sums(87, 58, 0, 87)
    world.at("2026-03-07")
    assert world.do(money.takings).by_currency["EUR"].collected == 58


def test_an_open_invoice_is_on_the_overview(world, browser, form):
    world.apply('[policies.standard]\npending_grace = "P14D"')
    world.grant(pays_by_invoice=True)
    world.run("2026-02-05")
    sums = world.do(money.takings).by_currency["EUR"]
    assert (sums.invoiced, sums.collected, sums.due) == (29, 0, 0)
    assert "Invoices that are still open." in browser.get("/").text


def test_too_many_irregular_renewals_make_the_sum_an_estimate(world, browser, form, monkeypatch):
    world.grant()
    world.billing.will(is_down)
    world.run("2026-02-05")
    monkeypatch.setattr(money, "MOST_FOLLOWED", 0)
    assert due(world) == {"EUR": 29}
    assert "An estimate" in browser.get("/").text
