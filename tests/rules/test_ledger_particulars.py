"""A ledger entry says what changed. A subscription's history is worded from that."""

from dataclasses import replace

import pytest

from domain import commands
from domain.catalog.terms import Terms
from domain.commands.record_refund import reverse_refund
from domain.commands.update import Details
from domain.model.particulars import Particulars
from domain.model.records import Refund
from tests.rules.customer import OPERATOR, Customer, day, eur
from tests.rules.test_packs import buy
from tests.rules.test_refunds import paid_for_april, refund
from tests.rules.test_undo import refunded_upgrade, undo
from tests.rules.upgrading import april

PRO, TEAM = Terms("pro"), Terms("team")


def last(customer):
    return customer.ledger[-1].particulars


@pytest.mark.parametrize(("bill_now", "until"), [(False, day("03-01")), (True, None)])
def test_a_grant_names_its_terms_and_the_time_that_it_gives(bill_now, until):
    assert last(Customer(bill_now=bill_now)) == Particulars("granted", terms=PRO, until=until)


@pytest.mark.parametrize("now", [False, True])
def test_a_change_names_the_terms_before_and_after(now):
    what = april().change("team", now=now).particulars
    assert (what.before, what.terms) == (PRO, TEAM)


def test_an_undo_names_the_terms_that_it_leaves_and_restores():
    customer = april()
    undo(customer, refunded_upgrade(customer, "team"))
    assert last(customer) == Particulars("undone", TEAM, PRO)


def test_free_time_names_its_end_until_all_of_it_is_taken_back():
    customer = april()
    customer.do(commands.extend, until=day("05-10"))
    assert last(customer) == Particulars("extended", until=day("05-10"))
    customer.do(commands.extend, until=None)
    assert last(customer) == Particulars("shortened")


def test_a_pause_and_a_cancel_name_their_dates():
    customer = april()
    customer.do(commands.pause, until=day("06-01"))
    assert last(customer) == Particulars("paused", until=day("06-01"))
    customer.do(commands.cancel_renewals)
    assert last(customer) == Particulars("cancelled", until=day("05-01"))


def test_a_pack_names_when_its_credits_lapse():
    customer = april()
    buy(customer, "monthly")
    assert last(customer.run()) == Particulars("pack_bought", until=day("05-16"))


def test_an_update_names_only_the_details_that_differ():
    customer = april(owner_name="Ann")
    customer.do(commands.update, details=Details(owner_name="Ann", email="ann@example.com"))
    assert last(customer) == Particulars("updated", details=("email",))
    assert customer.entitlement.email_changes == 1


def test_a_refund_that_fails_is_a_record_of_its_own():
    customer, job = paid_for_april()
    made = refund(customer, job, 10)
    assert last(customer) == Particulars("refunded", amount=eur(10), at=day("04-16"))
    cause = replace(OPERATOR, actor_id="bank", external_reference="re_2")
    customer.at("04-20").do(reverse_refund, cause, job=job, refund=made, at=day("04-18"))
    assert last(customer) == Particulars("refund_failed", amount=eur(10), at=day("04-18"))
    back = customer.all(Refund)[-1]
    assert (back.amount, back.recorded_at) == (-10, day("04-20"))
    assert (back.actor_id, back.external_reference) == ("bank", "re_2")
    assert back.id not in (None, made.id)
