"""The five routes that outside clients were written against, field for field."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import pytest

from tasks.runtime.settings import Settings
from tests.api.conftest import refusal
from worker.broker.publishing import CeleryBroker
from worker.stack.ports import free_port

STATEMENTS = "http://test/public/v1/billing/statements"
IN_CATALOG = """Id EntitlementId EntitlementNumber EntitlementPlanId EntitlementPlanDisplayName
    EntitlementModelId EntitlementModelDisplayName"""
OPERATION_ROW = f"""{IN_CATALOG} EntitlementPeriodId RenewalPolicyId RenewalPolicyKey OperationKind
    DueAtUtc Status ExternalReference FailureCode FailureMessage RowVersion
    NextAttemptAtUtc AttemptCount IsUpgrade"""
OPERATION = f"""{OPERATION_ROW} CompletedAtUtc CompletedByUserId SourceType SourceData
    CancelledAtUtc CancelledByUserId CancelReason RelatedLedgerEntries Attempts StatementId
    UndoneAtUtc"""
LEDGER_ROW = f"""{IN_CATALOG} Owner Operation EntitlementStatus EntitlementEffectiveState Quantity
    BalanceAfter EntitlementLimitId ReversesLedgerEntryId RenewalOperationId ReasonCode ReasonText
    SourceType SourceData ActorUserId Actor OccurredAtUtc CorrelationId"""


def test_the_list_has_exactly_its_fields(api, failed):
    page = api.data("GET", "/renewal-operations")
    (row,) = page.pop("Items")
    assert page == {"TotalCount": 1, "Page": 1, "PageSize": 50}
    assert set(row) == set(OPERATION_ROW.split())
    assert [name for name, value in row.items() if value is None] == ["NextAttemptAtUtc"]
    assert (row["Status"], row["OperationKind"], row["DueAtUtc"]) == (3, 0, "2026-02-05T00:00:00Z")
    assert (row["RenewalPolicyKey"], row["FailureCode"]) == ("standard", "card_expired")


def test_a_retry_only_enqueues_and_what_it_says_reaches_the_ledger(api, world, failed):
    world.at("2026-02-08")
    body = {
        "startsAtUtc": "2026-02-07T02:00:00.0000000+02:00",
        "SOURCETYPE": 3,
        "SourceData": "ticket 7",
        "ExternalReference": "pay-9",
        "RowVersion": str(failed.row_version).upper(),
        "IdempotencyKey": None,
        "SomethingNew": {"a": 1},
    }
    path = f"/renewal-operations/{failed.id}"
    answer = api.post(f"{path}/retry", json=body, headers={"X-Correlation-Id": "req-1"}).json()
    assert (answer["Data"]["Status"], len(world.billing.calls)) == (0, 1)

    world.work()
    bill = world.billing.calls[-1].document
    assert (bill["PeriodStartsAtUtc"], bill["ExternalReference"]) == (
        "2026-02-07T00:00:00Z",
        "sub-1",
    )
    done = api.data("GET", path)
    assert set(done) == set(OPERATION.split())
    assert done["ExternalReference"] == "pay-9"
    assert (done["Status"], done["CompletedByUserId"], done["SourceType"]) == (2, "olga", 3)
    assert [attempt["FailureCode"] for attempt in done["Attempts"]] == ["card_expired", None]

    related = done["RelatedLedgerEntries"][-1]
    assert set(related) == set(LEDGER_ROW.split())
    entry = api.data("GET", f"/ledger/{related['Id']}")
    assert entry == related | {"Resources": [], "RowVersion": related["Id"]}
    assert (entry["Operation"], entry["Quantity"], entry["BalanceAfter"]) == (4, 100, 150)
    assert (entry["SourceType"], entry["SourceData"], entry["CorrelationId"]) == (
        3,
        "ticket 7",
        "req-1",
    )
    assert entry["Owner"]["DisplayName"] == "Café Müller"
    assert entry["Actor"] == {
        "Id": "olga",
        "DisplayName": "Olga Berg",
        "Email": "o@example.com",
        "AvatarInitials": "OB",
        "AvatarBackgroundColor": None,
        "AvatarTextColor": None,
        "UserType": 0,
        "IsDeleted": False,
        "IsMissing": False,
    }


@pytest.mark.parametrize(
    ("content_type", "body"),
    [
        ("text/json", "{}"),
        ("application/vnd.api+json; charset=utf-8", '\ufeff{"StartsAtUtc": "2026-02-05T00:00:00"}'),
        ("application/json", "null"),
        ("application/json", ""),
    ],
)
def test_the_body_may_come_as_dotnet_sends_it(api, failed, content_type, body):
    path = f"/renewal-operations/{str(failed.id).upper()}/retry"
    assert api.post(path, content=body, headers={"Content-Type": content_type}).status_code == 200


def test_refusals_come_in_the_envelope(api, failed):
    path = f"/renewal-operations/{failed.id}/retry"
    stale, early = {"RowVersion": str(failed.id)}, {"StartsAtUtc": "2026-01-20"}
    assert refusal(api.post(path, json=stale)) == (409, "stale_row_version", "RowVersion")
    assert refusal(api.post(path, json=early)) == (400, "starts_too_early", "StartsAtUtc")
    assert refusal(api.post(path, json={"SourceType": 5})) == (400, "invalid", "SourceType")
    assert api.post(path).status_code == 200
    assert refusal(api.post(path)) == (409, "not_failed", None)
    for missing in (f"/ledger/{failed.id}", "/ledger/example", "/renewal-operations/example"):
        assert refusal(api.get(missing)) == (404, "not_found", None)


def test_twenty_operators_at_once_cause_one_attempt(api, world, failed):
    together = Barrier(20)

    def retry(_):
        together.wait()
        return api.post(f"/renewal-operations/{failed.id}/retry").status_code

    with ThreadPoolExecutor(20) as pool:
        assert sorted(pool.map(retry, range(20))) == [200, *[409] * 19]
    world.run()
    assert world.attempts(failed.id) == ["card_expired", None]


def test_a_retry_succeeds_with_the_broker_down(api, world, failed):
    away = CeleryBroker(Settings(broker_url=f"redis://127.0.0.1:{free_port()}"))
    api.app.state.services = replace(world.services, broker=away)
    assert api.data("POST", f"/renewal-operations/{failed.id}/retry")["Status"] == 0
    assert [outcome.result for outcome in world.run()] == ["completed"]


def test_a_statement_is_retried_with_itself_as_the_body(api, world, failed):
    (statement,) = api.get(STATEMENTS, params={"Status": "error"}).json()["data"]
    assert statement["error"]["errorCode"] == "card_expired"
    assert statement["price"] == {"totalSP": 29, "currency": {"sale": "EUR"}}
    assert statement["client"] == {"id": "cus-1", "name": "Café Müller", "type": "Client"}
    assert statement["agreement"]["id"] == str(failed.entitlement_id)
    assert {"buyer", "invoice"} <= set(statement["$meta"]["omitted"]) - set(statement)

    path = f"{STATEMENTS}/{statement['id']}"
    assert api.post(f"{path}/retry", content=json.dumps(statement)).json()["status"] == "Generated"
    world.work()
    issued = api.get(path).json()
    assert (issued["status"], issued["error"]) == ("Issued", None)
    assert issued["invoice"] == {"id": f"inv-{world.billing.calls[-1].key}"}
    again = api.post(f"{path}/retry")
    assert (again.status_code, again.json()["code"]) == (409, "not_failed")
