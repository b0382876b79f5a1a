"""Money that goes back. The customer has paid 29 EUR for April."""

from decimal import Decimal

import pytest

from domain import commands
from domain.commands.record_refund import MoneyBack, reverse_refund
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.errors import Conflict, Invalid
from domain.model.records import Refund
from domain.model.states import EffectiveState, RefundKind
from domain.renewal import attempt
from tests.rules.customer import DECLINED, OPERATOR, PAID, Customer, day, refused, text


def paid_for_april(**options):
    customer = Customer(starts="03-01", **options)
    job = customer.subscription.renewal
    return customer.run("04-16"), job


def refund(customer, job, amount=None, **fields):
    back = MoneyBack(None if amount is None else Decimal(amount), **fields)
    return customer.do(commands.record_refund, job=job, back=back)


def charge_back(customer, job, amount=None):
    return refund(customer, job, amount, kind=RefundKind.CHARGEBACK)


def quote(customer, plan="team", seats=None):
    wanted = UpgradeTo(plan, seats)
    return commands.quote_upgrade(customer.subscription, customer.now, wanted, customer.offers)


def start_upgrade(customer, plan="team"):
    customer.do(commands.upgrade, wanted=UpgradeTo(plan), offers=customer.offers)
    return customer.subscription.upgrade


def pay(customer, job):
    claim = attempt.begin(customer.subscription, job.operation.id, customer.moment)
    customer.settle(claim, PAID)
    return job


def test_refunds_never_add_up_to_more_than_was_paid():
    customer, april = paid_for_april()
    refund(customer, april, 10)
    with refused(Conflict, "amount_too_high", "Amount", "at most 19.00"):
        refund(customer, april, "19.01")
    refund(customer, april)
    with refused(Conflict, "already_refunded"):
        refund(customer, april)
    assert [f"{each.amount}" for each in customer.all(Refund)] == ["10.00", "19.00"]


@pytest.mark.parametrize("amount", [0, -1])
def test_a_refund_moves_money(amount):
    with refused(Invalid, "invalid", "Amount"):
        refund(*paid_for_april(), amount)


def test_only_a_paid_bill_can_be_refunded():
    customer, _ = paid_for_april()
    may = customer.subscription.renewal
    with refused(Conflict, "not_paid"):
        refund(customer, may)
    customer.billing.will(DECLINED)
    with refused(Conflict, "not_paid"):
        refund(customer.run("05-01"), may)


def test_a_refund_is_dated_when_the_money_moved():
    customer, april = paid_for_april()
    assert text(refund(customer, april, 1).refunded_at) == "04-16"
    assert text(refund(customer, april, 1, at=day("04-03")).refunded_at) == "04-03"
    with refused(Invalid, "invalid", "RefundedAtUtc"):
        refund(customer, april, 1, at=day("04-17"))


def test_a_refund_is_told_and_changes_no_access():
    customer, april = paid_for_april()
    refund(customer, april)
    event, entry = customer.events[-1], customer.ledger[-1]
    told = [event["data"][name] for name in ("Amount", "Currency", "Chargeback", "HasAccess")]
    assert (event["type"], told) == ("payment.refunded", ["29.00", "EUR", False, True])
    assert (entry.reason_code, entry.operation_id) == ("refunded", april.operation.id)
    assert (customer.credits, customer.ends) == (100, "05-01")
    assert customer.run("05-01").paid[-1] == ("05-01", "06-01", 29)


def test_a_chargeback_of_an_old_period_stops_the_next_bill():
    customer, april = paid_for_april()
    charge_back(customer.run("06-10"), april, 1)
    charge_back(customer, april)
    assert customer.told.count("suspended") == 1
    assert customer.run("09-01").paid[-1] == ("06-01", "07-01", 29)
    assert customer.state is EffectiveState.SUSPENDED


def test_a_policy_can_ignore_chargebacks():
    customer, april = paid_for_april(policy={"on_chargeback": "ignore"})
    charge_back(customer, april)
    assert customer.events[-1]["data"]["Chargeback"] is True
    assert customer.run("05-01").ends == "06-01"


@pytest.mark.parametrize("when", ["04-20", "05-10"])
def test_the_end_of_a_pause_does_not_lift_a_chargeback(when):
    customer, april = paid_for_april()
    customer.do(commands.pause, until=day("06-01"))
    charge_back(customer.run(when), april)
    assert (customer.run("07-01").state, len(customer.paid)) == (EffectiveState.SUSPENDED, 1)


@pytest.mark.parametrize("has_cancelled", [True, False])
def test_an_expired_customer_who_charged_back_cannot_return_until_resumed(has_cancelled):
    customer, april = paid_for_april()
    if has_cancelled:
        customer.do(commands.cancel_renewals)
    customer.billing.usually = DECLINED
    charge_back(customer.run("06-10"), april)
    customer.billing.usually, asked = PAID, customer.asked
    come_back = customer.renew if has_cancelled else customer.retry
    with refused(Conflict, "suspended"):
        come_back()

    customer.do(commands.resume)
    assert (customer.run("06-12").state, customer.asked) == (EffectiveState.EXPIRED, asked)
    assert customer.told.count("entitlement.expired") == 1
    come_back()
    assert customer.run().paid[-1] == ("06-12", "07-12", 29)


def test_a_revoked_customer_stays_revoked():
    customer, april = paid_for_april()
    customer.do(commands.revoke)
    charge_back(customer, april)
    assert customer.state is EffectiveState.REVOKED


def paid_ahead():
    customer, _ = paid_for_april()
    customer.do(commands.record_payment, operation=customer.operation, reference="transfer")
    return customer, customer.subscription.renewal


def test_a_chargeback_of_a_bill_that_was_paid_ahead_stops_the_next_one():
    customer, may = paid_ahead()
    charge_back(customer, may)
    assert (customer.run("07-01").state, len(customer.asked)) == (EffectiveState.SUSPENDED, 1)


def test_the_refund_of_a_bill_that_was_paid_ahead_goes_with_its_period():
    customer, may = paid_ahead()
    refund(customer, may, 9)
    assert customer.subscription.period.refunded == 0
    assert quote(customer.run("05-10"), "yearly").old_price == 20


def test_a_refund_makes_another_term_dearer_in_its_own_period_only():
    customer, april = paid_for_april()
    refund(customer, april, 10)
    assert quote(customer, "yearly").total.amount == Decimal("280.50")  # 290 - 19 / 2
    refund(customer.run("05-10"), april)
    assert quote(customer, "yearly").old_price == 29


@pytest.mark.parametrize(("amount", "left"), [(35, "29"), (7, "85"), ("0.01", "98.98")])
def test_refunding_an_upgrade_takes_back_what_it_added(amount, left):
    customer, _ = paid_for_april()
    refund(customer, pay(customer, start_upgrade(customer)), amount)
    assert customer.events[-1]["data"]["Amount"] == f"{Decimal(amount):.2f}"
    assert quote(customer, "yearly").old_price == Decimal(left)


def test_a_renewal_that_is_refunded_after_an_upgrade_still_counts():
    customer, april = paid_for_april()
    receipt = Receipt("checkout", Decimal(35))
    wanted = UpgradeTo("team")
    commands.upgrade(
        customer.subscription, OPERATOR, customer.now, wanted, customer.offers, receipt
    )
    refund(customer.save(), april)
    assert quote(customer, "yearly").old_price == 70


def test_a_refund_of_an_upgrade_that_started_a_period_takes_only_its_own_amount():
    customer, _ = paid_for_april()
    refund(customer, pay(customer, start_upgrade(customer, "yearly")), 100)  # Of 275.50.
    assert customer.subscription.period.refunded == 100


def test_a_refund_while_an_upgrade_is_open_outlasts_it():
    customer, april = paid_for_april()
    refund(customer, april, 4)
    upgrade = start_upgrade(customer)
    refund(customer, april, 10)
    pay(customer, upgrade)
    assert quote(customer, "yearly").old_price == 99 - 4 - 10


def test_a_dispute_that_is_won_restores_the_periods_worth_but_not_access():
    customer, job = paid_for_april()
    lost = charge_back(customer, job)
    customer.do(reverse_refund, job=job, refund=lost, at=day("04-15"))
    assert [(each.amount, text(each.refunded_at)) for each in customer.all(Refund)] == [
        (29, "04-16"),
        (-29, "04-16"),  # Never dated before the chargeback.
    ]
    assert (customer.ledger[-1].reason_code, customer.state) == ("dispute_won", "Suspended")
    customer.do(commands.resume)
    assert quote(customer).total.amount == 35


@pytest.mark.parametrize("stop", ["chargeback", "suspension"])
@pytest.mark.parametrize(
    ("at", "resumed"), [("04-20", "04-25"), ("04-20", "05-10"), ("05-05", "05-10")]
)
def test_a_resume_lifts_only_the_suspension(stop, at, resumed):
    customer, april = paid_for_april()
    customer.do(commands.pause, until=day("09-01"))
    customer.run(at)
    charge_back(customer, april) if stop == "chargeback" else customer.do(commands.suspend)
    customer.run(resumed).do(commands.resume)
    assert customer.subscription.has_access(customer.now) == (resumed < "05-01")
    assert customer.run("09-01").paid[1:] == [("09-01", "10-01", 29)]


@pytest.mark.parametrize(("resumed", "starts"), [("06-10", None), ("05-10", "05-10")])
def test_a_pause_that_ran_out_meanwhile_or_is_overruled_does_not_come_back(resumed, starts):
    customer, _ = paid_for_april()
    customer.do(commands.pause, until=day("06-01"))
    customer.do(commands.suspend)
    customer.run(resumed).do(commands.resume, starts_at=day(starts))
    assert [bill[0] for bill in customer.run().paid[1:]] == [resumed]


@pytest.mark.parametrize(("amount", "taken"), [(None, 29), ("29", 29), ("29.40", Decimal("29.40"))])
def test_a_chargeback_is_recorded_whatever_was_refunded_and_can_be_won(amount, taken):
    customer, april = paid_for_april()
    refund(customer, april, 5)
    back = charge_back(customer, april, amount)
    assert (back.amount, customer.state) == (taken, EffectiveState.SUSPENDED)
    assert customer.subscription.period.refunded == 29
    with refused(Conflict, "already_refunded"):
        refund(customer, april, 1)
    customer.do(reverse_refund, job=april, refund=back, at=customer.now)
    assert (april.charge.refunded, customer.subscription.period.refunded) == (5, 5)


def test_a_refund_is_no_finer_than_the_payment():
    customer, april = paid_for_april()
    with refused(Invalid, "invalid", "Amount", "smallest unit of EUR"):
        refund(customer, april, "1.005")
    april.charge.amount = Decimal("29.005")
    assert refund(customer, april, "1.005").amount == Decimal("1.005")


@pytest.mark.parametrize(("at", "warned"), [("03-31", ["refund_before_payment"]), ("04-01", [])])
def test_a_refund_from_before_its_payment_warns(at, warned):
    customer, april = paid_for_april()
    refund(customer, april, at=day(at))
    assert customer.warned == warned
