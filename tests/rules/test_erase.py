"""A person is erased from a subscription that has ended."""

from dataclasses import replace

import pytest

from domain import commands
from domain.commands.erase import erase, warn_of_others
from domain.commands.update import Details
from domain.errors import Conflict
from tests.rules.customer import (
    FINAL,
    OPERATOR,
    PENDING,
    Customer,
    day,
    declined,
    refused,
    unanswered,
)
from tests.rules.test_going_back import fallen


def resource(name):
    entity = {"id": "7", "display_name": name, "entity_display_name": name}
    return {"role": "site", "resource": entity, "resource_role_display_name": name}


def test_names_and_address_go_and_nothing_can_bill_it_again():
    person = {"owner_name": "Ann", "owner_type_name": "Person", "email": "ann@example.com"}
    customer = declined(FINAL, "04-01", resources=[resource("Ann's")], **person)
    entry, it = customer.do(erase), customer.entitlement
    assert [getattr(it, name) for name in person] == [None] * 3
    assert (it.resources, it.method, it.declined_methods) == ([resource(None)], None, None)
    assert (customer.state, entry.reason_code) == ("Revoked", "erased")
    assert (entry.occurred_at, it.erased_at) == (day("04-01"), day("04-01"))
    customer.at("04-02").do(erase)
    assert it.erased_at == day("04-01")


def test_the_reason_for_a_cancel_goes_too():
    customer = Customer()
    customer.do(commands.cancel_renewals, replace(OPERATOR, reason_text="Ann moved"))
    assert customer.entitlement.cancellation.reason == "Ann moved"
    customer.run("03-02").do(erase)
    assert "Ann moved" not in repr(customer.entitlement)


def test_one_that_has_not_ended_is_refused():
    message = "The subscription has not ended. Revoke it, or cancel it and wait for its end."
    with refused(Conflict, "not_ended", message=message):
        Customer().do(erase)


def test_one_that_a_renewal_may_start_again_is_refused():
    customer = declined(FINAL, "04-01")
    customer.retry()
    with refused(Conflict, "not_ended", saying=f"{customer.operation.id} may start it again"):
        customer.do(erase)


def test_a_bill_without_an_answer_comes_first():
    customer = unanswered(PENDING)
    customer.do(commands.revoke)
    message = (
        f"Billing has not answered the bill of renewal operation {customer.operation.id}. "
        "Wait for the answer, or resolve that operation first."
    )
    with refused(Conflict, "statement_unanswered", message=message):
        customer.do(erase)


@pytest.mark.parametrize("count", [2, 4])
def test_the_owners_other_subscriptions_that_name_them_are_listed(count):
    details = [{"owner_name": "Ann"}, {}, {"owner_name": "Ann"}, {"email": "ann@example.com"}]
    owned = [Customer(**each).subscription for each in details[:count]]
    for number, each in enumerate(owned, 1):
        each.entitlement.number = number
    warn_of_others(owned[0], owned)
    message = "The customer's name or address is also on #3, #4. Erase each one."
    warned = [(each.code, each.message, each.field) for each in owned[0].warnings]
    assert warned == ([("owner_has_others", message, "Id")] if count == 4 else [])


def test_one_that_has_fallen_back_to_the_free_plan_has_ended():
    customer = fallen()
    customer.do(erase)
    assert customer.state == "Revoked"


@pytest.mark.parametrize("details", [Details(owner_name="Ann"), Details(email="ann@example.com")])
def test_no_name_or_address_is_stored_afterwards(details):
    customer = declined(FINAL, "04-01")
    customer.do(erase)
    message = "This customer was erased, so no name or address is stored. Grant anew instead."
    with refused(Conflict, "erased", message=message):
        customer.do(commands.update, details=details)
