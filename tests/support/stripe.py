"""A Stripe account on loopback: customers, payment methods and PaymentIntents, as documented.

A confirm is a billing `Call`, so the behaviours of `tests.support.billing` decide how it goes.
"""

import json
import re
import threading
import time
from collections import defaultdict, deque
from contextlib import suppress
from decimal import Decimal
from itertools import count
from urllib.parse import parse_qsl, unquote_plus, urlsplit

from tests.support import billing as it

KEY = "sk_test_" + "k" * 24
GOOD_TOKEN, FAILING_TOKEN = "tok_visa", "tok_chargeCustomerFail"
SECURE_TOKEN = "tok_authenticationRequired"
_DETACHED = "This PaymentMethod was detached from a Customer, and may not be used again."
_CONFIRMABLE = ("requires_confirmation", "requires_payment_method", "requires_action")
_ROUTES = {
    "add_customer": "POST customers",
    "customer": "GET customers/([^/]+)",
    "update_customer": "POST customers/([^/]+)",
    "methods": "GET customers/([^/]+)/payment_methods",
    "add_method": "POST payment_methods",
    "method": "GET payment_methods/([^/]+)",
    "setups": "GET setup_intents",
    "attach": "POST payment_methods/([^/]+)/attach",
    "detach": "POST payment_methods/([^/]+)/detach",
    "create": "POST payment_intents",
    "list": "GET payment_intents",
    "retrieve": "GET payment_intents/([^/]+)",
    "confirm": "POST payment_intents/([^/]+)/confirm",
    "cancel": "POST payment_intents/([^/]+)/cancel",
}


def error(status, code=None, message="No.", kind="invalid_request_error", **more):
    return status, {"error": {"type": kind, "code": code, "message": message, **more}}


class Request(it.Call):
    def do_POST(self):
        address, stripe = urlsplit(self.path), self.server
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.form = dict(parse_qsl(form or address.query))
        line = f"{self.command} {address.path.removeprefix('/v1/')}"
        routes = stripe.routes.items()
        known = [(step, m.groups()) for step, route in routes if (m := re.fullmatch(route, line))]
        self.step, ids = known[-1] if known else ("unknown", ())
        self.ids = [unquote_plus(each) for each in ids]
        with stripe.lock:
            stripe.requests.append(self)
            behaviour = stripe.script[self.step].popleft() if stripe.script[self.step] else None
        with suppress(ConnectionError):
            if (sent := self.headers["Authorization"]) != f"Bearer {KEY}":
                self.reply(*error(401, message=f"Invalid API Key provided: {sent[7:]}"))
            elif self.step == "add_customer" and not behaviour:
                with stripe.one_at_a_time:  # So that racing requests with one key make one.
                    as_usual(self)
            else:
                (behaviour or as_usual)(self)

    do_GET = do_POST

    def act(self):
        """Do what was asked. Returns the status and the body, which are not sent yet."""
        with self.server.lock:
            try:
                return getattr(self.server, self.step)(self.form, *self.ids)
            except KeyError as unknown:
                return error(404, "resource_missing", f"No such object: {unknown}")

    def reply(self, status, body, **headers):
        key = self.headers["Idempotency-Key"]
        headers.setdefault("Request_Id", "req_fake")
        remembers = self.server.remembers_keys or getattr(self, "step", None) == "add_customer"
        if key and remembers and status not in (401, 409, 429):
            self.server.replies[key] = (status, body)
        super().answer(status, body, **headers)

    # A confirm, in the words of the billing behaviours.

    def as_a_billing_call(self):
        self.intent = self.server.intents[self.ids[0]]
        self.document = bill_of(self.intent)
        self.key = "{statement_id}-{key_number}".format(**self.intent["metadata"])
        self.body = json.dumps(self.document)
        return self

    def decide(self, outcome):
        with self.server.lock:
            # Unlike a key of an endpoint, an intent that has failed can be confirmed again.
            if self.intent["status"] not in _CONFIRMABLE:
                return {"Outcome": "too late"}
            self.server.settle(self.intent, outcome)
        return outcome

    def answer(self, status, body, **headers):
        outcome = body.get("Outcome") if isinstance(body, dict) else None
        if outcome == "pending":
            outcome = self.decide(body)["Outcome"]
        if outcome == "declined":
            failure = self.intent["last_payment_error"] or {}
            failure["message"] = body.get("FailureMessage")
            status, body = error(402, kind="card_error", **failure)
        elif outcome == "too late":
            status, body = error(400, "payment_intent_unexpected_state")
        elif outcome:
            body = _shown(self.intent, expanded="latest_charge" in self.form.values())
        self.reply(status, body, **headers)


def as_usual(request):
    stripe = request.server
    if saved := stripe.replies.get(request.headers["Idempotency-Key"]):
        request.reply(*saved, Idempotent_Replayed="true")
    elif request.step != "confirm":
        request.reply(*request.act())
    elif refusal := stripe.refusal_to_confirm(request.as_a_billing_call().intent, request.form):
        request.reply(*refusal)
    elif request.intent["payment_method"].endswith(FAILING_TOKEN):
        it.declines("generic_decline")(request)
    elif request.intent["payment_method"].endswith(SECURE_TOKEN):
        it.declines("authentication_required", message="This card needs 3-D Secure.")(request)
    else:
        stripe.take(request)


def loses_the_reply(request):
    request.act()
    it.hangs_up(request)


def refuses(status, code=None, message="No.", **headers):
    return lambda request: request.reply(*error(status, code, message), **headers)


def bill_of(intent):
    about = intent["metadata"]
    return {
        "EntitlementId": about["entitlement_id"],
        "RenewalOperationId": about["operation_id"],
        "Owner": {"EntityInstanceId": intent["customer"]},
        "Amount": f"{Decimal(intent['amount']) / 100:.2f}",
        "Currency": intent["currency"].upper(),
        "PeriodStartsAtUtc": about["period_starts_at"],
        "PeriodEndsAtUtc": about["period_ends_at"],
    }


def _metadata(form):
    return {name[9:-1]: value for name, value in form.items() if name.startswith("metadata[")}


def _shown(intent, expanded=False):
    charge = intent["latest_charge"]
    shown = intent | {"latest_charge": charge if expanded or not charge else charge["id"]}
    has_failed = charge and charge["status"] == "failed"
    return shown | {"payment_method": None} if has_failed else shown


class Stripe(it.Billing):
    """The methods named in `routes` are its API, and run under its lock. A subclass adds more."""

    routes = _ROUTES

    def __init__(self):
        super().__init__()
        self.RequestHandlerClass = Request
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.settings = {"stripe_key": KEY, "stripe_url": self.url, "billing_rate": 1000}
        self.customers, self.attached, self.intents, self.replies = {}, defaultdict(list), {}, {}
        self.requests, self.script = [], defaultdict(deque)
        self.remembers_keys = False  # But for a new customer's, until `replies` is cleared.
        self.knows_everyone = True  # Any customer id has a good card, and replaces one that fails.
        self.debits_clear_when_asked = self.debits_can_be_cancelled = False
        self.method_details, self.saved_by = {}, defaultdict(list)  # Both by the method's id.
        self.owners = {}  # By the method's id. None once it is detached.
        self.refuses_detached_on = "create"  # Or "confirm": Stripe does not say which.
        self.one_at_a_time = threading.Lock()
        self._ids, self._by_customer = count(1), defaultdict(list)

    def on(self, step, *behaviours):
        """One for each of the next requests of that kind."""
        self.script[step].extend(behaviours)

    def happened(self, kind, subject):
        """Where Stripe would write an event. For a subclass that keeps them."""

    def settle(self, intent, outcome):
        method = self._method(intent["payment_method"])
        charge = {"id": f"ch_{next(self._ids)}", "status": "pending"}
        charge.update(payment_method=method["id"], payment_method_details=method)
        intent.update(status="processing", last_payment_error=None, latest_charge=charge)
        if outcome["Outcome"] == "paid":
            intent["status"] = charge["status"] = "succeeded"
            self.charges[intent["id"]] = bill_of(intent)
            self.happened("payment_intent.succeeded", _shown(intent))
        elif outcome["Outcome"] == "declined":
            reason = outcome.get("FailureCode", "declined")
            failure = {"code": "card_declined", "decline_code": reason}
            failure["advice_code"] = None if outcome.get("Retryable", True) else "do_not_try_again"
            advice = {"network_advice_code": outcome.get("NetworkAdvice")}
            failure.update(advice, payment_method=method)
            intent.update(status="requires_payment_method", last_payment_error=failure)
            charge.update(status="failed", failure_code="card_declined")
            charge["outcome"] = {"reason": reason, "advice_code": failure["advice_code"], **advice}
            self.happened("payment_intent.payment_failed", _shown(intent))

    def refusal_to_confirm(self, intent, form):
        if self.owners.get(intent["payment_method"], "") is None:
            return error(400, message=_DETACHED)
        if (
            "allow_redirects" in intent
            and self._method(intent["payment_method"])["type"] == "paypal"
        ):
            return error(400, message="The PaymentMethod's type is not allowed.")
        if self._method(intent["payment_method"])["type"] == "acss_debit" and "mandate" not in form:
            return error(400, message="A mandate is required for this PaymentMethod.")
        return None

    def _method(self, key):
        card = {"brand": "visa", "last4": "4242", "exp_month": 12, "exp_year": 2040}
        details = self.method_details.get(key, {"type": "card", "card": card})
        return {"id": key, "object": "payment_method", **details}

    def unknown(self, form):
        return error(404, message="Unrecognized request URL.")

    def method(self, form, key):
        return 200, self._method(key) | {"customer": self.owners.get(key, self._owner_of(key))}

    def _owner_of(self, key):
        """Of a method that a test names, and has not attached."""
        users = [
            each["customer"] for each in self.intents.values() if each["payment_method"] == key
        ]
        return users[-1] if users else None

    def setups(self, form):
        found = self.saved_by[form["payment_method"]]
        return 200, {"object": "list", "data": found, "has_more": False}

    def add_customer(self, form):
        key = f"cus_{next(self._ids)}"
        settings = {"default_payment_method": None}
        self.customers[key] = {"id": key, "object": "customer", "invoice_settings": settings}
        self.customers[key] |= {"email": form.get("email"), "metadata": _metadata(form)}
        return 200, self.customers[key]

    def customer(self, form, key):
        if self.knows_everyone and key not in self.customers:
            card = (
                f"card_{1 + sum(each['status'] == 'canceled' for each in self._by_customer[key])}"
            )
            return 200, {"id": key, "object": "customer", "default_source": card}
        return 200, self.customers[key]

    def update_customer(self, form, key):
        if key not in self.customers:
            return error(404, "resource_missing")
        default = form["invoice_settings[default_payment_method]"]
        self.customers[key]["invoice_settings"]["default_payment_method"] = default
        self.happened("customer.updated", self.customers[key])
        return 200, self.customers[key]

    def add_method(self, form):
        return 200, {
            "id": f"pm_{next(self._ids)}_{form['card[token]']}",
            "object": "payment_method",
        }

    def attach(self, form, key):
        method = self._method(key) | {"created": next(self._ids)}
        self.attached[form["customer"]].append(method)
        self.owners[key] = form["customer"]
        self.happened("payment_method.attached", method | {"customer": form["customer"]})
        return 200, method

    def detach(self, form, key):
        self.owners[key] = None
        for saved in self.attached.values():
            saved[:] = [each for each in saved if each["id"] != key]
        for customer in self.customers.values():
            if customer.get("invoice_settings", {}).get("default_payment_method") == key:
                customer["invoice_settings"]["default_payment_method"] = None
        return self.method(form, key)

    def methods(self, form, key):
        return 200, {"object": "list", "data": self.attached[key], "has_more": False}

    def create(self, form):
        if "confirm" in form or "payment_method_types[0]" in form:
            return error(400, "parameter_unknown")
        if int(form["amount"]) < 50:
            return error(400, "amount_too_small", "Amount must be at least 50 cents.")
        if not self.knows_everyone and form["customer"] not in self.customers:
            return error(400, "resource_missing", "No such customer.", param="customer")
        if form["payment_method"] == "pm_removed":
            return error(400, "resource_missing", "No such PaymentMethod.", param="payment_method")
        is_detached = self.owners.get(form["payment_method"], "") is None
        if is_detached and self.refuses_detached_on == "create":
            return error(400, message=_DETACHED)
        key = f"pi_{next(self._ids)}"
        self.intents[key] = intent = {
            **{name: form[name] for name in ("currency", "customer", "payment_method")},
            **{"id": key, "object": "payment_intent", "status": "requires_confirmation"},
            **{"amount": int(form["amount"]), "livemode": False, "created": int(time.time())},
            **{"last_payment_error": None, "latest_charge": None},
            "description": form.get("description"),
            "metadata": _metadata(form),
        }
        if redirects := form.get("automatic_payment_methods[allow_redirects]"):
            intent["allow_redirects"] = redirects
        self._by_customer[form["customer"]].append(intent)
        return 200, _shown(intent)

    def list(self, form):
        among = self._by_customer[form["customer"]] if "customer" in form else self.intents.values()
        found = [each for each in among if each["created"] >= int(form.get("created[gte]", 0))][
            ::-1
        ]
        if after := form.get("starting_after"):
            found = found[found.index(self.intents[after]) + 1 :]
        size = int(form.get("limit", 10))
        page = [_shown(each) for each in found[:size]]
        return 200, {"object": "list", "data": page, "has_more": len(found) > size}

    def retrieve(self, form, key):
        intent = self.intents[key]
        shown = json.dumps(_shown(intent, expanded="latest_charge" in form.values())).encode()
        if intent["status"] == "processing" and self.debits_clear_when_asked:
            self.settle(intent, {"Outcome": "paid"})
        return 200, shown

    def cancel(self, form, key):
        intent = self.intents[key]
        is_in_time = intent["status"] == "processing" and self.debits_can_be_cancelled
        if intent["status"] not in _CONFIRMABLE and not is_in_time:
            return error(400, "payment_intent_unexpected_state")
        if intent.get("of_a_session"):
            return error(400, message="You cannot cancel a PaymentIntent created by Checkout.")
        return self._cancelled(intent)

    def _cancelled(self, intent):
        intent.update(status="canceled", last_payment_error=None)
        self.happened("payment_intent.canceled", _shown(intent))
        return 200, _shown(intent)
