"""The fake forgets every idempotency key, unless a test says otherwise."""

import threading
from decimal import Decimal

import pytest

from domain import commands
from domain.errors import Conflict
from persistence.connection.database import Unavailable
from tasks.commands import requeue
from tasks.gateways.stripe.amounts import from_minor_units, to_minor_units
from tasks.renewing import calls
from tasks.reports.health import check_health
from tests.support import billing as it
from tests.support import stripe as fake
from tests.support.billing import SECRET
from tests.support.processes import warm_renewals
from tests.support.world import CATALOG, OPERATOR

DUE, LATER = "2026-02-05", "2026-02-05T02:00"
STOPS = {
    "cancel": lambda world, entitlement: world.cancel(entitlement),
    "suspend": lambda world, entitlement: world.change(entitlement, commands.suspend),
    "revoke": lambda world, entitlement: world.change(entitlement, commands.revoke),
}
stops = pytest.mark.parametrize("stop", STOPS.values(), ids=STOPS)


def statuses(world):
    return [intent["status"] for intent in world.billing.intents.values()]


def taken_over(world):
    """The worker whose request this is stays frozen while its lease runs out."""
    world.let_leases_run_out()
    world.run()


def make_it_needed(world, step):
    """A paid intent is read again only if the reply to its confirm is no use."""
    if step == "retrieve":
        world.billing.will(it.charges_then(it.is_down))


def before(action):
    return it.first(action, then=fake.as_usual)


@pytest.mark.parametrize("step", ["customer", "create", "list", "retrieve"])
@pytest.mark.parametrize(
    "trouble",
    [
        fake.loses_the_reply,
        *(fake.refuses(status) for status in (401, 403, 409, 424, 429, 500)),
        it.answers(200, {}),
        it.answers(200, []),
        it.answers(307, Location="/v1/elsewhere"),
    ],
    ids=["lost", "401", "403", "409", "424", "429", "500", "{}", "[]", "307"],
)
def test_trouble_at_any_step_is_an_outage_and_ends_in_one_payment(world, step, trouble):
    entitlement = world.grant()
    make_it_needed(world, step)
    is_asked_twice = trouble is fake.loses_the_reply and step != "create"  # As any GET is.
    world.billing.on(step, *[trouble] * (2 if is_asked_twice else 1))
    world.run(DUE)
    assert (world.operation(entitlement).failure_kind, world.status(entitlement)) == (
        "Outage",
        "Active",
    )
    world.run("2026-02-09")
    assert len(world.billing.charges) == len(world.periods(entitlement)) == 1
    assert set(statuses(world)) <= {"succeeded", "canceled"}


@pytest.mark.parametrize("step", ["create", "list", "confirm", "retrieve"])
def test_a_worker_that_freezes_at_any_step_and_wakes_late_pays_nothing_more(world, step):
    entitlement = world.grant()
    make_it_needed(world, step)
    world.billing.on(step, before(lambda: taken_over(world)))
    world.run(DUE)
    assert len(world.billing.charges) == len(world.periods(entitlement)) == 1
    assert set(statuses(world)) <= {"succeeded", "canceled"}


@pytest.mark.parametrize("was_stored", [False, True])
def test_losing_the_database_while_storing_the_id_is_an_outage(world, monkeypatch, was_stored):
    entitlement, store = world.grant(), calls.remember_payment

    def lose_the_database(*arguments):
        if was_stored:
            store(*arguments)
        raise Unavailable("The database went away during a commit.")

    with monkeypatch.context() as patch:
        patch.setattr(calls, "remember_payment", lose_the_database)
        world.run(DUE)
    world.run(LATER)
    assert set(world.sql("SELECT failure_code FROM attempts")) == {("worker_lost",), (None,)}
    assert len(world.billing.charges) == len(world.periods(entitlement)) == 1
    assert set(statuses(world)) <= {"succeeded", "canceled"}


def test_a_confirm_that_arrives_after_a_decline_and_a_payment_takes_nothing(world):
    entitlement = world.grant()
    world.billing.will(it.declines())
    world.billing.on("confirm", before(lambda: (taken_over(world), world.run("2026-02-06"))))
    world.run(DUE)
    assert (statuses(world), len(world.periods(entitlement))) == (["canceled", "succeeded"], 1)


def test_a_dribbled_reply_ends_within_the_lease_and_is_found_paid_days_later(world):
    world.configure(lease=2)
    entitlement = world.grant()
    world.billing.will(it.charges_then(it.dribbles))
    world.run(DUE)
    assert world.operation(entitlement).failure_code == "billing_timeout"
    world.run("2026-02-20")
    assert (statuses(world), len(world.periods(entitlement))) == (["succeeded"], 1)


def test_a_replayed_500_clears_by_itself(world):
    entitlement, world.billing.remembers_keys = world.grant(), True
    world.billing.will(fake.refuses(500))
    for when in (DUE, LATER):
        world.run(when)
        assert world.operation(entitlement).failure_code == "billing_http_error"
    world.run("2026-02-05T04:00")
    assert (statuses(world), len(world.periods(entitlement))) == (["canceled", "succeeded"], 1)


@pytest.mark.parametrize("trouble", [fake.refuses(500), fake.loses_the_reply])
def test_a_decline_counts_only_once_it_is_seen_cancelled_and_keeps_its_reason(world, trouble):
    entitlement = world.grant()
    world.billing.will(it.declines("stolen_card"))
    world.billing.on("cancel", trouble)
    world.run(DUE)
    assert world.status(entitlement) == "Active"
    world.run(LATER)
    failed = world.operation(entitlement)
    assert (failed.failure_code, failed.run_at, statuses(world)) == (
        "stolen_card",
        None,
        ["canceled"],
    )


@pytest.mark.parametrize(
    ("decline", "code", "is_retried"),
    [
        (it.declines("insufficient_funds"), "insufficient_funds", True),
        (it.declines("a_new_code"), "a_new_code", True),
        (it.declines("authentication_required"), "authentication_required", False),
        (it.declines("do_not_honor", retryable=False), "do_not_honor", False),
        (fake.refuses(400, None, "The PaymentMethod was detached."), "declined", True),
    ],
)
def test_stripes_code_is_the_failure_code_and_a_hard_one_is_not_retried(
    world, decline, code, is_retried
):
    entitlement = world.grant()
    world.billing.will(decline)
    world.run(DUE)
    failed = world.operation(entitlement)
    assert (failed.failure_code, bool(failed.run_at)) == (code, is_retried)
    assert (statuses(world), world.status(entitlement)) == (["canceled"], "PastDue")


def test_an_intent_that_was_cancelled_at_stripe_is_tried_anew_and_starts_no_grace(world):
    entitlement = world.grant()
    cancel = before(lambda: world.billing.cancel({}, next(iter(world.billing.intents))))
    world.billing.on("confirm", cancel)
    world.run(DUE)
    assert world.sql("SELECT state FROM charges ORDER BY number") == [("Void",), ("Paid",)]
    assert "PastDue" not in {entry.entitlement_status for entry in world.ledger(entitlement)}


@pytest.mark.parametrize(("outcome", "status"), [("paid", "Active"), ("declined", "PastDue")])
def test_a_bank_debit_is_pending_for_days(world, outcome, status):
    entitlement = world.grant()
    world.billing.will(it.is_pending)
    for day in (5, 6, 9):
        assert [each.result for each in world.run(f"2026-02-0{day}")] == ["pending"]
    (intent,) = world.billing.intents.values()
    world.billing.settle(intent, {"Outcome": outcome})
    world.run("2026-02-10")
    assert (world.status(entitlement), len(world.billing.intents)) == (status, 1)


@stops
@pytest.mark.parametrize(
    ("confirm", "periods"), [(it.is_down, 0), (it.charges_then(it.is_down), 1)]
)
def test_a_stopped_renewals_intent_is_cancelled_or_found_paid_by_itself(
    world, stop, confirm, periods
):
    entitlement = world.grant()
    world.billing.will(confirm)
    world.billing.on("retrieve", fake.refuses(500))
    world.run(DUE)
    with pytest.raises(Conflict, match="Stripe's own record"):
        world.do(requeue.resolve, world.operation(entitlement).id, None, OPERATOR)
    stop(world, entitlement)
    world.run(LATER)
    assert statuses(world) == ["succeeded" if periods else "canceled"]
    assert len(world.periods(entitlement)) == periods
    assert check_health(world.services).unknown_statements == 0


@stops
def test_a_stop_before_the_id_is_stored_means_no_confirm(world, stop):
    entitlement = world.grant()
    world.billing.on("create", before(lambda: stop(world, entitlement)))
    world.run(DUE)
    assert (statuses(world), world.billing.calls) == (["canceled"], [])


def test_a_payment_for_other_dates_that_the_database_has_forgotten_waits_for_an_operator(world):
    entitlement = world.grant()
    with world.forgetting():
        world.billing.will(it.declines(retryable=False))
        world.run(DUE)
        world.retry(entitlement, "2026-02-07")
        world.run("2026-02-07")
    world.run()
    assert world.operation(entitlement).failure_code == "stripe_payment_differs"
    assert len(world.billing.charges) == 1


def test_a_confirm_that_a_lost_database_still_has_in_flight_takes_nothing(world):
    entitlement, arrives = world.grant(), threading.Event()
    world.configure(lease=2)
    late = threading.Event()
    world.billing.on(
        "confirm", lambda call: (arrives.wait(60), call.as_a_billing_call().charge(), late.set())
    )
    with world.forgetting():
        world.run(DUE)
    world.configure(lease=60)
    world.run(DUE)
    arrives.set()
    assert late.wait(60)
    assert (statuses(world), len(world.periods(entitlement))) == (["canceled", "succeeded"], 1)


@pytest.mark.parametrize("elsewhere", ["endpoint", "mode", "account"])
def test_an_unanswered_bill_never_moves(world, elsewhere):
    entitlement = world.grant()
    world.billing.will(it.is_down)
    world.run(DUE)
    world.sql("UPDATE installation SET sandbox = false, frozen_at = NULL")  # For a live key.
    with it.running_billing(it.Billing if elsewhere == "endpoint" else fake.Stripe) as other:
        world.configure(
            **{
                "endpoint": {
                    "stripe_key": None,
                    "billing_url": other.url,
                    "billing_secret": SECRET,
                },
                "mode": {"stripe_key": "sk_live_made_up", "stripe_url": other.url},
                "account": {"stripe_url": other.url},
            }[elsewhere]
        )
        world.run()
        assert (other.calls, getattr(other, "intents", {})) == ([], {})
    assert world.operation(entitlement).failure_code == "gateway_changed"
    world.do(requeue.resolve, world.operation(entitlement).id, None, OPERATOR)


def test_a_wrong_key_starts_no_grace_and_is_shown_nowhere(world, capsys):
    wrong = "sk_test_" + "w" * 24
    world.configure(stripe_key=wrong)
    entitlement = world.grant()
    world.run(DUE)
    failed = world.operation(entitlement)
    assert (failed.failure_code, world.status(entitlement)) == ("stripe_key_refused", "Active")
    assert check_health(world.services).unknown_statements == 0
    assert wrong not in failed.failure_message + "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("amount", "code"), [("9.999", "amount_not_chargeable"), ("0.10", "stripe_request_refused")]
)
def test_an_amount_that_stripe_cannot_take_is_a_defect(world, amount, code):
    no_least_bill = '[policies.standard]\nleast_bill = { EUR = "0" }'
    world.apply(CATALOG.replace("29.00", amount).replace("[policies.standard]", no_least_bill))
    entitlement = world.grant()
    world.run(DUE)
    failed = world.operation(entitlement)
    assert (failed.failure_code, failed.failure_kind, statuses(world)) == (code, "Defect", [])


@pytest.mark.parametrize(
    ("price", "units"),
    [
        *(("29.00 EUR", 2900), ("980 JPY", 980), ("980.50 JPY", None), ("1.230 KWD", 1230)),
        *(("1.234 KWD", None), ("500 ISK", 50_000), ("500.5 UGX", None), ("175.50 HUF", 17_550)),
    ],
)
def test_amounts_convert_exactly_or_not_at_all(price, units):
    amount, currency = price.split()
    assert to_minor_units(Decimal(amount), currency) == units
    assert units is None or from_minor_units(units, currency) == Decimal(amount)


def test_no_telemetry_is_sent(world):
    world.grant()
    world.run(DUE)
    sent = " ".join(str(request.headers).lower() for request in world.billing.requests)
    assert "x-stripe-client-user-agent" in sent
    assert "telemetry" not in sent and "platform" not in sent


def test_a_sandbox_refuses_a_live_key(world):
    world.grant()
    world.configure(stripe_key="sk_live_made_up")
    with pytest.raises(Conflict, match="a test key"):
        world.run(DUE)
    started = warm_renewals("worker", env=world.environment())
    assert (started.returncode, world.billing.requests) == (1, [])
    assert "a test key" in started.stderr and "made_up" not in started.stderr
