"""A notice of a higher price stands only if it goes out in time."""

import pytest

from domain.renewal import notice_delivery, timeline
from domain.reports.forecast import next_renewal
from tests.rules.customer import day
from tests.rules.test_letters import NOTICE, Reader
from tests.rules.test_price_notice import amounts, priced

STORED = day("05-18")
NEWS = {
    "mail": lambda it: notice_delivery.note_mail_sent(it, STORED),
    "no address": lambda it: notice_delivery.note_no_address(it, STORED),
    "event": lambda it: notice_delivery.note_event_delivered(it, 7),
    "another event": lambda it: notice_delivery.note_event_delivered(it, 6),
}


def raised(policy=NOTICE):
    return priced(Reader(starts="04-01", policy=policy).run("04-25"), 39, policy)


def awaiting(by_mail=True, event_number=None):
    """Of the bill on 1 June."""
    customer = raised().run(STORED)
    notice_delivery.await_newest(
        customer.subscription, STORED, by_mail=by_mail, event_number=event_number, word_before=None
    )
    return customer.save()


@pytest.mark.parametrize(
    ("by_mail", "event_number", "news", "june", "is_untold"),
    [
        (True, None, [], 29, False),
        (True, 7, ["mail"], 39, False),
        (True, 7, ["event"], 29, False),
        (True, 7, ["no address"], 29, False),
        (True, 7, ["no address", "event"], 39, False),
        (True, 7, ["event", "no address"], 39, False),
        (True, None, ["no address"], 39, True),
        (True, None, ["no address", "mail"], 39, False),
        (False, 7, ["event"], 39, False),
        (False, 7, ["another event"], 29, False),
        (False, None, [], 39, True),
    ],
)
def test_the_mail_decides_and_without_one_the_event(by_mail, event_number, news, june, is_untold):
    customer = awaiting(by_mail, event_number)
    for each in news:
        NEWS[each](customer.entitlement)
    assert customer.entitlement.notices[-1].is_untold is is_untold
    assert amounts(customer.run("07-01"))[1:] == [("06-01", june), ("07-01", 39)]


@pytest.mark.parametrize(("sent", "june"), [("05-19", 39), ("05-19 00:01", 29)])
def test_it_counts_from_its_date_if_it_goes_out_within_a_day(sent, june):
    customer = awaiting().run(sent)
    assert next_renewal(customer.subscription, customer.now).amount == june
    NEWS["mail"](customer.entitlement)
    assert amounts(customer.run("06-01"))[1:] == [("06-01", june)]


def test_one_that_is_withdrawn_is_neither_sent_nor_corrected():
    customer = awaiting().run("05-20")
    assert (customer.got, customer.still_true) == ([("05-18", "bill_coming")], [])


def test_a_payment_that_is_recorded_while_it_is_awaited_has_the_old_price():
    assert awaiting().record_payment().subscription.charge.amount == 29


def test_a_forecast_leaves_it_awaited():
    customer = awaiting()
    timeline.conclude(customer.subscription, customer.now)
    assert customer.operation.expected.total.amount == 39
    assert notice_delivery.deadlines(customer.entitlement)


@pytest.mark.parametrize("policy", [NOTICE, {}])
def test_a_rise_is_news_once_and_later_reminders_are_plain(policy):
    customer = raised(policy | {"remind_before": ["P3D", "P1D"]}).run("07-01")
    kinds = [each.bill_kind for each in customer.letters]
    assert (kinds.count("price_change"), len(kinds)) == (1, 7 if policy else 6)


@pytest.mark.parametrize(("is_refused", "july"), [(True, 39), (False, 29)])
def test_a_full_mailbox_spares_one_bill_and_a_fault_of_ours_every_bill(is_refused, july):
    customer = raised()
    for stored_at in (STORED, day("06-17")):
        subscription = customer.run(stored_at).subscription
        notice_delivery.await_newest(
            subscription, stored_at, by_mail=True, event_number=None, word_before=None
        )
        notice_delivery.note_mail_failed(customer.entitlement, stored_at, is_refused=is_refused)
        customer.save()
    assert customer.entitlement.notices[-1].is_untold is is_refused
    assert amounts(customer.run("07-01"))[1:] == [("06-01", 29), ("07-01", july)]
