"""What the preview of a bulk retry showed, in a form that its confirmation can carry.

A bulk retry is many transactions, so each renewal is held to its own part of the quote. It needs
no signature: it can only narrow what its sender may do anyway.
"""

import struct
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from uuid import UUID

from domain.errors import Invalid

_RUN = struct.Struct("16s")
_RENEWAL = struct.Struct("16s6s")  # Its id, and its seal.
SEAL_BYTES = 6
MOST_QUOTED = 30_000  # The text for so many fits in the body of a request.


@dataclass(frozen=True, slots=True)
class RetryQuote:
    run: UUID  # The correlation id of the retries, by which a repeat knows them.
    seals: dict[UUID, bytes]  # For each operation, a digest of what was shown.

    def __str__(self) -> str:
        renewals = (_RENEWAL.pack(each.bytes, seal) for each, seal in self.seals.items())
        return urlsafe_b64encode(self.run.bytes + b"".join(renewals)).decode()

    def only(self, ids: Iterable[UUID]) -> "RetryQuote":
        """One that was not shown gets a seal that nothing matches."""
        return RetryQuote(self.run, {each: self.seals.get(each, b"") for each in ids})

    @classmethod
    def read(cls, text: str) -> "RetryQuote":
        try:
            raw = urlsafe_b64decode(text)
            (run,), renewals = _RUN.unpack_from(raw), _RENEWAL.iter_unpack(raw[_RUN.size :])
        except (ValueError, struct.error):
            message = "This is not the Quote of a bulk retry's dry run."
            raise Invalid("invalid", message, "Quote") from None
        return cls(UUID(bytes=run), {UUID(bytes=each): seal for each, seal in renewals})
