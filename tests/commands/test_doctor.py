import json
import re
import sys

import pytest
from freezegun import freeze_time

from tasks.gateways.billing import gateway
from tests.support import billing as it
from tests.support.processes import running, warm_renewals
from tests.support.stripe_limits import LimitedStripe
from worker.doctor import examine, quick_problems
from worker.stack.ports import free_port


def problems(world):
    return {each.topic: " ".join(each.problems) for each in examine(world.services.settings)}


def test_a_sound_installation_passes_and_nobody_is_charged(world):
    world.grant()
    world.at("2026-02-05")
    ran = warm_renewals("doctor", env=world.environment())
    assert (ran.returncode, world.billing.calls) == (0, []), ran.stdout
    assert ran.stdout.splitlines()[-1] == "Billing   connected to your endpoint"


def test_every_problem_is_named_in_one_run_without_a_secret(world):
    away = f"u:hunter2@127.0.0.1:{free_port()}"
    env = world.environment() | {
        "RENEWALS_DATABASE_URL": f"postgresql://{away}/none",
        "RENEWALS_BROKER_URL": f"redis://{away}",
        "RENEWALS_BILLING_URL": f"http://{away}/",
        "RENEWALS_BILING_RATE": "5",
    }
    ran = warm_renewals("doctor", "--json", env=env)
    found = {topic: " ".join(lines) for topic, lines in json.loads(ran.stdout).items()}
    assert (ran.returncode, "hunter2" in ran.stdout + ran.stderr) == (1, False)
    assert "did you mean RENEWALS_BILLING_RATE" in found["settings"]
    for topic in ("database", "broker", "billing"):
        assert f"RENEWALS_{topic.upper()}_URL" in found[topic]


def test_a_clock_that_is_off_is_named(world):
    with freeze_time("2020-01-01", tick=True):
        (problem,) = quick_problems(world.services)
    assert "behind the database's" in problem


@pytest.mark.parametrize(("key", "problem"), [(None, ""), ("sk_test_wrong", "Stripe refused")])
def test_nothing_is_made_at_stripe(world, key, problem):
    with it.running_billing(LimitedStripe) as stripe:
        world.configure(billing_url=None, **stripe.settings | ({"stripe_key": key} if key else {}))
        assert problems(world)["Billing"][:14] == problem
        assert {request.command for request in stripe.requests} == {"GET"}


def test_the_fake_stripe_passes_with_the_settings_that_it_prints(world):
    with running(
        sys.executable, "-m", "tests.support.stripe_checkout", env=world.environment()
    ) as fake:
        fake.says("export")
        printed = re.findall(r"RENEWALS_(\w+)=(\S+)", str(fake.output))
        world.configure(billing_url=None, **{name.lower(): value for name, value in printed})
        assert gateway(world.services.settings).check() == ([], [])


@pytest.mark.parametrize(
    ("forbidden", "permission", "stops_charging"),
    [
        ("POST payment_intents", "write PaymentIntents", True),
        ("GET charges", "read Charges", True),
        ("GET disputes", "read Disputes", False),
        ("POST checkout", "write Checkout Sessions", False),
    ],
)
def test_a_missing_permission_is_named_in_stripes_words(
    world, forbidden, permission, stops_charging
):
    with it.running_billing(LimitedStripe) as stripe:
        stripe.forbidden = {forbidden}
        world.configure(billing_url=None, **stripe.settings)
        problems, warnings = gateway(world.services.settings).check()
    (said,), others = (problems, warnings) if stops_charging else (warnings, problems)
    assert others == []
    assert permission in said and "lacks the permission" in said and "req_refused" in said
