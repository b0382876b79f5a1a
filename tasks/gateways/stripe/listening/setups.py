"""Open the pages that customers have asked Stripe for, and use the methods saved on them."""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from uuid import UUID

import structlog

from domain import commands
from domain.commands.checkout import SavedMethod
from domain.commands.update import Details
from domain.errors import NotFound, Refusal
from domain.model.facts import Method
from domain.model.states import SourceType
from domain.model.subscription import SYSTEM_USER, Cause
from persistence.billing import checkouts as stored_checkouts
from persistence.billing import method_setups, stripe_events
from persistence.billing.method_setups import Setup, SetupState
from persistence.lists import entitlements
from tasks.commands import checkouts, signing_up
from tasks.commands.checkouts import Progress
from tasks.commands.method_setups import PAGE_LIFE, PATIENCE, address
from tasks.gateways.stripe import checkout
from tasks.gateways.stripe.listening.events import Feed, Unread
from tasks.runtime import shutdown
from tasks.runtime.services import Services
from tasks.runtime.work import Work

log = structlog.get_logger()

_SHORTEST_WAIT = timedelta(minutes=1)  # The customer's return, or Stripe's event, cuts it short.
_GIVE_UP_AFTER = timedelta(days=30)  # Well past the days that confirming a bank account takes.


def answer_setups(services: Services) -> None:
    lease = services.settings.lease_time
    services.transact(lambda work: stored_checkouts.prune(work.db))
    while not shutdown.requested.is_set() and (
        setup := services.transact(lambda work: method_setups.take(work.db, lease))
    ):
        try:
            (_open if setup.state is SetupState.ASKED else _follow)(services, setup)
        except NotFound:  # Its customer was erased meanwhile.
            continue
        except Unread as error:
            log.warning(
                "stripe's payment page failed",
                entitlement_id=setup.entitlement_id and str(setup.entitlement_id),
                error=str(error),
            )
            # One that never opened is not tried again: its customer is waiting to be told.
            state = SetupState.FAILED if setup.state is SetupState.ASKED else setup.state
            services.transact(partial(_leave, setup, state))
            if state is SetupState.FAILED:
                note = f"A customer could not open Stripe's page to save a method. {error}"
                services.transact(partial(_tell_health, note))


def _tell_health(note: str | None, work: Work) -> None:
    stripe_events.set_page_problem(work.db, note)


def _open(services: Services, setup: Setup) -> None:
    if services.settings.public_url is None:
        raise Unread("This worker lacks RENEWALS_PUBLIC_URL, to which Stripe sends customers back.")
    if setup.age > PATIENCE:
        raise Unread("No worker took the request while the customer waited.")
    feed, back = Feed(services), address(services.settings, setup.id)
    customer_id = setup.customer_id
    if setup.checkout_id:
        customer_id = _customer(services, feed, setup.checkout_id)
    locale = services.transact(partial(_locale, setup))
    page = feed.call(
        checkout.create(feed.account, customer_id, setup.currency, locale, back, PAGE_LIFE)
    )
    services.transact(
        lambda work: method_setups.opened(
            work.db, setup.id, customer_id, page.id, page.url, _SHORTEST_WAIT
        )
    )
    services.transact(partial(_tell_health, None))


def _locale(setup: Setup, work: Work) -> str | None:
    if setup.checkout_id:
        return signing_up.locale_of(work, checkouts.progress(work, setup.checkout_id).checkout)
    assert setup.entitlement_id is not None
    return entitlements.get(work.db, setup.entitlement_id).entitlement.locale


def _customer(services: Services, feed: Feed, checkout_id: UUID) -> str:
    """It looks again, since another checkout of the owner may just have made one."""
    sign_up = services.transact(lambda work: checkouts.progress(work, checkout_id)).checkout
    known = services.transact(lambda work: signing_up.customer_of(work, sign_up))
    if known != sign_up.owner_id:
        return known
    grant = sign_up.order.grant
    return feed.call(checkout.customer_for(feed.account, grant, sign_up.entitlement_id))


def _follow(services: Services, setup: Setup) -> None:
    assert setup.session_id is not None
    feed = Feed(services)
    page = feed.call(checkout.read(feed.account, setup.session_id))
    method = feed.call(checkout.saved_method(feed.account, page, setup.customer_id))
    if method and setup.checkout_id:
        _sign_up(services, setup, setup.checkout_id, method)
    elif method:
        services.transact(partial(_use, setup, method))
    elif page.is_verifying:
        services.transact(partial(_leave, setup, SetupState.VERIFYING))
    else:
        state = SetupState.OPEN if page.status == "open" else SetupState.FAILED
        services.transact(partial(_leave, setup, state))


def _leave(setup: Setup, state: SetupState, work: Work) -> None:
    """The waits grow, so a page that was abandoned costs about ten reads."""
    if state is SetupState.FAILED or setup.age > _GIVE_UP_AFTER:
        method_setups.move(work.db, setup, SetupState.FAILED)
    else:
        method_setups.move(work.db, setup, state, max(_SHORTEST_WAIT, setup.age / 2))
    method_setups.prune(work.db)


def _sign_up(services: Services, setup: Setup, checkout_id: UUID, method: Method) -> None:
    def once(act: Callable[[Work, Progress, SavedMethod], None], work: Work) -> None:
        progress = checkouts.progress(work, checkout_id)
        if method_setups.move(work.db, setup, SetupState.SAVED) and progress.may_act:
            act(work, progress, SavedMethod(setup.customer_id, method.id, method.card))
            for granted in work.subscriptions.lock([progress.checkout.entitlement_id]):
                if granted.entitlement.payment_method_id == method.id:
                    granted.entitlement.method = method  # A trial has no charge to tell it.
                    work.save()

    try:
        services.transact(partial(once, checkouts.use_method))
    except Refusal:  # The page asks again, or says what stands in the way.
        services.transact(partial(once, checkouts.keep_method))


def _use(setup: Setup, method: Method, work: Work) -> None:
    assert setup.entitlement_id is not None
    subscription = work.lock_entitlement(setup.entitlement_id)
    entitlement, operation = subscription.entitlement, subscription.operation
    if setup.customer_id != (entitlement.billing_customer_id or entitlement.owner_id):
        _leave(setup, SetupState.FAILED, work)
    elif operation and operation.lease_until:  # That attempt may have chosen the old method.
        method_setups.move(work.db, setup, setup.state, timedelta(seconds=2))
    elif method_setups.move(work.db, setup, SetupState.SAVED):
        cause = Cause(SYSTEM_USER, SourceType.INTEGRATION, str(setup.session_id))
        commands.update(subscription, cause, work.now, Details(payment_method_id=method.id))
        entitlement.method = method
        commands.method_changed(
            subscription, cause, work.now, method.id, authenticated=True, card=method.card
        )
        work.save()
        method_setups.prune(work.db)
