"""Why a request is refused. A refusal is raised before anything has changed."""


class Refusal(Exception):
    """`code` is for programs, `message` for people, `field` names the input at fault."""

    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.field = field


class Invalid(Refusal):
    """The input is wrong, whatever is stored."""


class NotFound(Refusal):
    """The input names something that does not exist."""


class Conflict(Refusal):
    """The input is fine, but not for what is stored now."""


class NoPrice(Conflict):
    """In the customer's currency. The catalog may have dropped it after a subscription ended."""

    def __init__(self, what: str, currency: str | None) -> None:
        super().__init__("no_price_in_currency", f"{what} has no price in {currency}.", "Currency")
