"""What Stripe's errors and declines mean for a renewal."""

import re
from datetime import timedelta

import stripe
from pydantic import ValidationError

from domain.model.facts import DeclinedMethod
from domain.model.outcomes import Failure, FailureCode
from domain.model.states import FailureKind
from tasks.gateways.interface import storable
from tasks.gateways.stripe.documents import Intent, PaymentError, PaymentMethod
from tasks.outbound.calls import NoReply, parse_retry_after

# Asking again with the same card cannot help, and the card networks may charge for it.
_HARD_DECLINES = {
    *("authentication_required", "highest_risk_level", "incorrect_number", "lost_card"),
    *("pickup_card", "revocation_of_all_authorizations", "revocation_of_authorization"),
    *("stolen_card", "transaction_not_allowed", "expired_card", "fraudulent", "restricted_card"),
    *("merchant_blacklist", "security_violation", "stop_payment_order", "do_not_try_again"),
    *("invalid_account", "new_account_information_available", "card_not_supported"),
    *("currency_not_supported", "not_permitted", "service_not_allowed", "invalid_amount"),
    *("testmode_decline", "duplicate_transaction", "invalid_number", "incorrect_cvc"),
    *("invalid_cvc", "invalid_expiry_month", "invalid_expiry_year", "incorrect_zip"),
    *("incorrect_pin", "invalid_pin", "pin_try_exceeded", "offline_pin_required"),
    *("online_or_offline_pin_required", "account_closed", "debit_not_authorized", "no_account"),
    *("authorization_revoked", "debit_disputed", "bank_account_restricted", "recipient_deceased"),
    *("debit_authorization_not_match", "branch_does_not_exist", "incorrect_account_holder_name"),
    *("invalid_account_number", "bank_account_unusable", "invalid_billing_agreement"),
    *("invalid_authorization", "invalid_payment_information", "compliance_violation"),
    *("payment_intent_mandate_invalid", "billing_invalid_mandate", "payment_method_restricted"),
    *("expired_payment_method", "incorrect_postal_code", "incorrect_address", "invalid_card_type"),
    *("india_recurring_payment_mandate_canceled", "payment_method_bank_account_blocked"),
    *("sepa_unsupported_account", "account_number_invalid", "routing_number_invalid"),
}
_MERCHANTS_CAPS = {
    "charge_exceeds_source_limit",
    "charge_exceeds_weekly_limit",
    "charge_exceeds_transaction_limit",
}
_ACH_RETRIES = 2
_MASTERCARD_STOPS = ("03", "21")
_MASTERCARD_WAITS = {
    "24": timedelta(hours=1),
    **{str(code): timedelta(days) for code, days in enumerate((1, 2, 4, 6, 8, 10), start=25)},
}
_ADVICE_TO_STOP = ("do_not_try_again", "confirm_card_data")
_KEY = re.compile(r"\b[sr]k_\S+")

CallError = stripe.StripeError | NoReply | ValidationError | TimeoutError
CALL_ERRORS = (stripe.StripeError, NoReply, ValidationError, TimeoutError)


def unpaid(error: PaymentError, intent: Intent) -> Failure:
    """Why an intent failed: the customer's decline, unless the merchant's cap was in the way."""
    codes, words = {error.code, error.decline_code}, _quoted(error.message)
    if caps := codes & _MERCHANTS_CAPS:
        message = f"The payment is over a limit of your Stripe account. {words or ''}".strip()
        return Failure(FailureKind.OUTAGE, str(caps.pop()), message, is_our_limit=True)
    method = error.payment_method or PaymentMethod(id=intent.payment_method or "")
    is_mastercard = method.card is not None and method.card.brand == "mastercard"
    advice = (error.network_advice_code or "") if is_mastercard else ""  # Each brand has its own.
    is_hard = (
        bool(codes & _HARD_DECLINES)
        or error.advice_code in _ADVICE_TO_STOP
        or advice in _MASTERCARD_STOPS
    )
    wait = None if is_hard else _MASTERCARD_WAITS.get(advice)
    declined = DeclinedMethod(method.id, f"{intent.created} {method.details}")
    return Failure(
        FailureKind.DECLINE,
        storable(error.decline_code or error.code, 100) or FailureCode.DECLINED,
        words or "Stripe declined the payment.",
        retryable=not is_hard,
        retry_after=wait,
        grace_waits=wait is not None,
        method=declined if is_hard and method.id else None,
        tried=method.described if method.id else None,
        most_retries=_ACH_RETRIES if method.type == "us_bank_account" else None,
    )


def defect(code: FailureCode, message: str) -> Failure:
    return Failure(FailureKind.DEFECT, code, message)


def unknown_customer(customer_id: str) -> Failure:
    message = f"Stripe has no customer {customer_id!r}. Set BillingCustomerId, and retry."
    return defect(FailureCode.STRIPE_UNKNOWN_CUSTOMER, message)


def is_about(subject: str, error: stripe.InvalidRequestError) -> bool:
    return bool(re.search(subject, f"{error.code} {error.param} {error.user_message}", re.I))


def refusal(error: stripe.InvalidRequestError, intent: Intent) -> Failure:
    """Of a confirm. It is a decline only if it is about the customer's way of paying."""
    code = error.error.code if error.error else None
    reason = PaymentError(code=code, message=error.user_message)
    if code in _HARD_DECLINES or code in _MERCHANTS_CAPS:
        return unpaid(reason, intent)
    if is_about("mandate", error):
        message = (
            "This debit needs a mandate. Save the method with a SetupIntent, let the key read "
            f"SetupIntents, and retry.{_said(error)}"
        )
        return defect(FailureCode.STRIPE_REQUEST_REFUSED, message)
    is_ours = code in ("payment_method_unactivated", "parameter_unknown")
    if is_about("payment.?method", error) and not is_ours:
        return unpaid(reason, intent)
    return failure_of(error)


def failure_of(error: CallError) -> Failure:
    """None of these says that the customer did not pay, so none is a decline."""

    def outage(code: FailureCode, message: str) -> Failure:
        headers = error.headers if isinstance(error, stripe.StripeError) else None
        wait = parse_retry_after((headers or {}).get("Retry-After", ""))
        return Failure(FailureKind.OUTAGE, code, message, retry_after=wait)

    match error:
        case TimeoutError():
            return outage(FailureCode.BILLING_TIMEOUT, "Stripe did not finish within half a lease.")
        case NoReply():
            return outage(
                FailureCode.BILLING_UNREACHABLE, f"Stripe could not be reached ({error})."
            )
        case ValidationError() | stripe.StripeError(http_status=200):
            return outage(
                FailureCode.BILLING_BAD_RESPONSE, "Stripe's reply lacks what it must hold."
            )
        case stripe.StripeError(http_status=401 | 403):
            message = (
                f"Stripe refused RENEWALS_STRIPE_KEY (HTTP {error.http_status}).{_said(error)}"
            )
            return outage(FailureCode.STRIPE_KEY_REFUSED, message)
        case stripe.StripeError(http_status=429):
            return outage(
                FailureCode.BILLING_RATE_LIMITED, f"Stripe answered HTTP 429.{_said(error)}"
            )
        case stripe.InvalidRequestError():
            message = f"Stripe refused the request.{_said(error)}"
            return defect(FailureCode.STRIPE_REQUEST_REFUSED, message)
    message = f"Stripe answered HTTP {error.http_status}.{_said(error)}"
    return outage(FailureCode.BILLING_HTTP_ERROR, message)


def _said(error: stripe.StripeError) -> str:
    """A 403 names the missing permission, and Stripe's support asks for the request's id."""
    words = _quoted(error.error.message if error.error else None)
    request_id = storable((error.headers or {}).get("Request-Id"), 100)
    return (f' It said: "{words}"' if words else "") + (f" ({request_id})" if request_id else "")


def _quoted(message: str | None) -> str | None:
    return storable(message and _KEY.sub("***", message), 2000)
