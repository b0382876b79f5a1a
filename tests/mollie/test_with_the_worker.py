"""The example between the real worker and the fake Mollie."""

from itertools import count

import pytest
from fastapi.testclient import TestClient

from domain.model.states import Role
from renewals_client import Renewals
from tasks.operating.tokens import create_token
from tests.client.conftest import Wire
from tests.mollie.conftest import Endpoint
from tests.mollie.fake import HOUR
from tests.support.billing import SECRET
from tests.support.web import web_of
from tests.support.world import CATALOG

# A repeat after a crash is meant to count once, and the API says so.
pytestmark = pytest.mark.filterwarnings("ignore:This refund was recorded before")


@pytest.fixture
def renewals(world):
    world.at("2026-04-01")
    token = world.do(create_token, "mollie", Role.OPERATOR)[1]
    with TestClient(web_of(world)) as web:
        wire = Wire(world, web)
        wire.workers_run = False
        with Renewals(
            "http://test", token, billing_secret=SECRET, timeout=60, transport=wire
        ) as client:
            yield client


@pytest.fixture
def endpoint(world, mollie, renewals):
    def forward(call):
        answer = endpoint.web.post("/charge", data=call.body, headers=dict(call.headers))
        wait = {name: value for name, value in answer.headers if name == "Retry-After"}
        call.answer(answer.status_code, answer.data, **wait)

    endpoint = Endpoint(mollie, renewals)
    world.billing.usually = forward
    return endpoint


def subscribe(renewals, mandate, owner="ann", plan="pro", **terms):
    return renewals.subscribe(owner, plan, billing_customer_id=mandate["customerId"], **terms)


def visit(endpoint, subscription):
    query = {"owner": subscription.owner, "subscription": subscription.id}
    return endpoint.web.get("/pay", query_string=query)


def money(renewals, owner="ann"):
    return sorted(each.amount for each in renewals.payments(owner))


def euros(value):
    return {"currency": "EUR", "value": value}


def test_the_first_payment_pays_the_first_bill_and_its_mandate_the_next(
    endpoint, mollie, renewals, world
):
    customer = endpoint.shop.mollie.customers.create({"email": "ann@example.com"})
    ann = renewals.subscribe("ann", "pro", bill_now=True, billing_customer_id=customer.id)
    assert visit(endpoint, ann).headers["Refresh"] == "2"
    world.run()
    assert not renewals.allowed("ann")

    first = mollie.check_out(visit(endpoint, ann).location)
    assert endpoint.webhook(first) == 200
    world.run("2026-04-01T00:00:05")
    assert renewals.allowed("ann")

    world.run("2026-05-02")
    _, renewal = mollie.all("payments", status="paid", amount=euros("29.00"))
    assert renewal["mandateId"] == first["mandateId"]
    assert (money(renewals), mollie.all("refunds")) == ([29, 29], [])


def test_a_checkout_that_is_left_gives_no_access(endpoint, mollie, renewals, world):
    ann = subscribe(renewals, mollie.mandate(status="invalid"), bill_now=True)
    world.run()
    mollie.all("payments")[0]["status"] = "expired"
    world.run("2026-04-01T00:15")
    assert renewals.subscription("ann").state == "expired"

    assert endpoint.webhook(mollie.check_out(visit(endpoint, ann).location)) == 200
    world.run()
    assert money(renewals) == []  # She has yet to see the price.
    assert renewals.retry("ann")
    world.run()
    assert renewals.allowed("ann")


@pytest.mark.parametrize(
    ("amount", "currency", "sent"), [("5", "EUR", "5.00"), ("500.00", "JPY", "500")]
)
def test_an_amount_has_its_currencys_decimals(
    endpoint, mollie, renewals, world, amount, currency, sent
):
    world.apply(CATALOG.replace('"5.00", currency = "USD"', f'"{amount}", currency = "{currency}"'))
    subscribe(renewals, mollie.mandate(), plan="each", bill_now=True)
    world.run()
    assert [each["amount"]["value"] for each in mollie.all("payments")] == [sent]


@pytest.mark.parametrize(("status", "kept"), [("paid", [29]), ("failed", [])])
def test_a_debit_keeps_access_while_it_is_pending(endpoint, mollie, renewals, world, status, kept):
    subscribe(renewals, mollie.mandate(method="directdebit"))
    for day in (1, 3, 5):
        world.run(f"2026-05-0{day}")
        mollie.now += 48 * HOUR
        assert renewals.allowed("ann")
    (debit,) = mollie.all("payments")
    assert money(renewals) == []

    debit.update(status=status, details={"bankReasonCode": "AM04"})
    world.run("2026-05-06")
    assert money(renewals) == kept
    assert renewals.subscription("ann").state == ("active" if kept else "in_grace")


def test_a_trial_saves_a_method_only_for_its_own_subscription(endpoint, mollie, renewals, world):
    ann = renewals.subscribe("ann", "pro", trial_days=14)
    assert endpoint.web.get(f"/pay?owner=bob&subscription={ann.id}").status_code == 404
    assert visit(endpoint, ann).location == visit(endpoint, ann).location
    mollie.check_out(visit(endpoint, ann).location)
    assert endpoint.poll().exit_code == 0

    world.run("2026-04-15")
    assert money(renewals) == [29]
    assert [each["amount"] for each in mollie.all("refunds")] == [euros("0.01")]


def test_a_new_method_pays_the_declined_bill_after_a_crash_at_any_step(
    endpoint, mollie, renewals, world
):
    declined = [renewals.subscribe(f"owner-{step}", "pro") for step in range(17)]
    world.run("2026-05-01")
    for step, each in enumerate(declined):
        saved = mollie.check_out(visit(endpoint, each).location)
        with endpoint.interrupted(step) as crashed:
            endpoint.webhook(saved)
        mollie.now += 2 * HOUR
        assert endpoint.webhook(saved) == 200
        assert len(mollie.all("refunds", paymentId=saved["id"])) == 1
    assert not crashed

    world.run()
    assert len(mollie.all("payments", sequenceType="recurring")) == len(declined)
    assert all(money(renewals, each.owner) == [29] for each in declined)


@pytest.fixture
def payment(endpoint, mollie, renewals, world):
    subscribe(renewals, mollie.mandate(), bill_now=True)
    world.run()
    return mollie.all("payments")[0]


def test_a_refund_counts_once_after_a_crash_at_any_step(endpoint, mollie, renewals, payment):
    for step in count():
        refund = mollie.add(
            "refunds", paymentId=payment["id"], amount=euros("1.00"), status="queued"
        )
        with endpoint.interrupted(step) as crashed:
            endpoint.webhook(payment)
        assert endpoint.webhook(payment) == 200
        assert money(renewals) == [-1] * (step + 1) + [29]
        del mollie.objects[refund["id"]]  # So that the next round has the same steps.
        if not crashed:
            break
    assert step >= 14


def test_polling_finds_old_refunds_chargebacks_and_their_reversals(
    endpoint, mollie, renewals, payment
):
    def after_a_poll():
        mollie.now += 1000 * HOUR
        assert endpoint.poll().exit_code == 0
        return sum(money(renewals)), renewals.subscription("ann").state

    mollie.add("refunds", paymentId=payment["id"], amount=euros("5.00"), status="canceled")
    refund = mollie.add("refunds", paymentId=payment["id"], amount=euros("20.00"), status="pending")
    assert after_a_poll() == (9, "active")
    refund["status"] = "failed"
    mollie.add("refunds", paymentId=payment["id"], amount=euros("10.00"), status="pending")
    assert after_a_poll() == (19, "active")
    chargeback = mollie.add("chargebacks", paymentId=payment["id"], amount=euros("29.00"))
    assert after_a_poll() == (-10, "suspended")
    chargeback["reversedAt"] = "2026-09-01T00:00:00+00:00"
    assert after_a_poll() == (19, "suspended")


def test_a_refund_that_is_refused_is_reported_and_hides_no_chargeback(
    endpoint, mollie, renewals, payment
):
    mollie.add("refunds", paymentId=payment["id"], amount=euros("30.00"), status="pending")
    mollie.add("chargebacks", paymentId=payment["id"], amount=euros("29.00"))
    polled = endpoint.poll()
    assert polled.exit_code == 1
    assert "at most 29.00 can still go back" in polled.output
    assert renewals.subscription("ann").state == "suspended"
