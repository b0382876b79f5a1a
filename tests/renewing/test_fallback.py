"""The fall-back, as it is stored and reported."""

import pytest

from domain.commands.cancel import cancel_renewals
from domain.commands.change import TermsChange
from domain.commands.self_service import Choice
from persistence.reports.revenue import movement_sums
from tasks.commands import self_service
from tasks.commands.entitlements import new_terms
from tasks.commands.erasing import erase_person
from tests.support.billing import declines
from tests.support.mail import PUBLIC_URL, running_mailbox, text_of
from tests.support.world import CATALOG, OPERATOR, utc

WITH_FALLBACK = CATALOG.replace('"Cloud storage"', '"Cloud storage"\nfallback = "free"')


def cancelled(world):
    world.at("2026-01-05")
    entitlement = world.grant()
    world.change(entitlement, cancel_renewals)
    return entitlement


def go_back(work, entitlement):
    subscription = work.lock_entitlement(entitlement)
    cost = self_service.options(work, subscription)[Choice.GO_BACK].cost
    self_service.choose(work, subscription, Choice.GO_BACK)
    return f"{cost.amount} {cost.currency}"


def test_it_is_unpaid_churn_and_the_way_back_is_at_todays_price(world):
    world.apply(WITH_FALLBACK)
    world.at("2026-01-05")
    entitlement = world.grant()
    world.billing.will(declines(retryable=False))
    world.run("2026-02-05")
    world.run("2026-02-20")
    assert world.subscription(entitlement).entitlement.plan_key == "free"
    world.run("2026-03-02")
    world.apply(WITH_FALLBACK.replace("29.00", "39.00"))
    assert world.do(go_back, entitlement) == "39.00 EUR"
    world.run()
    edges = [utc(f"2026-0{month}-01") for month in (2, 3, 4)]
    sums = world.do(lambda work: movement_sums(work.db, edges))
    moved = {each.figure: each.amount for each in sums}
    assert moved == {"new": 29, "unpaid_churn": -29, "reactivation": 39}


def test_turning_it_on_revives_nobody_whom_no_scan_has_seen_expire(world):
    entitlement = cancelled(world)
    world.at("2026-02-06")
    world.apply(WITH_FALLBACK)
    world.run()
    assert world.status(entitlement) == "Expired"


@pytest.mark.parametrize("closed", ["true", "false"])
def test_the_mail_offers_the_old_plan_only_while_it_is_open(world, closed):
    with running_mailbox() as mailbox:
        world.configure(**mailbox.settings, public_url=PUBLIC_URL)
        world.at("2026-01-05")
        world.change(world.grant(email="ann@example.com"), cancel_renewals)
        world.apply(WITH_FALLBACK.replace("[plans.pro]", f"[plans.pro]\nclosed = {closed}"))
        world.run("2026-02-06")
        said = text_of(mailbox.messages[-1])
    assert "You are now on Free" in said
    assert ("To go back to Pro" in said) == (closed == "false")


def test_a_free_user_whose_change_is_declined_is_told_of_no_move(world):
    with running_mailbox() as mailbox:
        world.configure(**mailbox.settings, public_url=PUBLIC_URL)
        world.apply(WITH_FALLBACK)
        world.at("2026-01-05")
        entitlement = world.grant("free", email="ann@example.com")
        world.change(entitlement, world.do(new_terms, TermsChange("pro")))
        world.billing.usually = declines()
        for day in ("02-05", "02-11", "02-20"):
            world.run(f"2026-{day}")
        (mail,) = mailbox.messages
    assert "you stay on Free" in text_of(mail)


def test_somebody_who_fell_back_can_be_erased(world):
    world.apply(WITH_FALLBACK)
    entitlement = cancelled(world)
    world.run("2026-02-06")
    assert world.status(entitlement) == "Active"
    world.do(erase_person, entitlement, OPERATOR)
    assert world.status(entitlement) == "Revoked"


def test_a_return_within_a_cancelled_grace_is_no_churn(world):
    world.apply(WITH_FALLBACK)
    world.at("2026-01-28")
    entitlement = world.grant(starts="2026-01-28")
    world.billing.will(declines(retryable=False))
    world.run("2026-02-28")
    world.at("2026-03-02")
    world.change(entitlement, cancel_renewals)
    world.run("2026-03-03")
    assert world.do(go_back, entitlement) == "29.00 EUR"
    world.run()
    assert world.subscription(entitlement).entitlement.ends_at == utc("2026-03-28")
    edges = [utc(f"2026-0{month}-01") for month in (2, 3, 4)]
    sums = world.do(lambda work: movement_sums(work.db, edges))
    assert {each.figure: each.amount for each in sums} == {"new": 29}
