"""Customers who sign up several times at once, or while the database is lost."""

import re
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch
from uuid import uuid4

import httpx

from tests.chaos.operators import SPARED
from tests.chaos.restore import reconcile_and_resume, restore
from tests.support import billing as it
from tests.support.stripe import Stripe
from tests.support.waiting import wait_for

_OWNED = "SELECT CAST(id AS text), status FROM entitlements WHERE owner_id = :owner"


def race_sign_ups(rig):
    """Grants and, with Stripe, checkouts of one owner. The plan's model is exclusive."""
    # A declined first bill ends its subscription, and the owner may then rightly have another.
    with patch.object(rig.billing, "usually", it.pays):
        _race(rig)


def _race(rig):
    owner = f"{SPARED}-{uuid4()}"
    forms = [_open_a_checkout(rig, owner) for _ in range(2) if isinstance(rig.billing, Stripe)]
    grant = _order(owner, BillNow=True)
    with ThreadPoolExecutor(6) as pool:
        saved = [pool.submit(_save_a_card, rig, form) for form in forms]
        sent = [pool.submit(rig.operators.api.post, "/entitlements", json=grant) for _ in range(4)]
    for each in saved:
        each.result()
    for answer in (each.result() for each in sent):
        assert answer.is_success or "already_subscribed" in answer.text, answer.text
    waiting = "SELECT FROM method_setups WHERE session_id = ANY(:ids) AND state = 'open'"
    wait_for(lambda: not rig.sql(waiting, ids=[each["id"] for each in forms]), "the checkouts")
    assert len(owned := rig.sql(_OWNED, owner=owner)) == 1, owned


def restore_in_the_middle_of_a_checkout(rig):
    """The backup is from when the customer was at Stripe's form. It lacks their subscription."""
    owner = f"{SPARED}-{uuid4()}"

    def charges():
        bills = list(rig.billing.charges.values())
        return [each for each in bills if each["Owner"]["EntityInstanceId"] == form["customer"]]

    with rig.operators.away:
        form = _open_a_checkout(rig, owner)
        backup = rig.network.standby.back_up()
        _save_a_card(rig, form)
        (paid,) = wait_for(charges, "the first payment")
        restore(rig, backup)
        wait_for(lambda: _come_back(form) and rig.sql(_OWNED, owner=owner), "the second grant")
        reconcile_and_resume(rig)
        active = [(paid["EntitlementId"], "Active")]
        wait_for(lambda: rig.sql(_OWNED, owner=owner) == active, "the subscription")
        assert charges() == [paid]


def _order(owner, **fields):
    return {"Owner": {"EntityInstanceId": owner}, "PlanId": "solo", **fields}


def _open_a_checkout(rig, owner):
    """Returns Stripe's session, once the customer has agreed to the order."""
    made = rig.operators.api.post("/checkout", json=_order(owner, ReturnUrl=rig.billing.url))
    url = made.raise_for_status().json()["Data"]["Url"]
    with httpx.Client(trust_env=False, timeout=60) as browser:
        shown = re.search(r'name="shown" value="([^"]+)"', browser.get(url).text)[1]
        visit = browser.post(url, data={"shown": shown}).headers["Location"]

    def opened():
        sessions = list(rig.billing.sessions.values())
        ours = [each for each in sessions if each["success_url"].startswith(visit)]
        stored = "SELECT FROM method_setups WHERE session_id = :id"
        return [each for each in ours if rig.sql(stored, id=each["id"])]

    return wait_for(opened, "Stripe's form")[0]


def _save_a_card(rig, form):
    rig.billing.fill_in(form)
    _come_back(form)


def _come_back(form):
    return not httpx.get(form["success_url"], trust_env=False, timeout=60).is_error
