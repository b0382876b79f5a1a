"""What a call can raise, or warn of."""


class _Coded(Exception):
    """`code` is for programs, and the message for people."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class RenewalsError(_Coded):
    """The base of the errors below."""


class Refused(RenewalsError):
    """The request or its token was refused, and nothing has changed."""


class InsufficientBalance(Refused):
    """Too little of the limit is left."""


class Declined(RenewalsError):
    """The bill was not paid. An upgrade has changed nothing, and a first bill gives no access."""


class StillPending(RenewalsError):
    """The bill has no outcome yet. It takes effect if it is paid later."""


class Unavailable(RenewalsError):
    """No answer came. A change may have been made: repeat it with `idempotency_key`."""

    idempotency_key: str | None = None


class BadSignature(RenewalsError):
    """The event or bill was not signed with your secret in the last five minutes."""


class RenewalsWarning(_Coded, UserWarning):
    """The call succeeded, but did something that you may not expect."""
