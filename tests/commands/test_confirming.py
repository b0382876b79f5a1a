"""A yes does what was shown, or the question is asked again."""

import json
from decimal import Decimal
from functools import partial

import pytest

from domain import commands
from domain.commands.record_refund import MoneyBack
from tasks.commands import refunds
from tests.commands.test_entitlements import act, detail, types  # noqa: F401
from tests.support.billing import declines
from tests.support.world import OPERATOR
from worker.api.answers import Envelope

# ruff: noqa: F811

AGAIN = "no longer holds"
TEAM = '[plans.team]\nname = "Team"\nmodel = "{}"\npolicy = "standard"\nterm = "P1M"\n'


@pytest.fixture
def customer(world):
    """At 29 EUR a seat, with half of April left."""
    world.at("2026-04-16")
    return world.grant(starts="2026-04-01")


def only_once(change):
    waiting = [change]
    return lambda: waiting and waiting.pop()()


def price_team_at(world, amount):
    ((model,),) = world.sql("SELECT model_key FROM plans WHERE key = 'pro'")
    world.apply(TEAM.format(model) + f'price = {{ amount = "{amount}", currency = "EUR" }}')


def billed(world):
    world.run()
    return [str(amount) for (amount,) in world.sql("SELECT round(amount, 2) FROM charges")]


def test_an_upgrade_bills_the_amount_shown_although_time_has_passed(cli, world, customer, types):
    types("y\n", meanwhile=lambda: world.at("2026-04-16T00:50"))
    ran = cli("entitlements", "upgrade", "1", "--seats", "3")
    assert ran.code == 0 and "Billed at once: 29.00 EUR." in ran.err
    assert billed(world) == ["29.00"]


@pytest.mark.parametrize(("answer", "bills"), [("y", ["120.00"]), ("n", [])])
def test_an_upgrade_asks_again_if_the_plan_costs_more(cli, world, customer, types, answer, bills):
    price_team_at(world, "169.00")
    types(f"y\n{answer}\n", meanwhile=only_once(lambda: price_team_at(world, "269.00")))
    first, second = cli("entitlements", "upgrade", "1", "--plan", "team").err.split(AGAIN)
    assert "at once: 70.00 EUR" in first and "at once: 120.00 EUR" in second
    assert billed(world) == bills


def test_a_grant_asks_again_if_the_customer_got_the_plan_meanwhile(cli, world, types):
    world.at("2026-01-20")
    types("y\nn\n", meanwhile=only_once(world.grant))
    ran = cli("entitlements", "grant", "cus-1", "--plan", "pro", "--no-bill-now")
    first, second = ran.err.split(AGAIN)
    assert "warning" not in first and "warning" in second
    assert detail(cli, "list")["TotalCount"] == 1


def test_a_yes_does_not_lift_a_new_pause(cli, world, customer, types):
    def pause_anew():
        world.change(customer, commands.resume)
        world.change(customer, commands.pause)

    act(cli, "pause", "1")
    types("y\nn\n", meanwhile=only_once(pause_anew))
    assert AGAIN in cli("entitlements", "resume", "1").err
    assert act(cli, "show", "1").startswith("Paused")


@pytest.mark.parametrize(
    "command",
    [
        "entitlements grant c --plan pro --bill-now",
        "entitlements suspend 1",
        "entitlements revoke 1",
        "entitlements change 1 --seats 4 --now",
        "entitlements extend 1 --until 2026-07-01",
        "operations retry {failed}",
        "operations retry {failed} --redraw",
        "operations cancel {failed}",
        "operations record-payment {failed} --reference bank-1",
    ],
)
def test_time_alone_does_not_ask_again(cli, world, customer, types, command):
    world.billing.will(declines())
    world.run("2026-05-01")
    types("y\n", meanwhile=lambda: world.at("2026-05-01T00:05:07"))
    ran = cli(*command.format(failed=world.operation(customer).id).split())
    assert (ran.code, ran.err.count("[y/N]")) == (0, 1), ran.err


def test_a_dry_run_of_a_grant_is_refused_as_the_grant_would_be(cli, world):
    world.grant(external_reference="sub-1")
    ran = cli("entitlements", "grant", "c", "--plan", "pro", "--reference", "sub-1", "--dry-run")
    assert ran.code == 1 and "exists already" in ran.err


def test_a_customer_who_goes_on_using_credits_can_be_cancelled(cli, world, customer, types):
    use = partial(commands.consume, key="exports", quantity=Decimal(1))
    types("y\n", meanwhile=lambda: world.at("2026-04-16T00:01") or world.change(customer, use))
    assert cli("entitlements", "cancel", "1").code == 0
    assert world.sql("SELECT count(*) FROM ledger WHERE operation = 'Consume'") == [(1,)]


def test_a_quote_bills_its_amount_once(cli, world, customer):
    upgrade = ("upgrade", "1", "--seats", "3")
    quote = act(cli, *upgrade, "--dry-run").split()[-1]
    world.at("2026-04-16T00:50")
    first = detail(cli, *upgrade, quote)
    assert billed(world) == ["29.00"]
    assert (first["Amount"], detail(cli, *upgrade, quote)) == (29, first)
    assert billed(world) == ["29.00"]


@pytest.mark.parametrize(("seats", "time"), [("4", "00:00"), ("3", "01:01")])
def test_a_quote_is_for_its_request_and_its_hour(cli, world, customer, seats, time):
    quoted = detail(cli, "upgrade", "1", "--seats", "3", "--dry-run")
    world.at(f"2026-04-16T{time}")
    ran = cli("entitlements", "upgrade", "1", "--seats", seats, "--quote", quoted["Quote"])
    assert (ran.code, quoted["RenewalOperationId"], billed(world)) == (1, None, [])
    assert "nothing was done" in ran.err


def test_a_used_quote_keeps_an_answer_that_the_api_can_repeat(cli, world, customer):
    upgrade = ("upgrade", "1", "--seats", "3")
    bill = detail(cli, *upgrade, "--quote", detail(cli, *upgrade, "--dry-run")["Quote"])
    ((answer,),) = world.sql("SELECT answer FROM idempotency_keys")
    assert json.loads(answer) == Envelope(data=bill).model_dump()


def test_a_refund_of_the_rest_asks_again_if_the_rest_has_shrunk(cli, world, customer, types):
    paid = world.operation(customer).id
    world.run("2026-05-01")
    part = partial(world.do, refunds.record_refund, paid, MoneyBack(Decimal(9)), OPERATOR)
    types("y\ny\n", meanwhile=only_once(part))
    ran = cli("operations", "record-refund", paid)
    first, second = ran.err.split(AGAIN)
    assert "refund of 29.00 EUR" in first and "refund of 20.00 EUR" in second
    assert ran.code == 0 and " 20.00 EUR" in ran.out


def test_a_no_erases_nobody(cli, world, types):
    act(cli, "revoke", world.grant(owner_name="Ann Lee"))
    types("n\ny\n")
    assert "Ann Lee" in cli("entitlements", "erase", "1").err
    assert "Ann Lee" in act(cli, "show", "1")
    assert "Ann Lee" not in act(cli, "erase", "1")
