import pytest

from tasks.outbound.addresses import as_sent
from tasks.outbound.refusals import blames_the_recipient, is_a_full_mailbox


@pytest.mark.parametrize(
    ("reply", "is_final"),
    [
        *(
            (f"550 {code} no", True)
            for code in ["5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10", "5.2.1"]
        ),
        ("550 No such user here", True),
        ("550 5.7.1 No such user!", True),
        ("550 Requested action not taken: mailbox unavailable", True),
        ("550 5.1.1 <sender@relay.example>: User unknown in relay recipient table", True),
        ("550 relay not permitted", False),
        ("550 Mailbox unavailable: unable to relay", False),
        ("550 Unrouteable address\nSender verify failed", False),
        ("553 5.1.8 Domain not found", False),
        ("552 5.2.2 Mailbox full", False),
        ("530 Authentication required", False),
        ("450 4.1.1 User unknown", False),
        ("550 no", False),
    ],
)
def test_only_a_refusal_of_the_recipient_is_final(reply, is_final):
    assert blames_the_recipient(int(reply[:3]), reply[4:].encode()) is is_final


@pytest.mark.parametrize(
    ("address", "sent"),
    [
        ("Ann+1@Example.com", "Ann+1@Example.com"),
        ("ann@example.com.", "ann@example.com"),
        ("ann@Bücher.example.", "ann@xn--bcher-kva.example"),
        ("ann@straße.example", "ann@xn--strae-oqa.example"),
        ("änn@example.com", "änn@example.com"),
        ("a..b.@example.com", '"a..b."@example.com'),
        ("ann@example..com", None),
        ("ann@.", None),
        ("ann@ü..example", None),
        ("=?utf-8?q?eve?=@example.com", None),
    ],
)
def test_an_address_is_written_as_smtp_needs_it(address, sent):
    assert as_sent(address) == sent


@pytest.mark.parametrize(
    ("reply", "is_full"),
    [
        (b"5.2.2 no", True),
        (b"4.2.2 The account is over quota", True),
        (b"Mailbox is full", True),
        (b"5.2.2 The sender's mailbox is full", False),
        (b"4.3.1 Mail system full", False),
    ],
)
def test_only_the_recipients_mailbox_counts_as_full(reply, is_full):
    assert is_a_full_mailbox(reply) is is_full
