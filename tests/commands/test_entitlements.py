import io
import json
import sys

import pytest

from domain import commands
from tests.support import billing as it


@pytest.fixture
def customer(world):
    world.at("2026-01-20")
    return world.grant(owner_name="Café Müller", external_reference="sub-1", seats=3)


@pytest.fixture
def types(monkeypatch):
    """Puts a person at the terminal, who gives this answer."""

    def answer(text, meanwhile=lambda: None):
        class Keyboard(io.StringIO):
            def isatty(self):
                return True

            def readline(self, *size):
                meanwhile()
                return super().readline(*size)

        monkeypatch.setattr(sys, "stdin", Keyboard(text))

    return answer


def act(cli, *arguments):
    ran = cli("entitlements", *arguments)
    assert ran.code == 0, ran.err
    return ran.out


def detail(cli, *arguments):
    return json.loads(act(cli, *arguments, "--json"))


def test_one_is_found_by_id_number_or_reference(cli, customer):
    for name in (customer, "1", "#1", "sub-1"):
        assert act(cli, "show", name).startswith("Renews on 5 February as Pro, 3 seats, 87.00 EUR.")
    for name in ("sub", "2", "9" * 30, ""):
        ran = cli("entitlements", "show", name)
        assert ran.code == 1 and "No subscription has" in ran.err


def test_a_reference_that_is_anothers_number_is_not_guessed(cli, world, customer):
    other = world.grant(owner="cus-2", external_reference="1")
    ran = cli("entitlements", "revoke", "1")
    assert ran.code == 1 and str(customer) in ran.err and str(other) in ran.err
    assert [each["HasAccess"] for each in detail(cli, "list")["Items"]] == [True, True]


def test_the_list_shows_the_next_bill_and_who_has_cancelled(cli, world, customer):
    world.cancel(world.grant("free", owner="cus-2"))
    assert [" ".join(line.split()) for line in act(cli, "list").splitlines()[1:]] == [
        "1 Café Müller pro Active 2026-02-05 87.00 EUR sub-1",
        "2 cus-2 free Cancelled - - -",
        "2 of 2.",
    ]
    assert "cus-2" not in act(cli, "list", "--search", "sub-1")
    assert "1 of 2. --page 2 has more." in act(cli, "list", "--page-size", "1")


@pytest.mark.parametrize("noun", ["entitlements", "operations"])
def test_an_unknown_plan_names_the_plans_on_standard_error(cli, customer, noun):
    ran = cli(noun, "list", "--plan", "prro", "--json")
    assert (ran.code, json.loads(ran.out)["TotalCount"]) == (0, 0)
    assert ran.err == "No plan 'prro'. The plans are: each, free, pro, trial, yearly.\n"
    assert cli(noun, "list", "--plan", "pro").err == ""


def test_each_action_says_what_happens_next(cli, world, customer):
    renews = "Renews on 5 February as Pro, 3 seats, 87.00 EUR."
    for (action, *flags), sentence in [
        (["cancel", "--reason", "Too dear"], "Cancelled: access ends on 5 February."),
        (["uncancel"], renews),
        (["cancel"], "Cancelled: access ends on 5 February."),
        (["renew"], renews),
        (["suspend"], "Suspended: no access and no renewal until it is resumed."),
        (["resume"], renews),
        (["pause"], "Paused: access ends on 5 February. No bill until it is resumed."),
        (["resume"], renews),
        (["extend", "--until", "2026-03-01T00:00Z"], renews.replace("5 February", "1 March")),
        (["change", "--seats", "1", "--price", "10 eur"], "Renews on 1 March as Pro, 10.00 EUR."),
        (["revoke"], "Revoked: no access and no renewal, for good."),
    ]:
        assert act(cli, action, "sub-1", *flags).splitlines()[0] == sentence
    ((actor,),) = world.sql("SELECT DISTINCT actor_id FROM ledger WHERE reason_text = 'Too dear'")
    assert actor.startswith("cli:")


def test_an_update_changes_only_what_is_given_and_empty_text_removes(cli, customer):
    moved = detail(cli, "update", "1", "--time-zone", "Asia/Tokyo")
    assert (moved["TimeZone"], moved["Owner"]["DisplayName"]) == ("Asia/Tokyo", "Café Müller")
    assert "Müller" not in act(cli, "update", "1", "--owner-name", "")


def test_a_grant_and_an_update_set_the_email_and_the_payment_method(cli, world):
    flags = ("--email", "ann@example.com", "--payment-method", "pm_1")
    granted = detail(cli, "grant", "c", "--plan", "pro", *flags)
    assert (granted["Email"], granted["PaymentMethodId"]) == ("ann@example.com", "pm_1")
    shown = act(cli, "update", "1", "--email", "bo@example.com", "--payment-method", "")
    assert ("bo@example.com" in shown, "pm_1" in shown) == (True, False)


def test_balances_are_consumed_adjusted_and_given_back(cli, customer):
    first, second = act(cli, "consume", "1", "exports", "30").splitlines()
    assert first == "The balance of exports is 270."
    assert "is 265." in act(cli, "adjust", "1", "exports", "-5")
    assert "is 285." in act(cli, "adjust", "1", "exports", "20", "--lasting")
    entry = second.split()[-1].rstrip(".")
    assert "is 295." in act(cli, "reverse", "1", entry, "--quantity", "10")
    detail(cli, "reverse", "1", entry)
    (limit,) = detail(cli, "show", "1")["Limits"]
    assert (limit["Balance"], limit["Lasting"]) == (315, 20)


def test_a_grant_can_be_previewed_and_names_a_bill_that_is_due_at_once(cli, world, types):
    world.at("2026-01-20")
    grant = ("grant", "cus-9", "--plan", "each", "--starts-at", "2025-11-01T00:00Z")
    assert len(detail(cli, *grant, "--dry-run")["Periods"]) == 12
    types("n\n")
    assert "Billed at once: 10.00 USD." in cli("entitlements", *grant).err
    assert detail(cli, "list")["TotalCount"] == 0
    assert detail(cli, *grant, "--yes", "--reference", "new")["ExternalReference"] == "new"
    world.run()
    assert len(world.billing.calls) == 2


@pytest.mark.parametrize("action", ["cancel", "pause", "suspend", "revoke", "change --seats 9"])
def test_what_ends_access_or_changes_a_bill_asks_first(cli, world, customer, types, action):
    before = world.ledger(customer)
    types("n\n")
    ran = cli("entitlements", *action.split(), "1")
    assert (ran.code, ran.out.strip(), world.ledger(customer)) == (1, "", before)
    assert "#1 Café Müller (cus-1), next bill: 87.00 EUR" in ran.err
    assert cli("entitlements", *action.split(), "1", "--yes").code == 0
    assert world.ledger(customer) != before


@pytest.mark.parametrize(
    ("stop", "action"), [("cancel", "uncancel"), ("cancel", "renew"), ("pause", "resume")]
)
def test_what_charges_names_the_amount_first(cli, world, customer, types, stop, action):
    act(cli, stop, "1")
    world.run("2026-04-01")
    types("y\n")
    ran = cli("entitlements", action, "1")
    assert ran.code == 0 and "Billed at once: 87.00 EUR." in ran.err
    world.run()
    assert len(world.billing.calls) == 1


def test_a_yes_does_not_cover_what_changed_while_the_question_stood(cli, world, customer, types):
    types("y\n", meanwhile=lambda: world.change(customer, commands.suspend))
    assert cli("entitlements", "revoke", "1").code == 1
    assert act(cli, "show", "1").startswith("Suspended")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["change", "1"], "--plan, --seats and --price"),
        (["change", "1", "--plan", "prro"], "The plans are"),
        (["change", "1", "--price", "-1 EUR"], "not a price"),
        (["change", "1", "--price", "29"], "not a price"),
        (["consume", "1", "exports", "nan"], "not a quantity"),
        (["consume", "1", "export", "1"], "this one has: exports"),
        (["extend", "1", "--until", "soon"], "not a time"),
        (["update", "1"], "at least one"),
        (["grant", " ", "--plan", "pro"], "blank"),
        (["grant", "x", "--plan", "pro", "--time-zone", "Mars"], "Mars"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, customer, arguments, cause):
    ran = cli("entitlements", *arguments)
    assert ran.code == 1 and cause in ran.err


def test_statements_of_unknown_outcome_come_first_across_pages(cli, world):
    world.grant(owner="unsure")
    world.billing.will(it.charges_then(it.is_down))
    world.run("2026-02-05")
    (unknown,) = cli("statements", "list").out.splitlines()[1:-1]
    assert "29.00 EUR" in unknown and unknown.endswith("unknown")
    world.grant(owner="paid", starts="2026-01-04")
    world.run()

    def owners(*flags):
        found = json.loads(cli("statements", "list", "--json", *flags).out)
        return [each["client"]["id"] for each in found["data"]]

    assert owners() == ["unsure", "paid"]
    assert [owners("--page-size", 1, "--page", n) for n in (1, 2, 3)] == [["unsure"], ["paid"], []]
    assert owners("--unknown") == ["unsure"]
    assert owners("--status", "paid") == owners("--status", "issued") == ["paid"]
    assert " Paid " in cli("statements", "list", "--status", "Issued").out
    assert cli("statements", "list", "--status", "late").code == 2


def test_a_change_for_now_names_what_changes_at_once(cli, customer, types):
    types("n\n")
    ran = cli("entitlements", "change", "1", "--seats", "5", "--price", "9.999 EUR", "--now")
    assert "Seats: from 3 to 5" in ran.err and "Balance of exports: from 300 to 500" in ran.err
    assert "billing may round or refuse it" in ran.err


@pytest.mark.parametrize("command", ["grant c --plan pro", "upgrade 1"])
def test_an_odd_price_is_warned_of_once_also_in_a_dry_run(cli, customer, command):
    for flag in ("--dry-run", "--yes"):
        ran = cli("entitlements", *command.split(), "--price", "99.999 EUR", flag)
        assert (ran.code, ran.err.count("billing may round or refuse it")) == (0, 1)


def test_the_list_filters_by_the_words_that_it_prints(cli, world, customer):
    world.billing.will(it.declines())
    world.run("2026-02-05")
    for action in ("cancel", "pause", "suspend", "revoke", "show", "show"):
        act(cli, action, world.grant(starts="2026-02-04"))
    rows = act(cli, "list").splitlines()[1:-1]
    for word in ("InGrace", "Cancelled", "Paused", "Suspended", "Revoked", "Active"):
        found = act(cli, "list", "--status", word.lower()).splitlines()[1:-1]
        assert found and [r.split() for r in found] == [r.split() for r in rows if word in r]
    second = detail(cli, "list", "--status", "Active", "--page-size", "1", "--page", "2")
    assert (second["TotalCount"], len(second["Items"])) == (2, 1)
    assert detail(cli, "list", "--status", "PastDue")["TotalCount"] == 1
    assert cli("entitlements", "list", "--status", "late").code == 2


@pytest.mark.parametrize(("action", "then"), [("cancel", "Cancelled"), ("retry", "Pending")])
@pytest.mark.parametrize(("answer", "flags"), [("y\n", []), ("", ["--yes"])])
def test_an_action_on_an_operation_asks_first(
    cli, world, customer, types, action, then, answer, flags
):
    world.billing.will(it.declines())
    world.run("2026-02-05")
    before = world.subscription(customer)
    types("n\n")
    ran = cli("operations", action, before.operation.id)
    assert (ran.code, world.subscription(customer)) == (1, before)
    assert "Café Müller" in ran.err
    assert ("Billed at once: 87.00 EUR." in ran.err) == (action == "retry")
    types(answer)
    assert cli("operations", action, before.operation.id, *flags).code == 0
    assert world.subscription(customer).operation.status == then


def test_a_warning_of_the_rules_comes_before_the_question_and_to_a_script(cli, customer, types):
    change = ("entitlements", "change", "1", "--seats", "5", "--now")
    types("n\n")
    assert "warning: A change for now is a gift" in cli(*change).err
    assert cli(*change, "--yes").err.count("warning: A change for now is a gift") == 1


def test_free_time_is_counted_first_and_can_be_taken_back(cli, customer, types):
    extend = ("entitlements", "extend", "1", "--until")
    types("y\ny\n")
    assert "gives 16,801 days (about 46 years)" in cli(*extend, "2072-02-05T00:00Z").err
    assert cli(*extend, "2026-02-08T00:00Z").code == 1
    assert "takes back 16,798 days" in cli(*extend, "2026-02-08T00:00Z", "--shorten").err
    periods = detail(cli, "show", "1")["Periods"]
    assert [(each["Kind"], each["EndsAtUtc"][:10]) for each in periods] == [
        (0, "2026-02-05"),
        (3, "2026-02-08"),
    ]


def test_all_free_time_is_taken_back_without_a_time(cli, customer):
    extend = ("entitlements", "extend", "1", "--yes")
    cli(*extend, "--until", "2026-03-20T00:00Z")
    assert cli(*extend).code == 2
    assert cli(*extend, "--take-back-all").code == 0
    assert detail(cli, "show", "1")["Periods"][-1]["EndsAtUtc"][:10] == "2026-02-05"
    assert "No free time lies ahead" in cli(*extend, "--take-back-all").err
