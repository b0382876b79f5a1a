from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from tasks.renewing.renew import renew
from tests.api.conftest import refusal
from tests.support import billing as it

PLAN = """
[plans.{key}]
name = "{key}"
model = "cloud"
policy = "standard"
term = "{term}"
price = {{ amount = "{amount}", currency = "EUR" }}
limits.credits = {{ quantity = {credits} }}
closed = {closed}
"""
PLANS = (
    ("small", "P1M", "9.00", 10, "false"),
    ("basic", "P1M", "29.00", 100, "false"),
    ("large", "P1M", "99.00", 1000, "false"),
    ("legacy", "P1M", "5.00", 100, "true"),
)


class Customer:
    def __init__(self, api, world, plan="basic", starts="2026-02-01", **more):
        self.api, self.world = api, world
        world.at(starts)
        body = {"PlanId": plan, "Owner": {"EntityInstanceId": "user-1"}, "BillNow": False, **more}
        self.id = api.data("POST", "/entitlements", body)["Id"]

    def do(self, action, on=None, warns=(), **body):
        if on:
            self.world.run(on)
        return self.api.data("POST", f"/entitlements/{self.id}/{action}", body, warns)

    def tries(self, action, **body):
        return self.api.post(f"/entitlements/{self.id}/{action}", json=body)

    def on(self, day):
        self.world.run(day)
        return self.api.data("GET", f"/entitlements/{self.id}")

    @property
    def bills(self):
        return [
            (bill["Amount"], bill["PeriodStartsAtUtc"][:10], bill["PeriodEndsAtUtc"][:10])
            for bill in self.world.billing.charges.values()
        ]


@pytest.fixture
def customer(api, world):
    names = ("key", "term", "amount", "credits", "closed")
    world.apply("".join(PLAN.format(**dict(zip(names, each, strict=True))) for each in PLANS))
    return lambda *arguments, **more: Customer(api, world, *arguments, **more)


def balance(entitlement):
    return entitlement["Limits"][0]["Balance"]


def test_a_downgrade_waits_for_the_renewal_and_history_keeps_the_old_plan(api, customer):
    ann = customer("large", "2026-01-01")
    ann.on("2026-02-01")
    changed = ann.do("change", "2026-02-15", PlanId="small")
    assert (changed["EntitlementPlanId"], balance(changed)) == ("large", 1000)
    assert (changed["NextRenewal"]["PlanId"], changed["NextRenewal"]["Amount"]) == ("small", 9)
    assert balance(ann.on("2026-03-01")) == 10
    assert [amount for amount, *_ in ann.bills] == ["99.00", "9.00"]

    february = api.data("GET", "/ledger", OccurredToUtc="2026-02-28")["Items"]
    assert {entry["EntitlementPlanId"] for entry in february} == {"large"}
    assert api.data("GET", "/ledger", PlanId="large")["Items"] == february
    operations = api.data("GET", "/renewal-operations")["Items"]
    assert [each["EntitlementPlanId"] for each in operations] == ["small", "small", "large"]
    statements = api.get("http://test/public/v1/billing/statements").json()["data"]
    assert [each["agreement"]["name"] for each in statements] == ["small", "large"]


def test_a_change_now_keeps_the_dates_and_what_was_used(customer):
    ann = customer("large")
    ann.do("quantity/consume", LimitKey="credits", Quantity=900)
    assert balance(ann.do("change", PlanId="basic", When="now")) == 0
    back = ann.do("change", PlanId="large", When="Now", warns=["not_billed"])
    assert (balance(back), back["EndsAtUtc"], ann.bills) == (100, "2026-03-01T00:00:00Z", [])


def test_changing_back_withdraws_a_change_and_keeps_an_own_price(customer):
    ann = customer(Price={"Amount": 19, "Currency": "usd"})
    assert ann.do("change", PlanId="large")["NextRenewal"]["Amount"] == 99
    assert ann.do("change", PlanId="basic")["NextRenewal"]["Currency"] == "USD"
    ann.on("2026-03-01")
    assert ann.bills == [("19.00", "2026-03-01", "2026-04-01")]


def test_a_change_that_races_the_renewal_lands_wholly_on_one_side(world, customer):
    ann, together = customer(), Barrier(2)
    ((operation,),) = world.sql("SELECT id FROM operations")
    world.at("2026-03-01")
    with ThreadPoolExecutor(2) as pool:
        for race in [
            pool.submit(lambda: (together.wait(), ann.tries("change", PlanId="large"))),
            pool.submit(lambda: (together.wait(), renew(world.services, [operation]))),
        ]:
            race.result()
    after = ann.on("2026-03-01")
    found = (ann.bills[0][0], after["EntitlementPlanId"], balance(after))
    assert found in (("29.00", "basic", 100), ("99.00", "large", 1000))
    assert after["NextRenewal"]["Amount"] == 99


def test_seats_multiply_the_price_and_the_limits(world, customer):
    ann = customer(Seats=3, BillingCustomerId="cus_9")
    assert balance(ann.on("2026-02-01")) == balance(ann.on("2026-03-01")) == 300
    bill = world.billing.calls[0].document
    assert (bill["Amount"], bill["Seats"], bill["BillingCustomerId"]) == ("87.00", 3, "cus_9")


def test_the_email_and_the_payment_method_are_set_kept_and_removed(customer):
    ann = customer(Email="ann@example.com", PaymentMethodId="pm_1")
    assert refusal(ann.tries("update", Email="ann")) == (400, "invalid", "Email")
    changed = ann.do("update", PaymentMethodId="pm_2")
    assert (changed["Email"], changed["PaymentMethodId"]) == ("ann@example.com", "pm_2")
    changed = ann.do("update", Email="")
    assert (changed["Email"], changed["PaymentMethodId"]) == (None, "pm_2")


@pytest.mark.parametrize(
    ("actions", "bills"), [([], 1), (["cancel"], 0), (["cancel", "uncancel"], 1)]
)
def test_a_trial_is_first_billed_at_its_end_unless_it_is_cancelled(customer, actions, bills):
    ann = customer(TrialEndsAtUtc="2026-02-15T00:00:00Z")
    for action in actions:
        ann.do(action, "2026-02-10")
    assert (ann.on("2026-02-14")["HasAccess"], ann.bills) == (True, [])
    assert ann.on("2026-02-15")["HasAccess"] is bool(bills)
    assert ann.bills == [("29.00", "2026-02-15", "2026-03-15")] * bills


def test_three_cycles_are_two_bills(customer):
    ann = customer(starts="2026-01-01", Cycles=3)
    ann.on("2026-02-01")
    assert ann.on("2026-03-01")["NextRenewal"] is None
    assert [ann.on(day)["HasAccess"] for day in ("2026-03-31", "2026-04-01")] == [True, False]
    assert len(ann.bills) == 2
    assert refusal(ann.tries("uncancel"))[:2] == (409, "not_cancelled")


def test_a_pause_lets_paid_time_run_out_and_ends_in_one_bill(api, customer):
    ann = customer(starts="2026-03-01")
    paused = ann.do("pause", "2026-03-10", UntilUtc="2026-06-15T00:00:00Z")
    operation = api.data("GET", f"/renewal-operations/{paused['RenewalOperationId']}")
    assert paused["NextRenewal"]["AtUtc"] == operation["NextAttemptAtUtc"] == "2026-06-15T00:00:00Z"
    days = ("03-31", "04-01", "06-14", "06-15")
    assert [ann.on(f"2026-{day}")["EffectiveState"] for day in days] == [1, 3, 3, 1]
    assert ann.bills == [("29.00", "2026-06-15", "2026-07-15")]


def test_lasting_credits_outlive_the_renewal_and_are_used_last(customer):
    ann = customer()
    ann.do("quantity/adjust", "2026-02-28", LimitKey="credits", Quantity=500, Lasting=True)
    ann.do("quantity/consume", LimitKey="credits", Quantity=60)
    (limit,) = ann.on("2026-03-02")["Limits"]
    assert (limit["Balance"], limit["Lasting"]) == (600, 500)


def test_an_upgrade_does_not_bring_back_lasting_credits_that_were_used(customer):
    ann = customer()
    ann.do("quantity/adjust", "2026-02-10", LimitKey="credits", Quantity=500, Lasting=True)
    ann.do("quantity/consume", LimitKey="credits", Quantity=550)
    for seats, balance, warns in ((10, 950, ["not_billed"]), (1, 50, [])):
        (limit,) = ann.do("change", Seats=seats, When="now", warns=warns)["Limits"]
        assert (limit["Balance"], limit["Lasting"]) == (balance, 50)


def test_a_move_from_paris_to_tokyo_leaves_no_gap_and_no_overlap(customer):
    ann = customer(starts="2026-01-30T22:00", TimeZone="Europe/Paris")
    paid_until = ann.on("2026-02-10")["EndsAtUtc"]
    moved = ann.do("update", TimeZone="Asia/Tokyo", Owner={"DisplayName": "Ann"})
    assert (moved["EndsAtUtc"], moved["Owner"]["DisplayName"]) == (paid_until, "Ann")
    ann.on("2026-03-01")
    periods = ann.on("2026-04-01")["Periods"]
    assert [p["StartsAtUtc"] for p in periods[1:]] == [p["EndsAtUtc"] for p in periods[:-1]]
    assert len(periods) == 3


def test_each_change_is_in_the_ledger(api, customer):
    ann = customer()
    until = {"UntilUtc": "2026-03-15T00:00:00Z"}
    for action, body in (
        *(("change", {"Seats": 2}), ("extend", until), ("update", {"BillingCustomerId": "c"})),
        *(("cancel", {}), ("uncancel", {}), ("pause", {})),
    ):
        ann.do(action, **body)
    entries = api.data("GET", "/ledger", Operation="Adjust")["Items"]
    reasons = ["change_scheduled", "extended", "updated", "cancelled", "uncancelled", "paused"]
    assert [(e["ReasonCode"], e["Quantity"]) for e in entries[::-1]] == [(r, 0) for r in reasons]


@pytest.mark.parametrize(
    ("action", "body", "expected"),
    [
        ("change", {}, (400, "invalid", "PlanId")),
        ("change", {"PlanId": "gold"}, (400, "unknown_plan", "PlanId")),
        ("change", {"PlanId": "legacy"}, (409, "plan_closed", "PlanId")),
        ("change", {"Seats": 0}, (400, "invalid", "Seats")),
        ("change", {"Seats": True}, (400, "invalid", "Seats")),
        ("change", {"Seats": 2, "When": "soon"}, (400, "invalid", "When")),
        ("change", {"Price": {"Amount": -1, "Currency": "EUR"}}, (400, "invalid", "Price.Amount")),
        ("extend", {"TakeBackAll": True}, (409, "no_free_time", None)),
        ("extend", {"Shorten": True}, (400, "invalid", "UntilUtc")),
        ("extend", {"UntilUtc": "2026-02-20"}, (400, "until_too_early", "UntilUtc")),
        ("pause", {"UntilUtc": "2026-01-20"}, (400, "until_too_early", "UntilUtc")),
        ("update", {"TimeZone": "Tokyo"}, (400, "unknown_time_zone", "TimeZone")),
        ("uncancel", {}, (409, "already_open", None)),
    ],
)
def test_a_bad_change_names_its_cause(customer, action, body, expected):
    assert refusal(customer().tries(action, **body)) == expected


def test_the_plans_are_listed_as_applied(api, customer):
    plans = {plan["Id"]: plan for plan in api.data("GET", "/plans")["Items"]}
    assert (plans["legacy"]["Closed"], plans["free"]["Price"]) == (True, None)
    assert plans["pro"]["Price"] == {"Amount": 29, "Currency": "EUR"}
    exports = {"Key": "exports", "Quantity": 100, "CarryOver": 50, "Unlimited": False}
    assert plans["pro"]["Limits"] == [exports | {"Refill": None, "Low": None}]
    assert plans["pro"]["Policy"]["DeclineWaits"] == ["P1D", "P2D", "P3D"]


def test_a_pause_that_has_ended_unseen_drew_its_bill_before_a_new_price(world, customer):
    ann = customer()
    world.billing.will(it.declines())
    ann.do("pause", "2026-03-01", UntilUtc="2026-03-13T00:00:00Z")
    world.at("2026-03-14")
    world.apply(PLAN.format(key="basic", term="P1M", amount="39.00", credits=100, closed="false"))
    world.run()
    assert ann.bills == [("29.00", "2026-03-13", "2026-04-13")]
