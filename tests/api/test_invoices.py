"""The wiring of paying by invoice. Its rules are tested without servers."""

from fastapi.testclient import TestClient

from persistence.schema.invariants import violations
from tasks.reports.health import check_health
from tests.api.conftest import refusal
from tests.customer.conftest import PUBLIC_URL, link
from tests.support.billing import running_billing
from tests.support.web import web_of

NET_14 = '[policies.standard]\npending_grace = "P14D"'


def about_money(world):
    messages = (each.message for each in check_health(world.services).problems)
    return [each for each in messages if "scan" not in each and "event" not in each]


def test_an_invoice_is_sent_waits_and_is_paid_late(api, world):
    world.at("2026-01-05")
    entitlement = world.grant()
    path, by_invoice = f"/entitlements/{entitlement}", {"PaysByInvoice": True}
    refused = api.post(f"{path}/update", json=by_invoice)
    assert refusal(refused) == (409, "no_pending_grace", "PaysByInvoice")
    world.apply(NET_14)
    api.data("POST", f"{path}/update", by_invoice)
    dry_run = {"Seats": 2, "DryRun": True}
    assert api.data("POST", f"{path}/upgrade", dry_run, warns=["paid_required"])["Amount"] == 29
    assert refusal(api.post(f"{path}/upgrade", json={"Seats": 2})) == (409, "paid_required", "Paid")

    with running_billing() as host:
        world.configure(events_url=host.url, public_url=PUBLIC_URL)
        world.run("2026-02-05"), world.run("2026-02-18")
        assert (about_money(world), world.do(lambda work: [*violations(work.db)])) == ([], [])
        with TestClient(web_of(world)) as browser:
            page = browser.get(link(world, entitlement)).text
        assert "Our invoice of 5 February 2026 awaits your payment of 29.00\xa0EUR." in page
        world.run("2026-02-20")
        assert about_money(world) == ["Open invoices of customers whose access has ended: 1."]

        invoice = host.calls[0].document["data"]
        paid = {"ExternalReference": "transfer-1", "Amount": invoice["Amount"]}
        api.data(
            "POST", f"/renewal-operations/{invoice['RenewalOperationId']}/record-payment", paid
        )
        world.run()
    told = [call.document["type"] for call in host.calls]
    assert told == ["renewal.invoiced", "entitlement.expired", "renewal.completed"]
    assert (about_money(world), world.billing.calls) == ([], [])
