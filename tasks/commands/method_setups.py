"""A customer's visit to a gateway's form for saving a method. Only a worker calls the gateway."""

from dataclasses import replace
from datetime import timedelta
from uuid import UUID, uuid4

from domain.errors import Conflict
from persistence.billing import method_setups
from persistence.billing.method_setups import Setup, SetupState
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work

RETURN_PATH = "/customer/payment-method"
PAGE_LIFE = timedelta(hours=1)  # A gateway may refuse less than 30 minutes, or more than a day.
RETURN_LIFE = 2 * PAGE_LIFE
PATIENCE = timedelta(minutes=1)  # For a worker to answer, while the customer waits.
PAGES_A_DAY = 5  # Each lets its visitor try cards.


def ask(work: Work, entitlement_id: UUID, currency: str) -> UUID:
    entitlement = work.lock_entitlement(entitlement_id).entitlement
    customer_id = entitlement.billing_customer_id or entitlement.owner_id
    if usable := _still_usable(method_setups.of_the_last_day(work.db, entitlement_id), customer_id):
        return usable
    setup_id = uuid4()
    method_setups.add(work.db, setup_id, customer_id, currency, entitlement_id=entitlement_id)
    return setup_id


def ask_for_checkout(work: Work, checkout_id: UUID, customer_id: str, currency: str) -> UUID:
    """The checkout must be locked."""
    if usable := _still_usable(method_setups.of_a_checkout(work.db, checkout_id), customer_id):
        return usable
    setup_id = uuid4()
    method_setups.add(work.db, setup_id, customer_id, currency, checkout_id=checkout_id)
    return setup_id


def _still_usable(earlier: list[Setup], customer_id: str) -> UUID | None:
    """A second press gets the same page, while there is time left to fill it in."""
    usable_for = {SetupState.ASKED: PATIENCE / 2, SetupState.OPEN: PAGE_LIFE * 0.75}
    for each in earlier:
        if each.customer_id == customer_id and each.age < usable_for.get(each.state, timedelta.min):
            return each.id
    if sum(each.session_id is not None for each in earlier) >= PAGES_A_DAY:
        message = f"You can update the payment method {PAGES_A_DAY} times a day. Try tomorrow."
        raise Conflict("too_many_tries", message)
    return None


def address(settings: Settings, setup_id: UUID) -> str:
    """Where the customer waits for the form, and comes back to."""
    assert settings.public_url is not None
    return f"{settings.public_url.get_secret_value()}{RETURN_PATH}/{setup_id}"


def find(work: Work, setup_id: UUID) -> Setup | None:
    """None once its return address has run out."""
    setup = method_setups.get(work.db, setup_id)
    if setup is None or setup.age > RETURN_LIFE:
        return None
    is_unanswered = setup.state is SetupState.ASKED and setup.age > PATIENCE
    return replace(setup, state=SetupState.FAILED) if is_unanswered else setup


def come_back(work: Work, setup_id: UUID) -> Setup | None:
    """Coming back proves nothing. It only has a worker ask the gateway sooner."""
    setup = find(work, setup_id)
    if setup and setup.state is SetupState.OPEN:
        method_setups.hurry(work.db, setup.customer_id)
    return setup
