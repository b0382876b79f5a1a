"""Which mail a customer gets, and which is out of date by the time its turn comes."""

import pytest
from pydantic import TypeAdapter

from domain import commands
from domain.model.outcomes import Failure
from domain.model.states import FailureKind
from domain.renewal import timeline
from domain.reports.letters import Letter, is_still_true, letters_for
from tests.rules.customer import (
    DECLINED,
    FINAL,
    PAID,
    PENDING,
    TIMEOUT,
    Customer,
    eur,
    offer,
    text,
)

DUNNING = {"grace": "P7D", "decline_waits": ["P1D", "P2D"]}
REMINDED = {"remind_before": ["P7D", "P1D"]}
NOTICE = {"price_notice": "P14D"}
DEFECT = Failure(FailureKind.DEFECT, "invalid_data", "Billing refused the request.")


class Reader(Customer):
    """A customer who keeps each letter."""

    def __init__(self, *arguments, billing=PAID, **options):
        self.letters = []
        super().__init__(*arguments, **options)
        self.billing.usually = billing

    def save(self):
        timeline.conclude(self.subscription, self.now)
        self.letters += letters_for(self.subscription, self.now)
        return super().save()

    def cancel(self):
        self.do(commands.cancel, operation=self.operation)
        return self

    @property
    def got(self):
        return [(text(letter.at), letter.kind) for letter in self.letters]

    @property
    def still_true(self):
        """What a mail server would get if it had been down until now."""
        true = (each for each in self.letters if is_still_true(each, self.subscription, self.now))
        return [letter.kind for letter in true]


def test_a_renewal_that_is_paid_sends_nothing():
    assert Reader().run("05-01").got == []


@pytest.mark.parametrize("answer", [DECLINED, FINAL])
def test_a_decline_sends_three_mails_however_often_it_is_retried(answer):
    customer = Reader(policy=DUNNING, billing=answer).run("03-01 12:00")
    customer.retry()
    customer.run("03-10").retry()
    assert customer.run("04-10").got == [
        ("03-01", "payment_failed"),
        ("03-07", "access_ending"),
        ("03-08", "access_ended"),
    ]


@pytest.mark.parametrize("answer", [TIMEOUT, DEFECT, PENDING])
def test_only_a_decline_is_a_failed_payment(answer):
    customer = Reader(policy=DUNNING, billing=answer).run("03-01 06:00")
    assert customer.billing.calls
    customer.billing.usually = PAID
    assert customer.run("03-20").got == []


def test_a_decline_after_an_outage_is_told():
    customer = Reader(policy=DUNNING, billing=DECLINED)
    customer.billing.will(TIMEOUT)
    assert customer.run("03-01 12:00").still_true == ["payment_failed"]


def test_a_defect_during_grace_threatens_nobody():
    customer = Reader(policy=DUNNING, billing=DEFECT)
    customer.billing.will(DECLINED)
    assert customer.run("03-20").got == [("03-01", "payment_failed")]


@pytest.mark.parametrize("answer", [PAID, DECLINED])
def test_an_upgrade_sends_nothing(answer):
    customer = Reader(billing=answer).at("02-10")
    customer.upgrade("team")
    assert customer.run("02-20").billing.calls
    assert customer.got == []


@pytest.mark.parametrize(("grace", "kind"), [("PT0S", "access_ended"), ("PT6H", "payment_failed")])
def test_a_short_grace_sends_one_mail_at_a_time(grace, kind):
    customer = Reader(policy={"grace": grace, "decline_waits": []}, billing=DECLINED)
    assert customer.run("03-01 01:00").got == [("03-01", kind)]


def test_a_payment_after_a_decline_is_told_and_outdates_the_failure():
    customer = Reader(policy=DUNNING)
    customer.billing.will(DECLINED)
    assert customer.run("03-02").got[1:] == [("03-02", "payment_recovered")]
    assert (customer.still_true, customer.letters[1].total) == (["payment_recovered"], eur(29))

    customer.billing.will(DECLINED)
    assert customer.run("04-01").still_true == ["payment_failed"]


def test_the_end_of_access_outdates_its_warnings_and_a_return_outdates_that():
    customer = Reader(policy=DUNNING, billing=DECLINED).run("03-09")
    assert customer.still_true == ["access_ended"]
    assert customer.record_payment().still_true == ["payment_recovered"]


@pytest.mark.parametrize("stop", [commands.suspend, commands.revoke, commands.pause])
def test_a_stop_outdates_a_failed_payment(stop):
    customer = Reader(policy=DUNNING, billing=DECLINED).run("03-07")
    customer.do(stop, **({"until": None} if stop is commands.pause else {}))
    assert customer.still_true == ([] if stop is commands.revoke else ["next_bill"])


def test_a_failed_payment_holds_through_retries_but_not_for_another_amount():
    customer = Reader(policy=DUNNING, billing=DECLINED).run("03-05")
    assert customer.still_true == ["payment_failed"]
    customer.change("team")
    assert customer.still_true == ["next_bill"]


def test_the_end_of_access_names_the_price_that_a_return_pays():
    customer = Reader(policy=DUNNING | NOTICE, billing=DECLINED).run("03-05")
    customer.apply(offer("pro", 39, 100, policy=DUNNING | NOTICE))
    told = customer.run("03-09").letters[-1]
    customer.billing.usually = PAID
    customer.retry()
    assert (told.kind, told.total, customer.run().paid[-1][2]) == ("access_ended", eur(39), 39)


def test_only_the_newest_reminder_holds_and_only_until_the_bill():
    customer = Reader(policy=REMINDED).run("02-28")
    assert customer.got == [("02-22", "bill_coming"), ("02-28", "bill_coming")]
    assert customer.still_true == ["bill_coming"]
    assert customer.run("03-01").still_true == []


def test_a_reminder_of_another_amount_is_out_of_date():
    customer = Reader(policy=REMINDED).run("02-23")
    customer.change(price=19)
    assert customer.still_true == ["next_bill"]


def test_notice_of_a_price_holds_across_an_earlier_bill_until_the_rise_is_taken_back():
    weekly = {"term": "P1W", "policy": NOTICE}
    customer = Reader("weekly", plans=[offer("weekly", 29, **weekly)]).at("02-02")
    customer.apply(offer("weekly", 39, **weekly))
    assert customer.save().run("02-16").still_true == ["bill_coming"]
    customer.apply(offer("weekly", 29, **weekly))
    assert customer.still_true == []


def test_a_cancel_is_confirmed_and_its_end_is_told():
    customer = Reader(policy=REMINDED).run("02-23").cancel()
    assert customer.still_true == ["cancelled"]
    assert customer.run("03-02").got[1:] == [
        ("02-23", "cancelled"),
        ("02-28", "subscription_ending"),
        ("03-01", "access_ended"),
    ]


def test_a_cancel_that_is_taken_back_is_out_of_date():
    customer = Reader(policy=REMINDED).at("02-10").cancel().run("02-23")
    assert customer.still_true == ["cancelled", "subscription_ending"]
    customer.do(commands.uncancel)
    assert customer.still_true == ["bill_coming"]


def test_a_cancel_during_grace_sends_one_mail():
    customer = Reader(policy=DUNNING, billing=DECLINED).run("03-03").cancel()
    assert customer.run("03-20").got[1:] == [("03-03", "cancelled")]


def test_a_letter_is_stored_whole_and_names_nobody():
    customer = Reader(policy=REMINDED, email="ann@example.com")
    customer.billing.will(DECLINED)
    letters, stored = customer.run("03-10").letters, TypeAdapter(list[Letter])
    assert stored.validate_json(stored.dump_json(letters)) == letters != []
    assert b"ann@" not in stored.dump_json(letters)
