import pytest

from tests.rules.customer import DECLINED, PENDING, Customer, offer


def behind():
    """Served from 1 March to 10 May with the brake on."""
    customer = Customer(policy={"catch_up": "all"})
    customer.braked = True
    customer.run("05-10").braked = False
    return customer


@pytest.mark.parametrize("now", [False, True])
def test_a_change_does_not_reprice_periods_that_are_over(now):
    customer = behind()
    customer.change(seats=10, now=now)
    assert [amount for *_, amount in customer.run().paid] == [29, 29, 290]


def test_a_change_reaches_a_past_period_once_that_is_declined():
    customer = behind()
    customer.change("free")
    customer.billing.will(DECLINED)
    assert (customer.run().entitlement.plan_key, customer.paid) == ("free", [])


def test_each_past_period_has_the_terms_that_were_agreed_when_it_ended():
    customer = Customer(policy={"catch_up": "all"})
    customer.braked = True
    customer.run("04-10").change(seats=2)
    customer.run("05-10").change(seats=3)
    customer.braked = False
    assert [amount for *_, amount in customer.run().paid] == [29, 58, 87]


def test_a_return_after_a_slow_payment_is_not_billed_on_the_terms_of_past_periods():
    customer = Customer(policy={"catch_up": "all", "pending_grace": "PT1S"})
    customer.braked = True
    customer.run("05-10").change(seats=10)
    customer.braked = False
    customer.billing.will(PENDING)
    customer.run().at("05-12").run()
    assert customer.paid == [("03-01", "04-01", 29), ("05-12", "06-12", 290)]


def test_a_move_to_a_shorter_term_that_is_withdrawn_bills_no_past_period():
    customer = Customer("yearly", policy={"catch_up": "all"}).at("2028-03-10")
    customer.change("team")
    customer.change("yearly")
    assert customer.run().paid == [("2028-02-01", "2029-02-01", 290)]


def test_a_change_after_an_expiry_reaches_the_bill_for_the_return():
    customer = Customer(policy={"catch_up": "all", "pending_grace": "PT1S"})
    customer.billing.will(PENDING)
    customer.run("03-01").at("05-10").change(seats=10)
    assert customer.run().paid == [("03-01", "04-01", 29), ("05-10", "06-10", 290)]


def test_a_change_that_changes_nothing_fixes_no_price():
    customer = behind()
    customer.change("pro")
    customer.apply(offer("pro", 19, 100, policy={"catch_up": "all"}))
    assert [amount for *_, amount in customer.run().paid] == [19, 19, 19]


def test_periods_after_one_that_is_paid_ahead_do_not_get_its_old_price():
    customer = Customer(policy={"catch_up": "all"}).record_payment()
    customer.change(price=19)
    customer.at("05-10").change("team")

    assert [amount for _, _, amount in customer.run().paid] == [19, 99]
