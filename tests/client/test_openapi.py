"""What the client reads is in `/openapi.json`. test_against_the_api.py checks what it sends."""

from dataclasses import fields

from renewals_client import _calls, _models
from renewals_client._documents import api_name

SCHEMAS = {
    _models.Access: ["Access"],
    _models.Addon: ["PlanAddon"],
    _models.Bill: ["Bill"],
    _models.Discount: ["SubscriptionDiscount"],
    _models.Consumption: ["LedgerDetail"],
    _models.Event: ["RenewalFailedData", "EntitlementChangedData", "CreditsLowData"],
    _models.Line: ["BillLine", "Line"],
    _models.Money: ["Money", "UpgradeBill"],
    _models.NextRenewal: ["NextRenewal"],
    _models.Payment: ["PaymentRow"],
    _models.Plan: ["PlanRow"],
    _models.PlanLimit: ["PlanLimit"],
    _models.Subscription: ["EntitlementRow"],
}
FROM_ELSEWHERE = {
    _models.Bill: {"idempotency_key"},
    _models.Event: {"id", "type", "timestamp", "data"},
}


def test_each_field_and_number_that_the_client_reads_is_described(wire):
    schemas = wire.web.get("/openapi.json").json()["components"]["schemas"]
    for model, names in SCHEMAS.items():
        described = {field for name in names for field in schemas[name]["properties"]}
        ours = {field.name for field in fields(model)} - FROM_ELSEWHERE.get(model, set())
        assert {api_name(model, name).partition(".")[0] for name in ours} <= described

    def members(schema, field):
        name = schemas[schema]["properties"][field]["$ref"].rpartition("/")[2]
        return [member.lower() for member in schemas[name]["x-enum-varnames"]]

    states = [state.replace("_", "") for state in _models.STATES]
    assert members("EntitlementRow", "EffectiveState") == states
    statuses = members("OperationDetail", "Status")
    assert (statuses[_calls.COMPLETED], statuses[_calls.CANCELLED]) == ("completed", "cancelled")
