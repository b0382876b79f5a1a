"""What each method of the clients does."""

import logging
import time
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from renewals_client._documents import Json, read
from renewals_client._errors import Declined, Refused, StillPending, Unavailable
from renewals_client._exchange import Exchange, Steps
from renewals_client._models import (
    STATES,
    Access,
    Consumption,
    Money,
    Payment,
    Plan,
    Reservation,
    Subscription,
    Switch,
)
from renewals_client._terms import per_day

log = logging.getLogger("renewals_client")

COMPLETED, FAILED, CANCELLED = 2, 3, 4  # Of an operation's `Status`.


def plans(api: Exchange) -> Steps[list[Plan]]:
    """The catalog, closed plans included."""
    return [read(Plan, each) for each in (yield from api.get("/plans"))["Items"]]


def access(
    api: Exchange,
    owner: str,
    limit: str | None = None,
    quantity: float | None = None,
    *,
    plan: str | None = None,
) -> Steps[Access]:
    """Whether the owner may do this now, why, and the balance of `limit`. It uses nothing up."""
    answer = yield from api.get(
        "/access", OwnerId=_checked(owner), LimitKey=limit, Quantity=quantity, PlanId=plan
    )
    return read(Access, answer)


def allowed(
    api: Exchange,
    owner: str,
    limit: str | None = None,
    quantity: float | None = None,
    *,
    plan: str | None = None,
    when_down: bool = False,
) -> Steps[bool]:
    """Whether the owner may do this now. If no answer comes, it is `when_down`."""
    try:
        return (yield from access(api, owner, limit, quantity, plan=plan)).allowed
    except Unavailable as error:
        log.warning("allowed() is %s without an answer. %s", when_down, error)
        return when_down


def subscriptions(api: Exchange, owner: str) -> Steps[list[Subscription]]:
    """All that the owner has or had, oldest first."""
    found = yield from _every_page(api, "/entitlements", OwnerId=_checked(owner))
    return [_subscription(each) for each in found]


def payments(api: Exchange, owner: str, month: str | None = None) -> Steps[list[Payment]]:
    """With refunds and chargebacks, newest first. `month` is like "2027-04", in UTC."""
    found = yield from _every_page(api, "/payments", OwnerId=_checked(owner), Month=month)
    return [read(Payment, each) for each in found]


def _every_page(api: Exchange, path: str, **query: str | None) -> Steps[list[Json]]:
    found: list[Json] = []
    number = 1
    while True:
        page = yield from api.get(path, **query, Page=number)
        found += page["Items"]
        if not page["Items"] or len(found) >= page["TotalCount"]:
            return found
        number += 1


def subscription(api: Exchange, owner: str) -> Steps[Subscription | None]:
    """The one that `access` answers with, or None if the owner never had one."""
    id = (yield from access(api, owner)).subscription_id
    return None if id is None else _subscription((yield from api.get(f"/entitlements/{id}")))


def subscribe(
    api: Exchange,
    owner: str,
    plan: str,
    *,
    trial_days: int | None = None,
    bill_now: bool | None = None,
    wait: float | None = None,
    seats: int | None = None,
    currency: str | None = None,
    addons: Mapping[str, int] | None = None,
    discount: str | None = None,
    name: str | None = None,
    email: str | None = None,
    time_zone: str | None = None,
    locale: str | None = None,
    billing_customer_id: str | None = None,
    payment_method_id: str | None = None,
    pays_by_invoice: bool = False,
    external_reference: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[Subscription]:
    """The first period is billed only with `bill_now`. Access then begins once it is paid.

    With `wait`, it raises `Declined`, or `StillPending` after that many seconds.
    """
    granted = yield from api.post(
        "/entitlements",
        idempotency_key,
        Owner={"EntityInstanceId": _checked(owner), "DisplayName": name},
        PlanId=plan,
        TrialDays=trial_days or None,
        BillNow=bill_now,
        Seats=seats,
        **_picks(currency, addons, discount),
        Email=email,
        TimeZone=time_zone,
        Locale=locale,
        BillingCustomerId=billing_customer_id,
        PaymentMethodId=payment_method_id,
        PaysByInvoice=pays_by_invoice or None,
        ExternalReference=external_reference,
    )
    # Only logged: programs that turn our warnings into errors have always left `bill_now` out.
    for warning in [each for each in api.warnings if each.code == "first_period_unbilled"]:
        api.warnings.remove(warning)
        log.warning("subscribe() was not given bill_now. %s", warning)
    if bill_now and wait is not None and not granted["HasAccess"]:
        return (yield from _once_paid(api, granted["Id"], granted["RenewalOperationId"], wait))
    return _subscription(granted)


def checkout(
    api: Exchange,
    owner: str,
    plan: str,
    *,
    return_url: str,
    trial_days: int | None = None,
    seats: int | None = None,
    currency: str | None = None,
    addons: Mapping[str, int] | None = None,
    discount: str | None = None,
    name: str | None = None,
    email: str | None = None,
    time_zone: str | None = None,
    locale: str | None = None,
    billing_customer_id: str | None = None,
    external_reference: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[str]:
    """The URL of a page on which the owner signs up or upgrades, and pays through Stripe."""
    made = yield from api.post(
        "/checkout",
        idempotency_key,
        Owner={"EntityInstanceId": _checked(owner), "DisplayName": name},
        PlanId=plan,
        ReturnUrl=return_url,
        TrialDays=trial_days or None,
        Seats=seats,
        **_picks(currency, addons, discount),
        Email=email,
        TimeZone=time_zone,
        Locale=locale,
        BillingCustomerId=billing_customer_id,
        ExternalReference=external_reference,
    )
    return str(made["Url"])


def consume(
    api: Exchange,
    owner: str,
    limit: str,
    quantity: float = 1,
    *,
    idempotency_key: str | None = None,
) -> Steps[Consumption]:
    """Uses up some of a limit, or raises `InsufficientBalance`."""
    entry = yield from api.post(
        "/consume", idempotency_key, OwnerId=_checked(owner), LimitKey=limit, Quantity=quantity
    )
    return read(Consumption, entry)


def reverse(
    api: Exchange,
    consumption: Consumption,
    quantity: float | None = None,
    *,
    keep_expiry: bool = False,
    idempotency_key: str | None = None,
) -> Steps[None]:
    """Gives back `quantity` of what `consume` took or, without it, all.

    With `keep_expiry`, credits that have lapsed since stay lapsed.
    """
    path = f"/entitlements/{consumption.subscription_id}/quantity/reverse"
    yield from api.post(
        path,
        idempotency_key,
        ConsumeLedgerEntryId=consumption.id,
        Quantity=quantity,
        KeepExpiry=keep_expiry or None,
    )


def release(api: Exchange, reservation: Reservation, *, has_failed: bool) -> Steps[None]:
    """Gives back what the block of a `reserve` did not use."""
    used, taken = reservation.used, reservation.consumption
    if used is None:
        used = 0 if has_failed else reservation.quantity
    if not 0 <= used <= reservation.quantity:
        raise ValueError(f"used must be from 0 to the {reservation.quantity} that were reserved.")
    if rest := round(reservation.quantity - used, 6):
        yield from reverse(api, taken, rest, keep_expiry=True, idempotency_key=f"rest-{taken.id}")


def upgrade_price(
    api: Exchange,
    owner: str,
    plan: str | None = None,
    *,
    seats: int | None = None,
    currency: str | None = None,
    addons: Mapping[str, int] | None = None,
    discount: str | None = None,
    keep_scheduled: bool = False,
    subscription_id: str | None = None,
) -> Steps[Money]:
    """What `upgrade` would bill now. Its `quote` holds that amount for an hour."""
    id = yield from _chosen(api, owner, subscription_id)
    path = f"/entitlements/{id}/upgrade"
    terms = _upgrade_to(plan, seats, keep_scheduled) | _picks(currency, addons, discount)
    return read(Money, (yield from api.post(path, None, **terms, DryRun=True)))


def _upgrade_to(plan: str | None, seats: int | None, keep_scheduled: bool) -> dict[str, object]:
    # An earlier release of the worker refuses a name that it does not know.
    return {"PlanId": plan, "Seats": seats, "KeepScheduled": keep_scheduled or None}


def upgrade(
    api: Exchange,
    owner: str,
    plan: str | None = None,
    *,
    seats: int | None = None,
    currency: str | None = None,
    addons: Mapping[str, int] | None = None,
    discount: str | None = None,
    keep_scheduled: bool = False,
    trial_days: int | None = None,
    quote: str | None = None,
    wait: float = 30,
    subscription_id: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[Subscription]:
    """Bills better terms now. Raises `Declined`, or `StillPending` after `wait` seconds."""
    id = yield from _chosen(api, owner, subscription_id)
    terms = _upgrade_to(plan, seats, keep_scheduled) | _picks(currency, addons, discount)
    terms["TrialDays"] = trial_days or None
    bill = yield from api.post(f"/entitlements/{id}/upgrade", idempotency_key, **terms, Quote=quote)
    return (yield from _once_paid(api, id, bill["RenewalOperationId"], wait))


def switch(
    api: Exchange,
    owner: str,
    plan: str | None = None,
    *,
    seats: int | None = None,
    currency: str | None = None,
    addons: Mapping[str, int] | None = None,
    discount: str | None = None,
    wait: float = 30,
    subscription_id: str | None = None,
) -> Steps[Switch]:
    """An `upgrade` if the terms cost more a day, and else a `change` from the next renewal."""
    id = yield from _chosen(api, owner, subscription_id)
    present = _subscription((yield from api.get(f"/entitlements/{id}")))
    listed = {each.id: each for each in (yield from plans(api))}
    old_plan, new_plan = listed.get(present.plan), listed.get(plan or present.plan)
    old = _list_price(old_plan, present.seats, present.addons, present.currency)
    new = _list_price(
        new_plan,
        seats or present.seats,
        present.addons if addons is None else addons,
        present.currency,
    )
    terms: Json = {"seats": seats, "currency": currency, "addons": addons, "discount": discount}
    # The worker cannot be left to judge alone: in a trial, it takes any priced terms as an upgrade.
    if per_day(new, new_plan) > per_day(old, old_plan):
        try:
            steps = upgrade(api, owner, plan, **terms, wait=wait, subscription_id=id)
            return Switch(upgraded=True, subscription=(yield from steps))
        except Refused as refusal:
            if refusal.code != "not_an_upgrade":  # As with an own price, or another currency.
                raise
    changed = yield from change(api, owner, plan, **terms, subscription_id=id)
    return Switch(upgraded=False, subscription=changed)


def _list_price(
    plan: Plan | None, seats: int, addons: Mapping[str, int], currency: str | None
) -> Decimal:
    """Only to tell which terms are dearer."""
    if plan is None:
        return Decimal(0)
    usual = plan.price or Money(amount=Decimal(0), currency="")
    currency = currency or usual.currency
    added = (each.prices.get(currency, 0) * addons.get(each.id, 0) for each in plan.addons)
    return plan.prices.get(currency, usual.amount) * seats + sum(added)


def pack_price(
    api: Exchange, owner: str, pack: str, quantity: int = 1, *, subscription_id: str | None = None
) -> Steps[Money]:
    """What `buy` would bill now. Its `quote` holds that amount for an hour."""
    id = yield from _chosen(api, owner, subscription_id)
    path = f"/entitlements/{id}/buy"
    return read(Money, (yield from api.post(path, None, Pack=pack, Quantity=quantity, DryRun=True)))


def buy(
    api: Exchange,
    owner: str,
    pack: str,
    quantity: int = 1,
    *,
    quote: str | None = None,
    wait: float = 30,
    subscription_id: str | None = None,
    idempotency_key: str | None = None,
) -> Steps[Subscription]:
    """Bills a pack of credits now. Raises `Declined`, or `StillPending` after `wait` seconds."""
    id = yield from _chosen(api, owner, subscription_id)
    path = f"/entitlements/{id}/buy"
    bill = yield from api.post(path, idempotency_key, Pack=pack, Quantity=quantity, Quote=quote)
    return (yield from _once_paid(api, id, bill["RenewalOperationId"], wait))


def record_payment(api: Exchange, operation_id: str, reference: str) -> Steps[Subscription]:
    """An open bill, such as an invoice, was paid some other way. It needs an operator's token."""
    path = f"/renewal-operations/{UUID(operation_id)}/record-payment"
    operation = yield from api.post(path, None, ExternalReference=reference)
    return _subscription((yield from api.get(f"/entitlements/{operation['EntitlementId']}")))


def record_refund(
    api: Exchange,
    operation_id: str,
    reference: str,
    amount: Decimal | None = None,
    *,
    chargeback: bool = False,
) -> Steps[None]:
    """Money of a paid bill went back, by default all. A `reference` counts once. For operators."""
    yield from api.post(
        f"/renewal-operations/{UUID(operation_id)}/record-refund",
        None,
        ExternalReference=reference,
        Amount=None if amount is None else str(amount),
        Chargeback=chargeback,
    )


def reverse_refund(api: Exchange, operation_id: str, reference: str) -> Steps[None]:
    """The refund with this `reference` failed, or you won the dispute. For operators."""
    path = f"/renewal-operations/{UUID(operation_id)}/record-refund"
    yield from api.post(path, None, Reverses=reference)


def undo(api: Exchange, operation_id: str) -> Steps[Subscription]:
    """Takes back a wholly refunded upgrade or pack. Like a refund, it needs an operator's token."""
    operation = yield from api.post(f"/renewal-operations/{UUID(operation_id)}/undo", None)
    return _subscription((yield from api.get(f"/entitlements/{operation['EntitlementId']}")))


def change(
    api: Exchange,
    owner: str,
    plan: str | None = None,
    *,
    seats: int | None = None,
    currency: str | None = None,
    addons: Mapping[str, int] | None = None,
    discount: str | None = None,
    subscription_id: str | None = None,
) -> Steps[Subscription]:
    """Other terms, from the next renewal. `addons` is the whole set."""
    picks = _picks(currency, addons, discount)
    return _command(api, owner, subscription_id, "change", PlanId=plan, Seats=seats, **picks)


def cancel(api: Exchange, owner: str, *, subscription_id: str | None = None) -> Steps[Subscription]:
    """No renewal follows. Access lasts to the end of the paid period."""
    return _command(api, owner, subscription_id, "cancel")


def uncancel(
    api: Exchange, owner: str, *, subscription_id: str | None = None
) -> Steps[Subscription]:
    """Takes a cancel back. If the paid period is over, a new one is billed at once."""
    return _command(api, owner, subscription_id, "uncancel")


def pause(
    api: Exchange, owner: str, *, until: datetime | None = None, subscription_id: str | None = None
) -> Steps[Subscription]:
    """Once paid time has run out, no access and no bill until `until` or a `resume`."""
    if until is not None and until.utcoffset() is None:
        raise ValueError("`until` needs a time zone.")
    return _command(api, owner, subscription_id, "pause", UntilUtc=until and until.isoformat())


def resume(api: Exchange, owner: str, *, subscription_id: str | None = None) -> Steps[Subscription]:
    """Ends a pause."""
    return _command(api, owner, subscription_id, "resume")


def update(
    api: Exchange,
    owner: str,
    *,
    name: str | None = None,
    email: str | None = None,
    time_zone: str | None = None,
    locale: str | None = None,
    billing_customer_id: str | None = None,
    payment_method_id: str | None = None,
    pays_by_invoice: bool | None = None,
    subscription_id: str | None = None,
) -> Steps[Subscription]:
    """What is left out stays as it is. Empty text removes the name, address or locale."""
    named = None if name is None else {"DisplayName": name}
    details = {"Owner": named, "Email": email, "TimeZone": time_zone, "Locale": locale}
    billing = {"BillingCustomerId": billing_customer_id, "PaymentMethodId": payment_method_id}
    return _command(
        api, owner, subscription_id, "update", **details, **billing, PaysByInvoice=pays_by_invoice
    )


def retry(api: Exchange, owner: str, *, subscription_id: str | None = None) -> Steps[bool]:
    """Has a failed renewal billed again, as after a new card. False if none could be."""
    id = yield from _chosen(api, owner, subscription_id)
    wanted = {"OwnerId": owner, "EntitlementId": id}
    tally = yield from api.post(
        "/renewal-operations/retry", None, Filter=wanted, IncludeExpired=True
    )
    return bool(tally["Retried"])


def link(api: Exchange, owner: str, *, subscription_id: str | None = None) -> Steps[str]:
    """The URL of the customer's own page."""
    id = yield from _chosen(api, owner, subscription_id)
    return str((yield from api.ask("POST", f"/entitlements/{id}/link"))["Url"])


def _picks(currency: str | None, addons: Mapping[str, int] | None, discount: str | None) -> Json:
    quantities = None if addons is None else dict(addons)
    return {"Currency": currency, "Addons": quantities, "Discount": discount}


def _command(
    api: Exchange, owner: str, subscription_id: str | None, verb: str, **body: object
) -> Steps[Subscription]:
    id = yield from _chosen(api, owner, subscription_id)
    return _subscription((yield from api.post(f"/entitlements/{id}/{verb}", None, **body)))


def _chosen(api: Exchange, owner: str, subscription_id: str | None) -> Steps[str]:
    """The live one, priced before free, or else the newest. A guess could cost money."""
    owned = yield from subscriptions(api, owner)
    if subscription_id is not None:
        owned = [each for each in owned if each.id == subscription_id]
    if not owned:
        raise Refused(f"{owner!r} has no such subscription.", "no_entitlement")
    running = [each for each in owned if each.state not in ("expired", "revoked")]
    if len(running) > 1:
        listed = {plan.id: plan.price for plan in (yield from plans(api))}
        prices = ((each, each.price or listed.get(each.plan)) for each in running)
        running = [each for each, price in prices if price and price.amount] or running
    if len(running) > 1:
        choices = ", ".join(f"{each.id} ({each.plan})" for each in running)
        message = f"{owner!r} has several subscriptions. Give one as subscription_id: {choices}."
        raise Refused(message, "several_subscriptions")
    return (running or owned)[-1].id


def _once_paid(api: Exchange, id: str, operation_id: str, wait: float) -> Steps[Subscription]:
    try:
        yield from _until_paid(api, operation_id, wait)
        return _subscription((yield from api.get(f"/entitlements/{id}")))
    except Unavailable as error:
        raise StillPending("The bill was taken, but its outcome is unknown.", "pending") from error


def _until_paid(api: Exchange, operation_id: str, wait: float) -> Steps[None]:
    deadline, interval = time.monotonic() + wait, 0.05
    while True:
        operation = yield from api.get(f"/renewal-operations/{operation_id}")
        if operation["Status"] == COMPLETED:
            return
        if operation["Status"] == CANCELLED or _is_declined(operation):
            message = operation["FailureMessage"] or "The bill was closed unpaid."
            raise Declined(message, operation["FailureCode"] or "cancelled")
        if (left := deadline - time.monotonic()) <= 0:
            raise StillPending(f"The bill has no outcome after {wait:g} s.", "pending")
        yield min(interval, left)
        interval = min(interval * 2, 1)


def _is_declined(operation: Json) -> bool:
    """After any other failure, the bill may still be paid."""
    last: Json = max(operation["Attempts"], key=lambda each: each["Number"], default={})
    return bool(operation["Status"] == FAILED and last.get("FailureKind") == "Decline")


def _subscription(document: Json) -> Subscription:
    state = dict(enumerate(STATES)).get(document["EffectiveState"], "unknown")
    return read(Subscription, document, state=state)


def _checked(owner: str) -> str:
    # A None would drop out of the query, which would then be about every owner.
    if not isinstance(owner, str) or not owner.strip():
        raise ValueError(f"The owner must be your id for the customer, as text, not {owner!r}.")
    return owner
