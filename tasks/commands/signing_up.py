"""What a checkout does: grant, upgrade the owner's live subscription, or retry its first bill."""

from domain import commands
from domain.commands.checkout import Checkout, with_a_way_on
from domain.commands.update import Details
from domain.commands.upgrade import UpgradeTo
from domain.errors import Conflict
from domain.model.contact import checked_locale
from domain.model.subscription import Subscription
from domain.renewal.siblings import is_live, is_priced
from persistence import catalog
from persistence.billing import checkouts
from persistence.lists.entitlements import get
from persistence.subscriptions import store
from tasks.commands import entitlements, payments
from tasks.commands.deals import Deal, deal_of
from tasks.runtime.work import Work


def carry_out(work: Work, checkout: Checkout) -> Deal:
    """Rehearse it to learn the deal."""
    owned, _ = store.of_owner(work.db, checkout.owner_id)
    entitlement_id, cause, standing = checkout.entitlement_id, checkout.order.cause, ""
    if live := _live(work, checkout, owned):
        entitlement_id = live.entitlement.id
        try:
            standing = _upgrade(work, checkout, work.lock_entitlement(entitlement_id))
        except Conflict as refusal:
            raise with_a_way_on(refusal, live) from None
    elif any(each.entitlement.id == entitlement_id for each in owned):
        _try_again(work, checkout)
    else:
        entitlements.grant(work, checkout.grant_at(work.now, work.priced_at), cause)
    return deal_of(get(work.db, entitlement_id, work.now), standing, cause, work.now)


def customer_of(work: Work, checkout: Checkout) -> str:
    """The owner's customer at the gateway. As on a bill, the owner's own id stands in for none."""
    owned, _ = store.of_owner(work.db, checkout.owner_id)
    live = _live(work, checkout, owned)
    known = (
        live and live.entitlement.billing_customer_id,
        checkout.order.grant.billing_customer_id,
        *(each.entitlement.billing_customer_id for each in owned),
        checkouts.last_customer(work.db, checkout.owner_id),
    )
    return next((each for each in known if isinstance(each, str)), checkout.owner_id)


def locale_of(work: Work, checkout: Checkout) -> str | None:
    if locale := checked_locale(checkout.order.grant.locale or ""):
        return locale
    live = _live(work, checkout, store.of_owner(work.db, checkout.owner_id)[0])
    return live.entitlement.locale if live else None


def _live(work: Work, checkout: Checkout, owned: list[Subscription]) -> Subscription | None:
    """In the plan's model. A priced one comes before a free one, and then the newest."""
    models = {key: plan.model_key for key, plan in catalog.plan_names(work.db).items()}
    live = [
        each
        for each in owned
        if models[each.entitlement.plan_key] == models.get(checkout.order.grant.plan_key)
        and is_live(each)
        and not (each.entitlement.id == checkout.entitlement_id and each.awaits_first_payment)
    ]
    return min(live, key=lambda each: not is_priced(each), default=None)


def _upgrade(work: Work, checkout: Checkout, subscription: Subscription) -> str:
    """Returns how the subscription stood."""
    it, order, method = subscription.entitlement, checkout.order, checkout.method
    grant = checkout.grant_at(work.now, work.priced_at)
    standing = repr((it.id, it.terms, it.next_terms, it.cancellation, it.pause))
    only_of_a_grant = {
        "StartsAtUtc": order.grant.starts_at,
        "TrialEndsAtUtc": None if order.trial_days else grant.trial_ends_at,
        "Cycles": grant.cycles,
    }
    for field, value in only_of_a_grant.items():
        if value is not None:
            message = f"This upgrades subscription {it.id}, so it cannot set {field}."
            raise Conflict("already_subscribed", message, field)
    if it.billing_customer_id and grant.billing_customer_id not in (None, it.billing_customer_id):
        message = f"This upgrades subscription {it.id}, which has another BillingCustomerId."
        raise Conflict("already_subscribed", message, "BillingCustomerId")
    lacking = Details(
        billing_customer_id=None if it.billing_customer_id else grant.billing_customer_id,
        email=None if it.email else grant.email,
        locale=None if it.locale == grant.locale else grant.locale or None,
    )
    if lacking != Details():
        commands.update(subscription, order.cause, work.now, lacking)
    wanted = UpgradeTo(
        grant.plan_key,
        None if order.keeps_seats else grant.seats,
        grant.price,
        trial_days=order.trial_days,
        picks=grant.picks,
        operation_id=checkout.upgrade_id,
        agreed_at=work.priced_at,
        payment_method_id=method.id if method else None,
    )
    payments.upgrade_locked(work, subscription, wanted, order.cause)
    return standing


def _try_again(work: Work, checkout: Checkout) -> None:
    subscription, cause = work.lock_entitlement(checkout.entitlement_id), checkout.order.cause
    if not subscription.awaits_first_payment or subscription.operation is None:
        raise Conflict("already_paid", "The first bill of this checkout is paid.")
    if method := checkout.method:
        details = Details(billing_customer_id=method.customer_id, payment_method_id=method.id)
        commands.update(subscription, cause, work.now, details)
    commands.retry(subscription, subscription.operation, None, cause, work.now)
    work.save()
