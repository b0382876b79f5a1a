"""A mail arrives as it was written."""

from email.message import EmailMessage
from email.policy import SMTP

import pytest

from tasks.outbound import smtp
from tasks.runtime.settings import Settings
from tests.support.mail import running_mailbox, text_of


@pytest.mark.parametrize("address", ["ann@example.com", "änn@example.com"])
def test_a_line_may_begin_with_from(address):
    message = EmailMessage(SMTP)
    message.set_content("From 1 May, your bill will be 39.00 EUR.")
    with running_mailbox() as mailbox:
        smtp.send(Settings(**mailbox.settings), message, address)
    assert mailbox.recipients == [address]
    assert text_of(mailbox.messages[0]).startswith("From 1 May")
