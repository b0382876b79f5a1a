"""Fill a database on the code of an earlier release, and migrate it under that running process."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import UUID

import psycopg
import pytest

from tasks.operating import brake
from tasks.operating.installation import migrate_database
from tasks.runtime.settings import Settings
from tests.support import billing as it
from tests.support.processes import ROOT
from tests.support.stripe import Stripe
from worker.wiring import connect


@dataclass
class Release:
    commit: str
    program: str  # In the folder `programs`.
    billing_answers: dict  # By owner.
    usual_answer: object


FIRST = Release(
    "9b7f8c4",
    "first_release.py",
    {
        "renewed": it.pays,
        **dict.fromkeys(["unanswered", "not_paid", "not_paid_long_ago"], it.is_down),
        **dict.fromkeys(["pending", "pending_cancelled", "pending_suspended"], it.is_pending),
        "hard_decline": it.declines("card_expired", retryable=False),
    },
    it.declines(),
)
SECOND = Release(
    "e7ad85c",
    "second_release.py",
    {
        owner: answer
        for answer, owners in {
            it.declines(): """dunning retried expired returning late_consume late_lasting
                cancelled_in_grace paused_in_grace extended_in_grace changed_in_grace
                start_in_the_future start_in_the_past_declined kept_price_in_dunning
                late_with_downgrade late_with_seats""",
            it.declines("card_expired", retryable=False): """final_decline
                final_decline_then_free final_decline_then_paused final_decline_then_resumed
                expired_unasked expired_owing_nothing""",
            it.is_down: "unanswered not_paid paid_late bounced_with_change",
            it.answers(503, Retry_After=3600): "outage",
            it.is_pending: """pending pending_cancelled pending_paused pending_with_change
                stripe_processing""",
            it.charges_then(it.hangs_up): "stripe_reply_lost",
        }.items()
        for owner in owners.split()
    },
    it.pays,
)
THIRD = Release(
    "d619184",
    "third_release.py",
    SECOND.billing_answers | {"upgrade_pending": it.is_pending, "spared_with_loan": it.declines()},
    it.pays,
)


@dataclass
class Upgraded:
    release: Release
    database: str
    stripe: Stripe
    token: str
    ids: dict  # Of each entitlement, by its owner.
    keyed: list  # Each change, with its idempotency key and its answer.
    answers: dict  # What the old release answered, by path.
    bills: list  # What billing was sent before the upgrade.
    endings: dict  # Of each change that the old release tried after the upgrade.
    changed_tables: list  # By those changes.
    late_bills: list  # Sent by those changes.


def owner_of(call):
    return call.document["Owner"]["EntityInstanceId"]


def is_bill(call):
    return "Amount" in call.document and "PeriodEndsAtUtc" in call.document


def bills_to(owner, calls):
    return [call for call in calls if is_bill(call) and owner_of(call) == owner]


@contextmanager
def upgrade_from(release, servers, folder):
    install(release.commit, folder)
    migrated = threading.Event()
    answers = release.billing_answers | {"in_flight": it.first(migrated.wait)}

    def answer(call):
        if not is_bill(call):
            return it.is_down(call)  # So that events stay undelivered.
        return answers.get(owner_of(call), release.usual_answer)(call)

    with (
        servers.database() as url,
        it.running_billing() as billing,
        it.running_billing(Stripe) as stripe,
    ):
        billing.usually = stripe.usually = answer
        given = {
            "database": url,
            "broker": servers.broker.url(),
            "billing": {
                "url": billing.url,
                "settings": billing.settings,
                "stripe": stripe.settings,
            },
        }
        with start(release.program, folder, given) as old:
            try:
                stored = json.loads(old.stdout.readline())
                calls = list(billing.calls)
                migrate(url)
                before = digests(url)
            finally:
                migrated.set()
            endings = json.loads(old.communicate("go on\n")[0])
        yield Upgraded(
            release=release,
            database=url.rpartition("/")[2],
            stripe=stripe,
            token=stored["token"],
            ids={owner: UUID(each) for owner, each in stored["ids"].items()},
            keyed=stored["keyed"],
            answers=stored["answers"],
            bills=[call for call in calls if is_bill(call)],
            endings=endings,
            changed_tables=[name for name, now in digests(url).items() if now != before[name]],
            late_bills=[call for call in billing.calls[len(calls) :] if is_bill(call)],
        )


def install(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        reason = f"Commit {commit} is not in this clone. Run `git fetch --unshallow`."
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)


def start(program, folder, given):
    return subprocess.Popen(
        [sys.executable, Path(__file__).with_name("programs") / program, json.dumps(given)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def digests(url):
    with psycopg.connect(url) as db:
        tables = db.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        digest = (  # A mark that a message is on its way is only a hint.
            "SELECT md5(string_agg(line, '' ORDER BY line)) FROM {} AS t,"
            " CAST(to_jsonb(t) - 'queued_until' - 'republished' AS text) AS line"
        )
        return {name: db.execute(digest.format(name)).fetchone() for (name,) in tables.fetchall()}


def migrate(url):
    services = connect(Settings(database_url=url))
    migrate_database(services, sandbox=False)
    assert services.transact(brake.current) is None  # An upgrade in place is no move.
    services.engine.dispose()
