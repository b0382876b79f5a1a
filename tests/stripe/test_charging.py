"""The gateway against the fake, with no database."""

import json
import re
import time
from datetime import timedelta
from typing import get_args

import pytest
import stripe

from domain.model.outcomes import Bill, Paid, Undecided, Withdrawn
from tasks.gateways.stripe import charging, failures
from tasks.gateways.stripe.documents import Intent, PaymentError
from tasks.outbound import calls
from tasks.runtime.settings import Settings
from tests.support import billing as it
from tests.support import stripe as fake
from tests.support.stripe_checkout import HostingStripe

ORDER = {
    **{"EntitlementId": "e", "RenewalOperationId": "o", "StatementId": "s"},
    **{"BillingCustomerId": "cus", "Amount": "29.00", "Currency": "EUR"},
    **{"PeriodStartsAtUtc": "2026-02-05T00:00:00Z", "PeriodEndsAtUtc": "2026-03-05T00:00:00Z"},
}


def charge(billing, **more):
    settings = Settings(stripe_key=fake.KEY, stripe_url=billing.url, billing_url=None, lease=60)
    bill = Bill("s-1", json.dumps(ORDER), **more)
    return calls.start(charging.charge(settings, bill, lambda _: True)).result()


def save(billing, *methods, default=None):
    billing.customers["cus"] = {"id": "cus", "default_source": default}
    for method in methods:
        billing.attach({"customer": "cus"}, method)


def last(billing):
    return [*billing.intents.values()][-1]


@pytest.mark.parametrize(("named", "first"), [(None, ["customer"]), ("pm_1", [])])
def test_a_paid_renewal_takes_four_requests_or_three(billing, named, first):
    assert isinstance(charge(billing, payment_method_id=named, plan_name="Pro"), Paid)
    assert [each.step for each in billing.requests] == [*first, "create", "list", "confirm"]
    assert last(billing)["description"] == "Pro, 2026-02-05 to 2026-03-05"


def test_a_confirm_that_another_release_worded_otherwise_gives_up_its_intent(billing):
    refusal = {"error": {"type": "idempotency_error", "message": "Other parameters."}}
    billing.on("confirm", lambda call: call.reply(400, refusal))
    assert charge(billing).unsent
    assert last(billing)["status"] == "canceled"


def test_a_replayed_reply_is_not_believed(billing):
    def replays(call):
        stale = call.as_a_billing_call().intent | {"status": "processing"}
        call.charge()
        call.reply(200, stale, Idempotent_Replayed="true")

    billing.on("confirm", replays)
    assert isinstance(charge(billing), Paid)


@pytest.mark.parametrize(
    ("named", "default", "chosen"),
    [("a", "b", "a"), (None, "b", "b"), (None, None, "c"), ("pm_removed", "b", "b")],
)
def test_the_named_method_else_the_default_else_the_newest(billing, named, default, chosen):
    save(billing, "a", "b", "c", default=default)
    billing.method_details[chosen] = {"type": "paypal"}
    assert isinstance(charge(billing, payment_method_id=named), Paid)
    assert last(billing)["payment_method"] == chosen


@pytest.mark.parametrize("step", ["create", "confirm"])
def test_the_default_pays_for_a_named_method_that_was_removed(billing, step):
    save(billing, "a", "b", "c", default="b")
    billing.detach({}, "a")
    billing.refuses_detached_on = step
    answer = charge(billing, payment_method_id="a")
    if step == "confirm":
        assert (answer, last(billing)["status"]) == (Withdrawn(), "canceled")
        answer = charge(billing, payment_method_id="a", key_number=2)
    assert (answer.method.id, answer.method.last4, len(billing.charges)) == ("b", "4242", 1)


def test_a_resting_card_is_passed_over_under_any_id(billing):
    for each in "ac":
        billing.method_details[each] = {"type": "card", "card": {"fingerprint": "old"}}
    save(billing, "a", "b", "c", default="a")
    assert charge(billing, resting_cards=("old", "b")).code == "no_payment_method"
    assert charge(billing, resting_cards=("old",)).method.id == "b"


def test_a_payment_that_is_open_in_checkout_is_expired():
    with it.running_billing(HostingStripe) as billing:
        about = {"entitlement_id": "e", "period_starts_at": ORDER["PeriodStartsAtUtc"]}
        about["period_ends_at"] = ORDER["PeriodEndsAtUtc"]
        form = {"amount": 2900, "currency": "eur", "customer": "cus", "payment_method": "a"}
        billing.create(form | {f"metadata[{name}]": value for name, value in about.items()})
        billing.host(theirs := last(billing))
        assert isinstance(charge(billing), Paid)
    assert theirs["status"] == "canceled"


# What the SDK's codes on a card, a bank account or a mandate are, if they are not final.
RETRIED = """
    bank_account_bad_routing_numbers bank_account_declined bank_account_exists
    bank_account_unverified bank_account_verification_failed card_decline_rate_limit_exceeded
    card_declined cardholder_phone_number_required invalid_canceled_subscription_fields
    invalid_characters invalid_charge_amount invalid_mandate_reference_prefix_format
    invalid_source_usage invalid_tax_location payment_method_bank_account_already_verified
    payment_method_billing_details_address_missing payment_method_configuration_failures
    payment_method_currency_mismatch payment_method_customer_decline
    payment_method_invalid_parameter payment_method_invalid_parameter_testmode
    payment_method_not_available payment_method_provider_decline payment_method_provider_timeout
    payment_method_unactivated payment_method_unexpected_state payment_method_unsupported_type
"""


def test_each_of_the_sdks_codes_about_a_method_is_classed():
    code_or_text = stripe.PaymentIntent.LastPaymentError.__annotations__["code"]
    about = "bank_account|card|expired|incorrect|invalid|payment_method_(?!microdeposit)"
    codes = [each for each in get_args(get_args(code_or_text)[0]) if re.match(about, each)]
    intent = Intent.model_construct(payment_method="a", created=1)
    retried = {each for each in codes if failures.unpaid(PaymentError(code=each), intent).retryable}
    assert retried == set(RETRIED.split())


def test_an_unknown_customer_is_named_even_if_it_is_not_looked_up(billing):
    billing.knows_everyone = False
    assert charge(billing, payment_method_id="a").code == "stripe_unknown_customer"


@pytest.mark.parametrize("remedy", ["new", "changed", "authenticated"])
def test_a_method_declined_for_good_waits_for_a_remedy(billing, remedy):
    save(billing, "a", default="a")
    billing.will(it.declines("expired_card"))
    declined = (charge(billing).method,)
    assert charge(billing, declined_methods=declined).code == "no_payment_method"
    assert len(billing.intents) == 1
    if remedy == "new":
        save(billing, "b", default="a")
    elif remedy == "changed":
        billing.method_details["a"] = {"type": "card", "card": {"exp_year": 2044}}
    else:
        billing.saved_by["a"].append({"status": "succeeded", "created": int(time.time())})
    assert isinstance(charge(billing, declined_methods=declined), Paid)
    assert last(billing)["payment_method"] == ("b" if remedy == "new" else "a")


@pytest.mark.parametrize("how", [it.declines, lambda code: fake.refuses(400, code)])
def test_the_merchants_cap_is_no_decline(billing, how):
    billing.will(how("charge_exceeds_source_limit"))
    failure = charge(billing)
    assert (failure.kind, failure.is_our_limit, failure.unsent) == ("Outage", True, True)


@pytest.mark.parametrize(
    ("code", "is_retried"),
    [("insufficient_funds", True), ("authorization_revoked", False), ("account_closed", False)],
)
def test_a_debit_is_retried_twice_or_never(billing, code, is_retried):
    billing.method_details["card_1"] = {"type": "us_bank_account"}
    billing.will(it.declines(code))
    failure = charge(billing)
    assert (failure.retryable, not failure.method, failure.most_retries) == (
        is_retried,
        is_retried,
        2,
    )


@pytest.mark.parametrize(
    ("brand", "advice", "expected"),
    [
        ("mastercard", "28", (True, timedelta(days=6), True)),
        ("mastercard", "21", (False, None, False)),
        ("visa", "21", (True, None, False)),
    ],
)
def test_mastercards_advice_is_followed(billing, brand, advice, expected):
    billing.method_details["card_1"] = {"type": "card", "card": {"brand": brand}}
    outcome = {"Outcome": "declined", "NetworkAdvice": advice}
    billing.will(lambda call: call.answer(200, call.decide(outcome)))
    for failure in charge(billing), charge(billing, payment_id=last(billing)["id"]):
        assert (failure.retryable, failure.retry_after, failure.grace_waits) == expected


def test_a_debit_is_charged_with_its_mandate_or_says_that_it_has_none(billing):
    billing.method_details["a"], billing.remembers_keys = {"type": "acss_debit"}, True
    failure = charge(billing, payment_method_id="a")
    assert (failure.kind, failure.unsent) == ("Defect", True)
    assert "A mandate is required" in failure.message and "req_fake" in failure.message
    billing.saved_by["a"].append({"status": "succeeded", "created": 1, "mandate": "mandate_1"})
    assert isinstance(charge(billing, payment_method_id="a"), Paid)
    assert billing.requests[-1].form["mandate"] == "mandate_1"


@pytest.mark.parametrize(("in_time", "answer"), [(True, Withdrawn()), (False, Undecided())])
def test_a_stop_tries_to_cancel_a_debit_under_way(billing, in_time, answer):
    billing.debits_can_be_cancelled = in_time
    billing.will(it.is_pending)
    assert charge(billing) == Undecided()
    assert charge(billing, payment_id=last(billing)["id"], withdraw=True) == answer
