import os
import re
import signal
import socket
import stat

import httpx
import psutil
import psycopg
import pytest
import redis

from tests.stack.conftest import ANY_PORTS, up
from tests.support.processes import is_gone, warm_renewals
from tests.support.waiting import wait_for

pytestmark = pytest.mark.servers

DEMO_STORIES = {
    "payments on most days": "SELECT 1 FROM charges WHERE state = 'Paid'"
    " HAVING count(DISTINCT answered_at::date) > 22",
    "recovered declines": "SELECT 1 FROM charges WHERE state = 'Paid' AND number > 1"
    " AND answered_at < now() - interval '1 day' HAVING count(*) = 3",
    "an unknown outcome": "SELECT 1 FROM charges WHERE state = 'Unknown'"
    " AND created_at < now() - interval '1 day'",
    "a lapse": "SELECT 1 FROM entitlements WHERE status = 'Expired'",
    "seats": "SELECT 1 FROM entitlements WHERE seats > 1",
    "a trial": "SELECT 1 FROM entitlements WHERE trial_ends_at > now()",
    "a cancel": "SELECT 1 FROM operations WHERE status = 'Cancelled'",
    "a plan that changed": "SELECT 1 FROM entitlements WHERE plan_key <> first_plan_key",
    "a change to come": "SELECT 1 FROM entitlements WHERE next_terms IS NOT NULL",
    "an expired card that waits": "SELECT 1 FROM operations JOIN policies AS p ON p.id = policy_id"
    " JOIN entitlements AS e ON e.id = entitlement_id WHERE e.number = 3"
    " HAVING min((p.document ->> 'grace')::interval) > interval '300 days'",
}


def renewal_tasks_in_flower(stack):
    url, password = stack.env["RENEWALS_FLOWER_URL"], stack.env["RENEWALS_FLOWER_PASSWORD"]
    assert httpx.get(f"{url}/api/tasks", trust_env=False).status_code == 401
    tasks = httpx.get(f"{url}/api/tasks", auth=("admin", password), trust_env=False).json()
    return [task for task in tasks.values() if task["name"] == "renewals.renew"]


def bring_back_a_customer(stack):
    """Their card is lost. They follow the mail's link, and no operator does anything."""
    console = stack.env["RENEWALS_API_URL"]
    with httpx.Client(trust_env=False, follow_redirects=True, timeout=30) as browser:
        assert browser.get(f"{console}/inbox").status_code == 401
        browser.get(console, params={"access_token": stack.env["RENEWALS_API_TOKEN"]})

        def mails():
            inbox = browser.get(f"{console}/inbox").raise_for_status().text
            return [each for each in inbox.split("<section") if "bramble.bikes@example.com" in each]

        (mail,) = wait_for(mails, "the mail about the lost card")
        assert "29.00 EUR" in mail
        link = re.search(r'href="([^"]+/customer/[^"]+)"', mail)[1]
        assert "Update payment method" in httpx.get(link, trust_env=False).text
        pressed = httpx.post(link, data={"do": "payment-method"}, trust_env=False)
        payment_page = pressed.headers["Location"]
        choices = browser.get(payment_page).text
        owner = re.search(r'value="([^"]+)">Save a new card for Bramble Bikes', choices)[1]
        browser.post(payment_page, data={"OwnerId": owner}).raise_for_status()
        stack.says(f"{owner} (pro)".ljust(34) + " completed")
        wait_for(lambda: len(mails()) == 2, "the mail that the payment went through")
        assert "Your subscription renews on" in httpx.get(link, trust_env=False).text
    return link


def test_the_demo_shows_each_kind_of_outcome_and_so_does_flower(tmp_path):
    with up("--demo", folder=tmp_path, warm=True) as stack:
        here = {"RENEWALS_DATA_DIR": str(tmp_path)}
        stack.says("insufficient_funds: The account is short of funds. (next attempt")
        stack.says("billing_http_error: Billing answered HTTP 503. (next attempt", times=2)
        stack.says(f"{'#2 cus-2 (pro)':<38} completed")
        stack.says("card_expired: The card has expired. (waits for an operator)")
        retried = warm_renewals("operations", "retry", "--failure-code", "card_expired", env=here)
        operation = retried.stdout.split()[0]
        stack.says(f"{'#3 cus-3 (pro)':<38} completed")

        def both_attempts():
            tasks = [each for each in renewal_tasks_in_flower(stack) if operation in each["args"]]
            by_state = {task["state"]: task for task in tasks}
            return by_state.keys() == {"FAILURE", "SUCCESS"} and by_state

        link = bring_back_a_customer(stack)
        tasks = wait_for(both_attempts, "Flower")
        assert "card_expired" in tasks["FAILURE"]["exception"]
        assert "completed: paid until" in tasks["SUCCESS"]["result"]
        assert warm_renewals("verify", env=here).returncode == 0
        with psycopg.connect(stack.env["RENEWALS_DATABASE_URL"]) as db:
            for story, query in DEMO_STORIES.items():
                assert db.execute(query).fetchone(), story

        second = warm_renewals("up", "--demo", *ANY_PORTS, env=here)
        assert (second.returncode, "already running" in second.stderr) == (1, True)
        log = (tmp_path / "private/log").read_text()
        secrets = [
            value
            for name, value in stack.env.items()
            if name.endswith(("TOKEN", "SECRET", "PASSWORD"))
        ]
        assert len(secrets) == 3 and not any(secret in log for secret in secrets)
        assert link.rpartition("/")[2] not in log

        children = stack.descendants()
        assert stack.stop(signal.SIGINT) == 0
    wait_for(lambda: all(map(is_gone, children)), "every child to end", timeout=10)


def test_the_stack_keeps_others_out_restarts_a_child_and_survives_kill_9(tmp_path):
    home = tmp_path / "home"
    home.mkdir(mode=0o700)
    with up("--demo", folder=home / "data", warm=True) as stack:
        for path in (home, home / "data", home / "data/env", home / "data/private"):
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(stack.env["RENEWALS_DATABASE_URL"], password="guess")
        with pytest.raises(redis.AuthenticationError):
            redis.Redis(port=httpx.URL(stack.env["RENEWALS_BROKER_URL"]).port).ping()
        ours = psutil.Process(stack.popen.pid).children()
        listening = [c for p in ours for c in p.net_connections() if c.status == "LISTEN"]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}

        next(child for child in ours if "beat" in (child.name(), child.cmdline()[-1])).kill()
        stack.says("beat died and was restarted")
        grant = {"PlanId": "free", "Owner": {"EntityInstanceId": "kept"}}
        granted = stack.api.post("/entitlements", json=grant).json()["Data"]
        children = stack.descendants()
        os.kill(stack.popen.pid, signal.SIGKILL)

    with up("--demo", folder=home / "data", warm=True) as again:
        assert again.api.get(f"/entitlements/{granted['Id']}").json()["Data"] == granted
        assert all(map(is_gone, children))


def test_a_busy_port_gets_a_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ran = warm_renewals("up", "--port", "0", "--flower-port", port, env={})
    assert ran.returncode == 1
    assert ran.stderr.startswith(f"Port {port} is busy") and "--flower-port" in ran.stderr


def test_the_demo_refuses_a_database_with_real_data(world):
    ran = warm_renewals("up", "--demo", *ANY_PORTS, env=world.environment())
    assert (ran.returncode, "holds real data" in ran.stderr) == (1, True)
