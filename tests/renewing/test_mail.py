import ssl
from functools import partial
from pathlib import Path

import pytest
from aiosmtpd.smtp import AuthResult

from domain.commands import uncancel
from domain.errors import NotFound
from domain.reports.letters import Letter, LetterKind
from persistence.outbox import events as outbox
from persistence.outbox import mail
from tasks.delivering import events
from tasks.delivering.mail import mail_problems
from tasks.operating import brake, switches
from tasks.reports.health import Alert, check_health
from tasks.runtime.settings import Settings
from tests.support import billing as it
from tests.support.brokers import certificate_for_localhost
from tests.support.mail import PUBLIC_URL, SENDER, running_mailbox, text_of
from worker.stack.ports import free_port
from worker.views.events import event_page

ADDRESS = "ann@example.com"


@pytest.fixture
def mailbox(world):
    with running_mailbox() as mailbox:
        world.configure(**mailbox.settings, public_url=PUBLIC_URL)
        yield mailbox


def decline(world):
    entitlement = world.grant(email=ADDRESS)
    world.billing.will(it.declines())
    world.run("2026-02-05")
    return entitlement


def states(world, entitlement):
    found = world.do(lambda work: mail.of_entitlement(work.db, entitlement, 10))
    return [(each.letter.kind, each.state) for each in reversed(found)]


def warnings(world):
    problems = check_health(world.services).problems
    return " ".join(each.message for each in problems if each.alert is Alert.MAIL_UNSENT)


def retry(world):
    world.do(lambda work: mail.retry(work.db, None))
    world.run()


def test_a_decline_is_mailed_with_a_link_that_is_not_stored(world, mailbox):
    entitlement = decline(world)
    assert mailbox.recipients == [ADDRESS]
    assert f"{PUBLIC_URL}/customer/" in text_of(mailbox.messages[0])
    assert states(world, entitlement) == [("payment_failed", "Sent")]
    stored = str(world.sql("TABLE events"))
    assert "/customer/" not in stored
    assert ADDRESS not in stored


def test_a_crash_after_sending_repeats_the_mail_under_its_id(world, mailbox, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(outbox, "record_delivery", lambda *_: None)
        decline(world)
    world.sql("UPDATE events SET next_attempt_at = now()")  # The lease runs out.
    world.run()
    first, second = (each["Message-ID"] for each in mailbox.messages)
    assert first == second
    assert first.endswith("@acme.example>")


def test_a_dead_server_shows_in_health_and_what_is_then_out_of_date_is_dropped(world):
    port = free_port()
    world.configure(smtp_url=f"smtp://127.0.0.1:{port}", mail_from=SENDER)
    entitlement = decline(world)
    assert "could not be sent yet: 1. The mail server cannot be used" in warnings(world)
    world.run("2026-02-06")
    with running_mailbox(port) as mailbox:
        retry(world)
    assert states(world, entitlement) == [
        ("payment_failed", "Dropped"),
        ("payment_recovered", "Sent"),
    ]
    assert len(mailbox.messages) == 1
    assert not warnings(world)


@pytest.mark.parametrize(
    ("reply", "state"),
    [("550 5.1.1", "Refused"), ("450 4.2.0", "Waiting"), ("554 5.7.1", "Waiting")],
)
def test_only_a_bad_address_ends_the_attempts_and_no_mail_is_an_event(world, mailbox, reply, state):
    mailbox.refusals[ADDRESS] = f"{reply} <{ADDRESS}>: no"
    entitlement = decline(world)
    assert states(world, entitlement) == [("payment_failed", state)]
    assert "refused" in warnings(world)
    ((mail_id, error),) = world.sql("SELECT id, last_error FROM events")
    assert error == f"The mail server refused the address: {reply} <…>: no"

    assert world.do(event_page, 1, 10).total_count == 0
    assert check_health(world.services).undelivered_events == 0
    assert world.do(events.resend, None) == 0
    with pytest.raises(NotFound):
        world.do(events.resend, mail_id)


def test_a_copy_sends_nothing_but_a_brake_put_on_by_hand_holds_no_mail(world, mailbox):
    mailbox.refusals[ADDRESS] = "450 later"
    decline(world)
    mailbox.refusals.clear()
    world.sql("UPDATE home SET place = 'elsewhere'")
    world.do(lambda work: mail.retry(work.db, None))
    ((mail_id,),) = world.sql("SELECT id FROM events")
    assert events.deliver(world.services, mail_id) == "skipped"
    world.run()
    assert mailbox.messages == []
    world.do(brake.resume)
    world.do(brake.pause, "olga", None)
    world.run()
    assert len(mailbox.messages) == 1


def test_an_import_sends_none(world, mailbox, cli, monkeypatch):
    def always_one(subscription, now):
        return [Letter(LetterKind.CANCELLED, now, 1, subscription.entitlement.terms, None, now)]

    monkeypatch.setattr("tasks.runtime.work.letters_for", always_one)
    world.at("2026-01-10")
    rows = f"ExternalReference,Plan,StartsAt,Owner,Email\nr,pro,2026-01-05,c,{ADDRESS}"
    Path("file").write_text(rows)
    cli("import", "file")
    granted = world.grant(email=ADDRESS)
    assert world.sql("SELECT count(email) FROM entitlements") == [(2,)]
    assert world.sql("SELECT mail_for FROM events") == [(granted,)]


def test_a_process_without_the_setting_stores_mail_until_it_is_switched_off(world, mailbox):
    world.configure(smtp_url=None)
    entitlement = decline(world)
    world.do(switches.switch_mail_off)
    world.run("2026-02-06")
    assert states(world, entitlement) == [("payment_failed", "Waiting")]


@pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH")
@pytest.mark.parametrize("scheme", ["smtps", "smtp+starttls"])
def test_tls_checks_the_certificate_and_signs_in(scheme, tmp_path, monkeypatch):
    certificate, key = certificate_for_localhost(tmp_path)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    tls = {"ssl_context" if scheme == "smtps" else "tls_context": context}

    def sign_in(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == b"p@ss", handled=False)

    def problems(port, password="p%40ss", host="localhost"):
        url = f"{scheme}://ann:{password}@{host}:{port}"
        return " ".join(mail_problems(Settings(smtp_url=url, mail_from=SENDER)))

    with running_mailbox(**tls, authenticator=sign_in, auth_require_tls=False) as mailbox:
        found = partial(problems, mailbox.port)
        assert "certificate verify failed" in found()
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert found() == ""
        assert "mismatch" in found(host="127.0.0.1")
        assert "answered 535" in found(password="wrong")


def test_starttls_never_falls_back_to_plain_text():
    with running_mailbox() as mailbox:
        url = f"smtp+starttls://127.0.0.1:{mailbox.port}"
        (problem,) = mail_problems(Settings(smtp_url=url, mail_from=SENDER))
    assert "STARTTLS" in problem


def test_of_many_rounds_of_cancel_and_keep_the_first_and_the_last_are_mailed(world, mailbox):
    entitlement = world.grant(email=ADDRESS)
    world.at("2026-01-10")
    for _ in range(5):
        world.cancel(entitlement)
        world.run()
        world.change(entitlement, uncancel)
        world.run()
    world.sql("UPDATE events SET created_at = created_at - interval '1 minute'")
    retry(world)
    sent = [kind for kind, state in states(world, entitlement) if state != "Dropped"]
    assert (sent, len(mailbox.messages)) == (["cancelled", "next_bill", "next_bill"], 3)


@pytest.mark.parametrize("is_displaced", [True, False])
def test_a_correction_that_an_outage_outdates_is_written_anew(world, mailbox, is_displaced):
    entitlement = world.grant(email=ADDRESS)
    world.at("2026-01-10")
    world.cancel(entitlement)
    world.run()
    mailbox.refusals[ADDRESS] = "450 later"
    world.change(entitlement, uncancel)
    if is_displaced:
        world.billing.will(it.declines())
    world.run("2026-02-05")
    if is_displaced:
        retry(world)
    world.run("2026-02-06")
    world.run("2026-03-05")  # Too late for a receipt as well.
    mailbox.refusals.clear()
    retry(world)
    assert "Your next bill is 29.00 EUR for Pro, on 5 April 2026" in text_of(mailbox.messages[-1])
    assert len(mailbox.messages) == 2
