"""Which subscriptions count among their owner's live ones."""

from domain import commands
from domain.renewal.siblings import is_live, live_plans
from tests.rules.customer import DECLINED, Customer, declined, unanswered


def test_an_expired_one_is_live_again_once_its_return_is_asked_for():
    customer = declined()
    assert is_live(customer.subscription)
    customer.billing.will(*[DECLINED] * 9)
    customer.run("04-01")
    assert live_plans(customer.subscription) == set()
    customer.retry()
    assert live_plans(customer.subscription) == {"pro"}


def test_an_ended_one_is_live_while_its_bill_is_unanswered():
    customer = unanswered()
    customer.do(commands.cancel_renewals)
    customer.at("04-01")
    assert customer.state == "Expired" and is_live(customer.subscription)


def test_a_suspended_one_is_live_and_a_revoked_one_is_not():
    customer = Customer()
    customer.do(commands.suspend)
    assert is_live(customer.subscription)
    customer.do(commands.revoke)
    assert not is_live(customer.subscription)
