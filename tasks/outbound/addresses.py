"""A customer's address as SMTP carries it."""

from email.policy import SMTP

import idna


def as_sent(address: str) -> str | None:
    """None if no mail can be addressed to it."""
    name, _, domain = address.rpartition("@")
    if "" in name.split("."):  # Only quotes allow a dot at an end, or two in a row.
        name = f'"{name}"'
    try:
        if not domain.isascii():
            # Python's own codec would send mail for straße.de to strasse.de.
            domain = idna.encode(domain, uts46=True).decode()
        domain = domain.removesuffix(".")
        (read,) = SMTP.header_factory("To", f"{name}@{domain}").addresses
    except (ValueError, IndexError, AttributeError):  # The parser's, for odd addresses.
        return None
    is_read_back = (read.username, read.domain) == (name.strip('"'), domain)
    return f"{name}@{domain}" if is_read_back else None
