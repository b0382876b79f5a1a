"""Whatever makes the newest mail untrue about the next bill sends another."""

import pytest

from domain import commands
from domain.reports.letters import is_still_true
from tests.rules.customer import DECLINED, PAID, PENDING, TIMEOUT, day, eur, offer, text
from tests.rules.test_letters import DUNNING, NOTICE, REMINDED, Reader

ONCE = {"remind_before": ["P7D"]}


def corrections(customer):
    told = (each for each in customer.letters if each.kind == "next_bill")
    return [(text(each.date), each.total) for each in told]


STEPS = {
    "cheaper": (lambda it: it.change(price=19), ("03-01", eur(19))),
    "free": (lambda it: it.change("free"), ("02-23", None)),
    "pause": (lambda it: it.do(commands.pause, until=day("06-01")), ("06-01", eur(29))),
    "open pause": (lambda it: it.do(commands.pause), ("02-23", None)),
    "suspension": (lambda it: it.do(commands.suspend), ("02-23", None)),
    "free time": (lambda it: it.do(commands.extend, until=day("04-10")), ("04-10", eur(29))),
    "paid ahead": (lambda it: it.record_payment(), ("04-01", eur(29))),
    "upgrade": (lambda it: it.upgrade("yearly"), ("2028-02-23", eur(290))),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_reminder_that_has_become_untrue_is_corrected_once(name):
    step, told = STEPS[name]
    customer = Reader(policy=ONCE).run("02-23")
    step(customer)
    assert corrections(customer.run("03-20")) == [told]


@pytest.mark.parametrize("name", STEPS)
def test_somebody_who_was_told_nothing_needs_no_correction(name):
    customer = Reader().run("02-23")
    STEPS[name][0](customer)
    assert customer.run("03-20").got == []


@pytest.mark.parametrize("answer", [PAID, PENDING, TIMEOUT])
def test_a_bill_that_comes_as_announced_sends_nothing_more(answer):
    customer = Reader(policy=REMINDED)
    customer.billing.will(answer, answer)
    assert corrections(customer.run("05-10")) == []
    assert customer.entitlement.last_word is None


def test_a_cancel_that_is_taken_back_names_the_bill():
    customer = Reader().at("02-10").cancel()
    customer.do(commands.uncancel)
    assert corrections(customer.run("05-10")) == [("03-01", eur(29))]


def test_an_upgrade_that_withdraws_a_cancel_names_the_bill():
    customer = Reader().at("02-10").cancel()
    customer.upgrade("team")
    assert corrections(customer.run("05-10")) == [("03-01", eur(99))]


def test_a_return_names_its_bill_and_once_that_is_paid_the_next():
    customer = Reader().cancel().run("03-10")
    customer.do(commands.uncancel)
    assert corrections(customer.run()) == [("03-10", eur(29)), ("04-10", eur(29))]
    assert customer.still_true == ["next_bill"]


def test_free_time_after_a_cancel_names_the_new_end():
    customer = Reader().cancel()
    customer.do(commands.extend, until=day("03-15"))
    assert corrections(customer) == [("03-15", None)]


def test_a_debt_that_changes_is_told():
    customer = Reader(policy=DUNNING, billing=DECLINED).run("03-03")
    customer.change(price=19)
    assert corrections(customer.run("03-20")) == [("03-03", eur(19))]


@pytest.mark.parametrize("stop", [commands.suspend, commands.pause])
def test_a_correction_in_grace_warns_of_its_end_until_the_bill_is_paid(stop):
    customer = Reader(policy=DUNNING, billing=DECLINED).run("03-03")
    customer.do(stop)
    customer.do(commands.resume)
    warning = customer.letters[-1]
    assert (warning.kind, text(warning.grace_ends_at)) == ("next_bill", "03-08")
    customer.billing.usually = PAID
    assert customer.run("03-07").letters[-1].kind == "payment_recovered"
    assert not is_still_true(warning, customer.subscription, customer.now)


def test_a_payment_under_way_keeps_its_date_so_that_it_is_not_taken_for_a_second_bill():
    customer = Reader(billing=PENDING).run("03-05").cancel()
    customer.do(commands.uncancel)
    assert corrections(customer) == [("03-01", eur(29))]


def test_a_return_that_is_declined_is_told_as_such():
    customer = Reader(billing=DECLINED).cancel().run("03-10")
    customer.do(commands.uncancel)
    newest = customer.run().letters[-1]
    assert (newest.kind, newest.total, newest.is_declined) == ("next_bill", None, True)


def test_a_notice_for_a_later_bill_does_not_stand_in_for_the_next_one():
    customer = Reader(policy=NOTICE).at("02-02")
    customer.apply(offer("pro", 39, 100, policy=NOTICE))
    customer.save().cancel().run("02-20").do(commands.uncancel)
    assert corrections(customer.run()) == [("03-01", eur(29))]
    assert customer.still_true == ["next_bill", "bill_coming"]


def test_only_the_newest_correction_goes_out():
    customer = Reader(policy=ONCE).run("02-23")
    customer.change(price=19)
    customer.change(price=9)
    assert (len(corrections(customer)), customer.still_true) == (2, ["next_bill"])


RETURNS = {
    "renewal": lambda it: it.renew(),
    "recorded payment": lambda it: (it.renew(), it.record_payment()),
}


@pytest.mark.parametrize("way", RETURNS)
@pytest.mark.parametrize("was_declined", [False, True])
def test_however_they_return_after_a_cancel_the_newest_mail_names_the_next_bill(way, was_declined):
    customer = Reader(policy=DUNNING, billing=DECLINED if was_declined else PAID)
    customer.run("03-03" if was_declined else "02-10").cancel().run("03-10")
    customer.billing.usually = PAID
    RETURNS[way](customer)
    newest = customer.run().letters[-1]
    assert (newest.kind, text(newest.date), newest.total) == ("next_bill", customer.ends, eur(29))
