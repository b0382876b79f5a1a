import json

import pytest
from freezegun import freeze_time

from tests.support import billing as it
from tests.support.processes import renewals
from tests.support.stripe import Stripe
from worker.doctor import examine, quick_problems
from worker.stack.ports import free_port


def problems(world):
    return {each.topic: " ".join(each.problems) for each in examine(world.services.settings)}


def test_a_sound_installation_passes_and_nobody_is_charged(world):
    world.grant()
    world.at("2026-02-05")
    ran = renewals("doctor", env=world.environment())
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
    ran = renewals("doctor", "--json", env=env)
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
def test_stripe_is_only_read(world, key, problem):
    with it.running_billing(Stripe) as stripe:
        world.configure(billing_url=None, **stripe.settings | ({"stripe_key": key} if key else {}))
        assert problems(world)["Billing"][:14] == problem
        assert {request.command for request in stripe.requests} == {"GET"}
