"""A notice of a higher price counts only once it has gone out."""

import pytest

from domain.commands import uncancel
from tasks.reports.health import check_health
from tests.renewing.test_mail import ADDRESS, mailbox, retry, states  # noqa: F401
from tests.support.billing import running_billing
from tests.support.mail import text_of
from tests.support.world import CATALOG

PROMISING = CATALOG.replace("[policies.standard]", '[policies.standard]\nprice_notice = "P14D"')


def raised(world, **grant):
    """Its notice is due on 22 January, for the bill on 5 February."""
    world.apply(PROMISING)
    entitlement = world.grant(**grant)
    world.at("2026-01-10")
    world.apply(PROMISING.replace("29.00", "39.00"))
    world.run()
    world.run("2026-01-22")
    return entitlement


def billed(world):
    return [amount for (amount,) in world.sql("SELECT amount FROM charges ORDER BY starts_at")]


def is_listed(world, entitlement):
    return any(str(entitlement) in each.message for each in check_health(world.services).problems)


def test_a_server_that_is_down_until_the_bill_leaves_the_old_price(world, mailbox):  # noqa: F811
    mailbox.refusals[ADDRESS] = "450 later"
    entitlement = raised(world, email=ADDRESS)
    world.run("2026-02-05")
    mailbox.refusals.clear()
    retry(world)
    world.run("2026-02-19")
    world.run("2026-03-05")
    assert billed(world) == [29, 39]
    assert states(world, entitlement) == [("bill_coming", "Dropped"), ("bill_coming", "Sent")]
    assert "From 5 March 2026" in text_of(mailbox.messages[0])


FULL, DOWN = "552 5.2.2 Mailbox full", "450 later"


@pytest.mark.parametrize(
    ("first", "second", "march"),
    [(FULL, FULL, 39), ("554 no", "554 no", 39), (FULL, DOWN, 29), (DOWN, FULL, 29)],
)
def test_a_recipient_who_refuses_is_spared_one_bill(world, mailbox, first, second, march):  # noqa: F811
    def answer(reply):
        mailbox.verdict = lambda message: reply
        mailbox.refusals = {} if reply.startswith("554") else {ADDRESS: reply}

    answer(first)
    entitlement = raised(world, email=ADDRESS)
    world.run("2026-02-05")
    answer(second)
    world.run("2026-02-19")
    assert is_listed(world, entitlement) is (march == 39)
    world.run("2026-03-05")
    assert billed(world) == [29, march]


def test_a_reminder_that_corrects_is_replaced_if_an_outage_drops_it(world, mailbox):  # noqa: F811
    reminding = '[policies.standard]\nremind_before = ["P7D"]'
    world.apply(CATALOG.replace("[policies.standard]", reminding))
    entitlement = world.grant(email=ADDRESS)
    world.at("2026-01-10")
    world.cancel(entitlement)
    world.run("2026-01-30")
    mailbox.refusals[ADDRESS] = DOWN
    world.change(entitlement, uncancel)
    world.run()
    assert states(world, entitlement)[2:] == [("bill_coming", "Waiting")]
    world.run("2026-02-05")
    mailbox.refusals.clear()
    retry(world)
    assert "Your next bill is 29.00 EUR for Pro, on 5 March 2026" in text_of(mailbox.messages[-1])


def test_without_any_way_to_tell_them_it_counts_and_health_lists_them(world, mailbox):  # noqa: F811
    mailbox.refusals[ADDRESS] = "550 5.1.1 no such user"
    entitlement = raised(world, email=ADDRESS)
    assert is_listed(world, entitlement)
    world.run("2026-02-05")
    assert billed(world) == [39]


@pytest.mark.parametrize(("is_up", "amount"), [(True, 39), (False, 29)])
def test_without_an_address_the_event_decides(world, is_up, amount):
    with running_billing() as host:
        world.configure(events_url=host.url, event_types={"renewal.upcoming"})
        if is_up:
            entitlement = raised(world)
    if not is_up:
        entitlement = raised(world)
    assert not is_listed(world, entitlement)
    world.run("2026-02-05")
    assert billed(world) == [amount]
