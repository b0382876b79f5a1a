from decimal import Decimal

import pytest

from domain import commands
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.errors import Refusal
from tests.rules.customer import Customer, day


def try_out(customer, plan="pro", **more):
    wanted = UpgradeTo(plan, trial_days=14)
    return customer.do(commands.upgrade, wanted=wanted, offers=customer.offers, **more)


@pytest.mark.parametrize("starts", ["02-01", "02-10", "02-25"])
def test_a_trial_bills_nothing_and_the_calendar_starts_at_its_end(starts):
    customer = Customer("free").run(starts)
    try_out(customer)
    ends_at = customer.entitlement.trial_ends_at
    assert (ends_at - day(starts)).days == 14
    assert (customer.entitlement.plan_key, customer.entitlement.ends_at) == ("pro", ends_at)
    assert customer.subscription.balances["credits"].balance == 100
    assert customer.billing.calls == []
    customer.run(ends_at)
    assert [(day(start), amount) for start, _, amount in customer.paid] == [(ends_at, 29)]
    assert customer.entitlement.ends_at == ends_at.replace(month=ends_at.month + 1)


def test_an_upgrade_ends_the_trial_early_at_the_whole_price():
    customer = Customer("free").run("02-10")
    try_out(customer)
    customer.run("02-12").upgrade()
    assert customer.run().paid == [("02-12", "03-12", 29)]


def test_what_is_refused():
    def code(customer, plan="team", **more):
        with pytest.raises(Refusal) as refused:
            try_out(customer, plan, **more)
        return refused.value.code

    tried = Customer(trial_ends_at=day("02-15"))
    tried.change("free")
    assert code(tried.run("02-20")) == code(Customer()) == "trial_used"
    assert code(Customer("free"), "free") == "not_an_upgrade"
    assert code(Customer("free"), receipt=Receipt("in_1", Decimal(99))) == "invalid"
