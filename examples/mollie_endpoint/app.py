"""The routes and the command of a billing endpoint for Mollie."""

import os
import re
import time

import click
from flask import Flask, abort, redirect, request
from flask.typing import ResponseReturnValue as Answer
from mollie.api.client import Client
from mollie.api.error import Error as MollieError
from mollie.api.error import NotFoundError

from renewals_client import BadSignature, Renewals, RenewalsError, Subscription

from . import charging, listening
from .book import Book, NotYet
from .shop import Shop, every

PAGE = """<!doctype html><html lang="en"><title>Payment</title>
<meta name="viewport" content="width=device-width"><p>{}"""
TOKEN_AMOUNT = {"currency": "EUR", "value": "0.01"}  # iDEAL takes no less. It is paid back.


def shop_from_env() -> Shop:
    mollie = Client(timeout=(2, 8), retry=0)  # The worker asks again.
    mollie.set_api_key(os.environ["MOLLIE_API_KEY"])
    url = os.environ["ENDPOINT_URL"].rstrip("/")
    return Shop(mollie, Renewals.from_env(), Book("mollie.db"), url, time.time)


def create_app(shop: Shop | None = None) -> Flask:
    shop = shop or shop_from_env()
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = 64 * 1024

    @app.post("/charge")
    def charge() -> Answer:
        bill = shop.renewals.verify_bill(request.get_data(), request.headers)
        try:
            answer, under_way = charging.charge(shop, bill)
        except NotYet:
            return bill.pending(), {"Retry-After": "60"}
        is_at_checkout = under_way is not None and under_way.is_open()
        return answer, {"Retry-After": "5"} if is_at_checkout else {}

    @app.get("/pay")
    def pay() -> Answer:
        """Leads to Mollie's checkout: for the first bill, or else to save a new method."""
        owner, id = request.args["owner"], request.args["subscription"]
        owned = shop.renewals.subscriptions(owner) if 0 < len(owner.strip()) <= 200 else []
        subscription = next((each for each in owned if each.id == id), None) or abort(404)
        customer = shop.customer(customer_id(shop, subscription))
        ours = {"owner": owner, "subscription": id}
        for payment in every(customer.payments):
            is_ours = (
                isinstance(payment.metadata, dict) and ours.items() <= payment.metadata.items()
            )
            if is_ours and payment.is_open() and payment.checkout_url:
                return redirect(payment.checkout_url, 303)
        is_due = subscription.starts_at.timestamp() <= shop.clock()
        if subscription.state == "not_started" and is_due:
            return PAGE.format("Your first payment is under way."), {"Refresh": "2"}
        wanted = shop.first_payment() | {
            "customerId": customer.id,
            "amount": TOKEN_AMOUNT,
            "description": "Saving your payment method",
            "webhookUrl": f"{shop.url}/webhook",
            "metadata": ours,
        }
        return redirect(shop.mollie.payments.create(wanted).checkout_url, 303)

    @app.get("/thanks")
    def thanks() -> Answer:
        """Mollie sends the customer here whatever the outcome."""
        return PAGE.format("Go back to your subscription's page to see the result.")

    @app.post("/webhook")
    def webhook() -> Answer:
        """It is unsigned, so we take only the id from it."""
        if not re.fullmatch(r"tr_\w{1,60}", id := request.form["id"], re.ASCII):
            abort(400, "The id must be that of a payment.")
        try:
            payment = shop.mollie.payments.get(id)
        except NotFoundError:
            return ""
        listening.hear(shop, payment)
        return ""

    @app.cli.command("poll")
    def poll() -> None:
        """Make up for lost webhooks."""
        failures = []
        for id in sorted(listening.worth_reading(shop)):
            try:
                listening.hear(shop, shop.mollie.payments.get(id))
            except (MollieError, RenewalsError, NotYet) as error:
                failures.append(f"{id}: {error}")
        if failures:
            raise click.ClickException("\n".join(failures))

    app.register_error_handler(BadSignature, lambda error: (str(error), 401))
    app.register_error_handler(NotYet, lambda error: (str(error), 503))
    return app


def customer_id(shop: Shop, subscription: Subscription) -> str:
    """A trial, for one, can begin without a customer at Mollie."""
    if subscription.billing_customer_id:
        return subscription.billing_customer_id
    id: str = shop.mollie.customers.create({}, idempotency_key=subscription.id).id
    shop.renewals.update(
        subscription.owner, billing_customer_id=id, subscription_id=subscription.id
    )
    return id
