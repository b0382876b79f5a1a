"""Hand one mail to the SMTP server."""

import smtplib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from email.policy import SMTPUTF8
from email.utils import parseaddr
from urllib.parse import unquote, urlsplit

from tasks.outbound.addresses import as_sent
from tasks.outbound.network import CannotCallOut, certificate_advice, trusted_certificates
from tasks.outbound.refusals import (
    blames_the_recipient,
    is_a_full_mailbox,
    may_blame_us,
    refuses_to_relay,
)
from tasks.runtime.settings import Settings

_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
_STRANGER = "doctor@example.net"
_UTF8 = ("SMTPUTF8", "BODY=8BITMIME")


class NotSent(Exception):
    """Another attempt may work."""

    def __init__(self, message: str, *, is_theirs: bool = False) -> None:
        super().__init__(message)
        self.is_theirs = is_theirs  # The recipient's side has turned it away.


class MailRefused(NotSent):
    """No attempt will work until somebody changes something."""


class AddressRefused(MailRefused):
    """No attempt with this address will work."""


def recipient_for(address: str) -> str:
    if recipient := as_sent(address):
        return recipient
    raise AddressRefused("The customer's address is not one that mail can go to. Correct it.")


def send(settings: Settings, message: EmailMessage, recipient: str) -> None:
    sender = _sender(settings)
    needs_utf8 = not (sender + recipient).isascii()
    with _session(settings, settings.call_timeout) as server:
        if needs_utf8 and not server.has_extn("smtputf8"):
            raise AddressRefused("The mail server takes only ASCII addresses.")
        try:
            # `send_message` would turn a line that begins with "From " into ">From ".
            written = message.as_bytes(policy=SMTPUTF8 if needs_utf8 else None)
            server.sendmail(sender, [recipient], written, _UTF8 if needs_utf8 else ())
        except smtplib.SMTPRecipientsRefused as refusal:
            ((code, words),) = refusal.recipients.values()
            kind = AddressRefused if blames_the_recipient(code, words) else NotSent
            error = f"The mail server refused the address: {_reply(code, words)}"
            raise kind(error, is_theirs=is_a_full_mailbox(words)) from None
        except smtplib.SMTPDataError as refusal:
            if refusal.smtp_code < 500:
                raise
            reply = _reply(refusal.smtp_code, refusal.smtp_error)
            error = f"The mail server refused the mail: {reply}"
            raise MailRefused(error, is_theirs=not may_blame_us(reply)) from None


def check(settings: Settings, patience: float) -> None:
    """Connect, sign in, and name the sender and a recipient elsewhere. It sends no mail."""
    with _session(settings, patience) as server:
        code, words = server.mail(_sender(settings))
        if code >= 400:
            raise smtplib.SMTPResponseException(code, words)
        code, words = server.rcpt(_STRANGER)
        if refuses_to_relay(code, words):
            raise NotSent(f"The mail server will not pass mail on: {_reply(code, words)}")


def sender_domain(settings: Settings) -> str:
    return _sender(settings).rpartition("@")[2]


def _sender(settings: Settings) -> str:
    return parseaddr(settings.mail_from or "")[1]


@contextmanager
def _session(settings: Settings, timeout: float) -> Iterator[smtplib.SMTP]:
    assert settings.smtp_url is not None
    url = urlsplit(settings.smtp_url.get_secret_value())
    address = (url.hostname or "", url.port or _PORTS[url.scheme])
    our_name = sender_domain(settings)  # Or smtplib asks DNS, with no time limit.
    server: smtplib.SMTP
    try:
        if url.scheme == "smtps":
            trusted = trusted_certificates()
            server = smtplib.SMTP_SSL(*address, our_name, timeout=timeout, context=trusted)
        else:
            server = smtplib.SMTP(*address, our_name, timeout=timeout)
        with closing(server):
            if url.scheme == "smtp+starttls":
                server.starttls(context=trusted_certificates())
            server.ehlo_or_helo_if_needed()
            if url.username:
                server.login(unquote(url.username), unquote(url.password or ""))
            yield server
            with suppress(OSError):  # It has taken the mail already.
                server.quit()
    except smtplib.SMTPResponseException as error:
        reply = _reply(error.smtp_code, error.smtp_error)
        raise NotSent(f"The mail server answered {reply}") from None
    except UnicodeError:  # Its own words would quote the password.
        raise NotSent(
            "RENEWALS_SMTP_URL has a host, user or password that SMTP cannot carry."
        ) from None
    except (OSError, CannotCallOut) as error:
        raise NotSent(
            f"The mail server cannot be used: {error}{certificate_advice(error)}"
        ) from None


def _reply(code: int, words: bytes | str) -> str:
    text = words.decode(errors="replace") if isinstance(words, bytes) else words
    return f"{code} {''.join(each if each.isprintable() else ' ' for each in text)}"
