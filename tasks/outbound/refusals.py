"""Whose fault is it when a mail server says no?"""

import re

_NO_SUCH_RECIPIENT = re.compile(
    r"""^5\.(1\.([1236]|10)|2\.1)\b
    | (no\ such|unknown|invalid|bad|not\ a\ valid)\ (local\ )?(user|recipient|mailbox|address)
    | (user|recipient|mailbox|address|account)\ (is\ |was\ |has\ been\ )?
      (unknown|not\ found|unavailable|disabled|inactive|does\ not\ exist|doesn't\ exist)
    | no\ mailbox | unrouteable\ address""",
    re.IGNORECASE | re.VERBOSE,
)
# Postfix misses an unknown user in its "relay recipient table".
_ABOUT_US = re.compile(r"\b(sender|from address|authenticat|relay(?! recipient))", re.IGNORECASE)
_OUR_ACCOUNT = re.compile(r"\b(sending|not verified|unverified|sendas)", re.IGNORECASE)
_FULL = re.compile(r"^[45]\.2\.2\b|mailbox (is )?full|over quota", re.IGNORECASE)
_ADDRESS = re.compile(r"\S+@\S+ ?")


def blames_the_recipient(code: int, reply: bytes) -> bool:
    """For good. Any other refusal may be mended on our side, so in doubt it does not."""
    words = _ADDRESS.sub("", reply.decode(errors="replace"))
    return code >= 500 and bool(_NO_SUCH_RECIPIENT.search(words)) and not _ABOUT_US.search(words)


def is_a_full_mailbox(reply: bytes) -> bool:
    words = reply.decode(errors="replace")
    return bool(_FULL.search(words)) and not may_blame_us(words)


def may_blame_us(reply: str) -> bool:
    words = _ADDRESS.sub("", reply)
    return bool(_ABOUT_US.search(words) or _OUR_ACCOUNT.search(words))


def refuses_to_relay(code: int, reply: bytes) -> bool:
    """For a made-up recipient, whose domain takes no mail: a busy or careful server may say so."""
    is_about_us = _ABOUT_US.search(_ADDRESS.sub("", reply.decode(errors="replace")))
    return code >= 400 and bool(is_about_us or (code >= 500 and reply.startswith(b"5.7.1 ")))
