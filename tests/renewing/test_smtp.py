"""A mail arrives as it was written."""

from email.message import EmailMessage
from email.policy import SMTP

import pytest

from tasks.delivering.mail import mail_problems
from tasks.outbound import smtp
from tasks.runtime.settings import Settings
from tests.support.mail import SENDER, running_mailbox, text_of
from worker.demo.mail import catching, caught


@pytest.mark.parametrize("address", ["ann@example.com", "änn@example.com"])
def test_a_line_may_begin_with_from(address):
    message = EmailMessage(SMTP)
    message.set_content("From 1 May, your bill will be 39.00 EUR.")
    with running_mailbox() as mailbox:
        smtp.send(Settings(**mailbox.settings), message, address)
    assert mailbox.recipients == [address]
    assert text_of(mailbox.messages[0]).startswith("From 1 May")


def test_a_domain_that_is_not_ascii_needs_no_smtputf8():
    with running_mailbox(enable_SMTPUTF8=False) as mailbox:
        smtp.send(
            Settings(**mailbox.settings),
            EmailMessage(SMTP),
            smtp.recipient_for("ann@bücher.example."),
        )
    assert mailbox.recipients == ["ann@xn--bcher-kva.example"]


@pytest.mark.parametrize(
    ("reply", "kind"), [("554 5.6.0 spam", smtp.MailRefused), ("451 later", smtp.NotSent)]
)
def test_a_refusal_of_the_text_is_not_one_of_the_address(reply, kind):
    with running_mailbox() as mailbox:
        mailbox.verdict = lambda message: reply
        with pytest.raises(smtp.NotSent, match=reply) as failure:
            smtp.send(Settings(**mailbox.settings), EmailMessage(SMTP), "ann@example.com")
    assert failure.type is kind


def test_doctor_finds_a_server_that_will_not_relay():
    def problems(reply):
        mailbox.refusals["doctor@example.net"] = reply
        return " ".join(mail_problems(Settings(**mailbox.settings)))

    with running_mailbox() as mailbox:
        for reply in ("550 relay not permitted", "454 4.7.1 Relay access denied", "554 5.7.1 no"):
            assert reply in problems(reply)
        for reply in ("556 5.1.10 Null MX", "450 4.1.2 Domain not found", "550 No such user"):
            assert problems(reply) == ""
    assert mailbox.messages == []


def test_the_demo_shows_a_line_that_begins_with_from(tmp_path):
    message = EmailMessage(SMTP)
    message.set_content("From 1 May")
    (tmp_path / "private").mkdir()
    with catching(tmp_path) as url:
        smtp.send(Settings(smtp_url=url, mail_from=SENDER), message, "ann@example.com")
    assert caught(tmp_path)[0].text.startswith("From 1 May")
