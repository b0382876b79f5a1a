"""A customer who pays by invoice."""

import pytest

from domain import commands
from domain.commands.update import Details
from domain.commands.upgrade import UpgradeTo
from domain.errors import Conflict
from domain.model.records import Charge
from domain.reports.forecast import expected_renewals, next_renewal
from tests.rules.customer import DECLINED, OPERATOR, TIMEOUT, Customer, day, offer, refused, text

NET_14 = {"pending_grace": "P14D"}


def invoiced(until="03-01", policy=NET_14, **options):
    return Customer(policy=policy, pays_by_invoice=True, **options).run(until)


def invoices(customer):
    sent = (each["data"] for each in customer.events if each["type"] == "renewal.invoiced")
    return [
        (it["PeriodStartsAtUtc"][5:10], float(it["Amount"]), it["DueAtUtc"][5:10]) for it in sent
    ]


def switch(customer, on):
    customer.do(commands.update, details=Details(pays_by_invoice=on))
    return customer


def withdraw(customer):
    customer.do(commands.resolve, operation=customer.operation, paid=None)
    return customer


def test_it_is_sent_once_on_its_date_and_waits_for_its_payment():
    customer = invoiced("02-28")
    customer.gateway = None
    customer.consume(30)
    assert invoices(customer) == []
    assert invoices(customer.run("03-14")) == [("03-01", 29, "03-15")]
    assert (customer.state, customer.next_attempt) == ("Active", None)
    assert (customer.operation.status, customer.subscription.statement.status) == ("Pending",) * 2
    customer.record_payment()
    assert (customer.ends, customer.credits, len(customer.all(Charge))) == ("04-01", 100, 1)
    assert customer.told == ["granted", "renewal.invoiced", "renewal.completed"]
    assert customer.billing.calls == []


def test_the_first_gives_access_and_credits_and_its_payment_buys_from_the_start():
    customer = Customer(policy=NET_14, pays_by_invoice=True, bill_now=True)
    assert (customer.state, customer.credits) == ("Active", 100)
    customer.run("02-10").consume(30)
    assert invoices(customer) == [("02-01", 29, "02-15")]
    customer.record_payment()
    assert (customer.ends, customer.credits, customer.state) == ("03-01", 70, "Active")


@pytest.mark.parametrize("limit", [{"carry_over": 100}, {"refill": "never"}, {"refill": "P14D"}])
def test_credits_that_came_before_the_first_payment_do_not_come_twice(limit):
    plan = offer("pro", 29, {"quantity": 100} | limit, policy=NET_14)
    customer = invoiced("02-10", None, plans=[plan], bill_now=True)
    customer.consume(30)
    assert customer.record_payment().credits == 70


def test_a_first_one_that_is_unpaid_ends_access():
    customer = invoiced("02-15", bill_now=True)
    assert customer.state == "Expired"
    assert (customer.run("02-20").record_payment().ends, customer.state) == ("03-01", "Active")


@pytest.mark.parametrize("today", ["02-05", "02-20"])
def test_a_first_one_that_is_withdrawn_wins_no_time(today):
    customer = withdraw(invoiced(today, bill_now=True)).run(today)
    assert invoices(customer) == [("02-01", 29, "02-15")] * 2


@pytest.mark.parametrize(("today", "then"), [("03-10", []), ("03-25", []), ("06-10", ["06-10"])])
def test_a_period_that_began_while_the_first_was_open_is_invoiced(today, then):
    customer = invoiced(today, {"pending_grace": "P45D"}, bill_now=True)
    while customer.subscription.invoice:
        customer.record_payment(f"transfer-{len(invoices(customer))}").run(today)
    assert [start for start, *_ in invoices(customer)] == ["02-01", "03-01", *then]
    assert customer.state == "Active"


def test_it_needs_a_policy_that_limits_the_wait():
    with refused(Conflict, "no_pending_grace", "PaysByInvoice"):
        Customer(pays_by_invoice=True)
    with refused(Conflict, "no_pending_grace", "PaysByInvoice"):
        switch(Customer(), True)


def test_the_time_to_pay_is_that_of_the_day_on_which_it_is_sent():
    customer = Customer()
    customer.apply(offer("pro", 29, 100, policy=NET_14))
    switch(customer, True).run("03-01").apply(offer("pro", 29, policy={"pending_grace": "P1D"}))
    assert invoices(customer.run("03-14")) == [("03-01", 29, "03-15")]
    assert customer.state == "Active"


def test_a_policy_that_has_lost_its_limit_gives_the_grace_of_a_decline():
    customer = invoiced("02-10", plans=[offer("other", 9, policy={"grace": "P3D"})])
    customer.change("other")
    assert customer.warned == ["no_pending_grace"]
    assert invoices(customer.run("03-04")) == [("03-01", 9, "03-04")]
    assert customer.state == "Expired"


def test_an_upgrade_to_a_policy_with_no_time_to_pay_warns():
    customer = invoiced("02-15")
    customer.upgrade("team", paid=35)
    assert customer.warned == ["no_pending_grace"]


def test_unpaid_it_ends_access_with_no_decline_and_can_still_be_paid():
    customer = invoiced("03-15")
    assert (customer.state, customer.entitlement.dunning) == ("Expired", None)
    assert "renewal.failed" not in customer.told
    assert (customer.run("03-20").record_payment().ends, customer.state) == ("04-01", "Active")


def test_it_stays_as_it_was_sent():
    customer = invoiced()
    customer.change(seats=3)
    with refused(Conflict, "amount_too_low", "Amount", "29"):
        commands.record_payment(
            customer.subscription.copy(), customer.operation, "x", OPERATOR, customer.now, amount=28
        )
    customer.record_payment().run("04-01")
    assert [amount for _, amount, _ in invoices(customer)] == [29, 87]


@pytest.mark.parametrize("catch_up", ["latest", "all"])
def test_every_period_with_access_is_invoiced(catch_up):
    policy = {"pending_grace": "P100D", "catch_up": catch_up, "max_catch_up": 1}
    customer = invoiced("05-10", policy)
    for number in range(3):
        customer.record_payment(f"transfer-{number}").run("05-10")
    assert [start for start, *_ in invoices(customer)] == ["03-01", "04-01", "05-01"]


@pytest.mark.parametrize("bill_now", [False, True])
@pytest.mark.parametrize("catch_up", ["latest", "all"])
def test_a_period_that_is_over_is_invoiced_on_the_terms_that_it_had(catch_up, bill_now):
    policy = {"pending_grace": "P200D", "catch_up": catch_up}
    customer = invoiced("03-10", policy, seats=5, bill_now=bill_now)
    customer.change(seats=2)
    customer.run("05-10").change(seats=1)
    while customer.subscription.invoice:
        customer.record_payment(f"transfer-{len(invoices(customer))}").run()
    amounts = {start: amount for start, amount, _ in invoices(customer)}
    assert (amounts["04-01"], amounts["05-01"]) == (58, 29)


def test_a_switch_to_a_card_skips_no_period_that_had_access():
    customer = invoiced("05-10", {"pending_grace": "P100D", "catch_up": "latest"})
    switch(customer, False).record_payment().run()
    assert [start for start, *_ in customer.paid] == ["04-01", "05-01"]


def test_after_an_expiry_only_the_periods_that_had_access_are_invoiced():
    customer = invoiced("07-10", {"pending_grace": "P45D"})
    for number in range(3):
        customer.record_payment(f"transfer-{number}").run("07-10")
    assert [start for start, *_ in invoices(customer)] == ["03-01", "04-01", "07-10"]
    assert customer.state == "Active"


@pytest.mark.parametrize(
    "stop", [commands.cancel_renewals, commands.pause, commands.suspend, commands.revoke]
)
def test_no_stop_keeps_its_payment_from_being_recorded(stop):
    customer = invoiced("03-05")
    customer.do(stop)
    assert customer.run("03-10").record_payment().ends == "04-01"
    assert (len(invoices(customer.run("05-01"))), customer.billing.calls) == (1, [])


def test_taking_a_cancel_back_sends_no_second_one():
    customer = invoiced("03-05")
    customer.do(commands.cancel_renewals)
    customer.do(commands.uncancel)
    assert (len(invoices(customer.run("03-10"))), customer.state) == (1, "Active")
    assert customer.subscription.statement.status == "Pending"


@pytest.mark.parametrize(("today", "state"), [("03-10", "Active"), ("03-16", "Expired")])
def test_a_cancel_taken_back_days_later_leaves_the_time_to_pay_as_it_was(today, state):
    customer = invoiced("03-05")
    customer.do(commands.cancel_renewals)
    customer.run(today).do(commands.uncancel)
    assert customer.run(today).state == state
    assert customer.run("03-17").state == "Expired"
    assert customer.record_payment().ends == "04-01"
    assert invoices(customer) == [("03-01", 29, "03-15")]


def test_a_switch_leaves_a_bill_that_is_out_where_it_is():
    customer = switch(invoiced(), False).run("03-10")
    assert customer.record_payment().run("04-01").paid == [("04-01", "05-01", 29)]

    customer = Customer(policy=NET_14)
    customer.billing.will(TIMEOUT)
    switch(customer.run("03-01"), True).run("04-01")
    assert customer.paid == [("03-01", "04-01", 29)]
    assert invoices(customer) == [("04-01", 29, "04-15")]


def test_a_declined_bill_is_invoiced_at_its_next_attempt():
    customer = Customer(policy=NET_14)
    customer.billing.will(DECLINED)
    switch(customer.run("03-01"), True).retry()
    assert invoices(customer.run("03-14")) == [("03-01", 29, "03-15")]
    assert (len(customer.billing.calls), customer.state) == (1, "InGrace")


def test_a_withdrawn_one_is_billed_anew_and_wins_no_time():
    customer = withdraw(invoiced("03-05")).run("03-06")
    assert invoices(customer) == [("03-01", 29, "03-15")] * 2
    assert withdraw(switch(customer, False)).run("03-06").paid == [("03-01", "04-01", 29)]


def test_withdrawn_after_a_cancel_it_is_written_off():
    customer = invoiced("03-20")
    customer.do(commands.cancel_renewals)
    assert withdraw(customer).subscription.statement.status == "Cancelled"
    customer.run("06-10").renew()
    assert [start for start, *_ in invoices(customer.run("06-10"))] == ["03-01", "06-10"]


@pytest.mark.parametrize(("today", "first"), [("02-10", "03-01"), ("03-05", "03-05")])
def test_the_forecast_takes_each_as_paid(today, first):
    customer = invoiced(today)
    coming = expected_renewals(customer.subscription.copy(), customer.now, day("04-01"))
    assert [(text(each.at), each.amount) for each in coming] == [(first, 29), ("04-01", 29)]
    assert text(next_renewal(customer.subscription, customer.now).at) == "03-01"


def test_an_upgrade_needs_paid_and_a_quote_says_how_much():
    customer = invoiced("02-15")
    with refused(Conflict, "paid_required", "Paid", "14.50 EUR"):
        customer.upgrade(seats=2)
    copy, wanted = customer.subscription.copy(), UpgradeTo(seats=2)
    commands.upgrade(copy, OPERATOR, customer.now, wanted, customer.offers, only_quotes=True)
    assert [each.code for each in copy.warnings] == ["paid_required"]
    customer.upgrade(seats=2, paid="14.50")
    assert (invoices(customer.run("03-01")), customer.billing.calls) == (
        [("03-01", 58, "03-15")],
        [],
    )


STOPS = [commands.cancel_renewals, commands.pause, commands.suspend]


def pay_all(customer):
    while customer.subscription.invoice:
        customer.record_payment(f"transfer-{len(invoices(customer))}").run()
    return customer


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("paid_on", ["04-12", "06-10"])
@pytest.mark.parametrize(("today", "later"), [("04-01", []), ("04-10", ["04-01"])])
def test_no_stop_spares_a_period_that_had_access(stop, paid_on, today, later):
    customer = invoiced(today, {"pending_grace": "P45D"})
    customer.do(stop)
    pay_all(customer.run(paid_on)).run("08-01")
    assert [start for start, *_ in invoices(customer)] == ["03-01", *later]
    assert (customer.subscription.has_access(customer.now), customer.billing.calls) == (False, [])


def test_the_periods_before_a_cancel_keep_their_terms_and_come_before_a_fall_back():
    customer = invoiced("05-10", {"pending_grace": "P100D"})
    customer.subscription.fallback = customer.offers["free"]
    customer.change(seats=2)
    customer.do(commands.cancel_renewals)
    pay_all(customer.run("05-12"))
    assert [amount for _, amount, _ in invoices(customer)] == [29, 29, 58]
    assert (customer.state, customer.ends) == ("Active", "06-01")
    assert customer.run("06-01").entitlement.plan_key == "free"


def test_a_resume_skips_no_period_that_had_access():
    customer = invoiced("04-10", {"pending_grace": "P100D"})
    customer.do(commands.suspend)
    customer.run("05-20").do(commands.resume)
    assert [start for start, *_ in invoices(pay_all(customer))] == ["03-01", "04-01", "05-20"]


@pytest.mark.parametrize("stop", STOPS)
def test_withdrawn_after_a_stop_no_later_period_is_invoiced(stop):
    customer = invoiced("04-10", {"pending_grace": "P45D"})
    customer.do(stop)
    assert len(invoices(withdraw(customer).run("06-01"))) == 1
