"""Before it is paid, an upgrade says what else it will end."""

import pytest

from domain import commands
from domain.renewal.earlier_choices import cancel_is_at_risk, pause_is_at_risk
from tests.rules.customer import day
from tests.rules.test_discounts import upgrade, with_discount
from tests.rules.upgrading import april


def warnings(customer):
    return [(each.code, each.field, each.message) for each in customer.warnings]


@pytest.mark.parametrize(
    ("stop", "is_at_risk", "code", "what"),
    [
        (commands.cancel_renewals, cancel_is_at_risk, "cancel", "the cancel, so renewals go on"),
        (commands.pause, pause_is_at_risk, "pause", "the pause"),
    ],
)
@pytest.mark.parametrize("keeps", [False, True])
def test_an_earlier_stop_unless_it_is_kept(stop, is_at_risk, code, what, keeps):
    customer = april()
    customer.do(stop)
    assert not is_at_risk(customer.subscription)
    upgrade(customer, "team", keep_scheduled=keeps)
    warning = (f"{code}_withdrawn", "KeepScheduled", f"Once paid, the upgrade withdraws {what}.")
    assert warnings(customer) == ([] if keeps else [warning])
    assert is_at_risk(customer.subscription) is not keeps


def test_a_change_that_waits():
    customer = april()
    customer.change("free")
    message = "Once paid, the upgrade withdraws a change that waits for the renewal."
    assert warnings(upgrade(customer, "team")) == [("change_withdrawn", "KeepScheduled", message)]


def test_free_time():
    customer = april()
    customer.do(commands.extend, until=day("05-10"))
    message = "It ends the free time that would last until 2027-05-10T00:00:00Z."
    assert warnings(upgrade(customer, "team")) == [("free_time_ends", "PlanId", message)]


def test_a_discount_that_is_not_for_the_new_plan():
    customer = upgrade(with_discount().run("04-16"), "max")
    message = "The discount 'Launch' is not for the new plan or term, so it ends."
    assert warnings(customer) == [("discount_ends", "PlanId", message)]
