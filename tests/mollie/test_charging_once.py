"""The example's answers to bills, without a worker."""

import json
from datetime import UTC, datetime
from itertools import count

import pytest
from standardwebhooks import Webhook

from renewals_client import Renewals
from tests.mollie.conftest import Endpoint
from tests.mollie.fake import HOUR
from tests.support.billing import SECRET


@pytest.fixture
def endpoint(mollie):
    with Renewals(mollie.url, "unused", billing_secret=SECRET) as renewals:
        yield Endpoint(mollie, renewals)


def send(endpoint, mandate):
    """Each customer has one bill. None stands for an outage."""
    key, now = f"key-{mandate['customerId']}", datetime.now(UTC)
    body = json.dumps(
        {
            "Owner": {"EntityInstanceId": "ann"},
            "EntitlementId": "sub-1",
            "EntitlementPlanId": "pro",
            "BillingCustomerId": mandate["customerId"],
            "Amount": "29.00",
            "Currency": "EUR",
            "PeriodStartsAtUtc": "2026-04-01T00:00:00Z",
            "PeriodEndsAtUtc": "2026-05-01T00:00:00Z",
        }
    )
    headers = {
        "webhook-id": key,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(SECRET).sign(key, now, body),
    }
    return endpoint.web.post("/charge", data=body, headers=headers).json


def payments(mollie, mandate):
    return mollie.all("payments", mandateId=mandate["id"])


def paid(payment):
    return {"Outcome": "paid", "ExternalReference": payment["id"]}


def test_the_fake_charges_a_key_again_after_an_hour(endpoint, mollie):
    mandate = mollie.mandate()
    send(endpoint, mandate)
    record = endpoint.shop.book.read(f"key-{mandate['customerId']}")
    for wait, made in (HOUR - 1, 1), (1, 2):
        mollie.now += wait
        endpoint.shop.mollie.payments.create(record.request, idempotency_key=record.mollie_key)
        assert len(payments(mollie, mandate)) == made


@pytest.mark.parametrize("outage", [0, HOUR * 0.75, HOUR * 1.25, HOUR * 1000])
def test_a_crash_at_any_step_charges_once(endpoint, mollie, outage):
    mollie.list_lag = HOUR * 1.5
    for step in count():
        mandate = mollie.mandate()
        with endpoint.interrupted(step) as crashed:
            send(endpoint, mandate)
        mollie.now += outage
        early = send(endpoint, mandate)
        mollie.now += 3 * HOUR
        late = send(endpoint, mandate)

        (payment,) = payments(mollie, mandate)
        assert late == paid(payment)
        assert early in (late, {"Outcome": "pending"})
        if not crashed:
            break
    assert step >= 12


@pytest.mark.parametrize("stall", [0, 3 * HOUR])
def test_a_second_call_at_any_step_leaves_one_payment_kept(endpoint, mollie, stall):
    def overtake():
        mollie.now += stall
        send(endpoint, mandate)

    for step in count():
        mandate = mollie.mandate()
        with endpoint.interrupted(step, by=overtake) as overtaken:
            send(endpoint, mandate)
        answer = send(endpoint, mandate)
        if stall:
            assert endpoint.poll().exit_code == 0

        (kept,) = [each for each in payments(mollie, mandate) if "refunds" not in each["_links"]]
        assert answer == paid(kept)
        mollie.now += 1000 * HOUR
        if not overtaken:
            break
    # Only a stall between the last look at the clock and the send gets a payment through.
    assert len(mollie.all("refunds")) == (1 if stall else 0)


def test_a_payment_whose_replies_were_lost_is_found_among_later_ones(endpoint, mollie):
    mandate = mollie.mandate()
    mollie.loses_replies = True
    assert [send(endpoint, mandate), send(endpoint, mandate)] == [None, None]
    for metadata in (None, "text", {"key": "another"}):
        mollie.add("payments", customerId=mandate["customerId"], metadata=metadata)
    mandate["status"] = "invalid"
    mollie.now += 1000 * HOUR

    assert [send(endpoint, mandate)] == [paid(each) for each in payments(mollie, mandate)]


@pytest.mark.parametrize(
    ("reason", "retryable"), [("insufficient_funds", True), ("card_expired", False)]
)
def test_a_declined_key_is_never_charged(endpoint, mollie, reason, retryable):
    mandate = mollie.mandate()
    mollie.failures[mandate["id"]] = reason
    answer = send(endpoint, mandate)
    assert (answer["FailureCode"], answer["Retryable"]) == (reason, retryable)

    mollie.failures.clear()
    mollie.now += 1000 * HOUR
    assert send(endpoint, mandate) == answer
    assert len(payments(mollie, mandate)) == 1


def test_a_refusal_is_a_decline_only_if_it_is_about_the_customer(endpoint, mollie):
    mollie.refused_field = "mandateId"
    assert send(endpoint, mollie.mandate())["Outcome"] == "declined"

    mandate = mollie.mandate()
    for mollie.refused_field in ("webhookUrl", "mandateId"):  # The second refuses a resend.
        assert send(endpoint, mandate) is None
    mollie.refused_field = None
    assert send(endpoint, mandate)["Outcome"] == "paid"


def test_the_newest_mandate_that_allows_a_renewal_pays_once_it_is_valid(endpoint, mollie):
    customer = mollie.mandate()["customerId"]
    new = mollie.mandate(customer, status="pending")
    mollie.mandate(customer, status="invalid")
    mollie.mandate(customer, scopes=["customer-present"])
    assert send(endpoint, new) == {"Outcome": "pending"}

    new["status"] = "valid"
    assert send(endpoint, new) == paid(*payments(mollie, new))


def test_bad_requests_and_other_payments_change_nothing(endpoint, mollie):
    assert endpoint.web.post("/charge", json={}).status_code == 401
    assert endpoint.webhook({"id": "tr_1/refunds"}) == 400
    assert endpoint.webhook({"id": "tr_unknown"}) == 200
    assert endpoint.webhook(mollie.add("payments", status="paid", metadata="an order")) == 200
    assert len(mollie.objects) == 1
