"""Every RENEWALS_* setting, with its check."""

import base64
import binascii
import re
from datetime import timedelta
from email.utils import parseaddr
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    DirectoryPath,
    Field,
    SecretStr,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from domain.errors import Invalid
from domain.model.contact import checked_locale
from domain.model.states import SENT_EVENT_TYPES, EventType, GatewayKind
from tasks.runtime.broker_url import parse_broker_url

_POSTGRES_HOST = r"(\[[\w:.%]+\]|[^:,@/?#\[\]]*)(:[0-9]{0,5})?"
_POSTGRES_URL = re.compile(
    r"(postgres|postgresql|postgresql\+psycopg)://([^/?#]*@)?"
    rf"{_POSTGRES_HOST}(,{_POSTGRES_HOST})*([/?#].*)?",
    re.I,
)


def _url(*schemes: str, example: str) -> AfterValidator:
    def check(url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            _ = parts.port  # Raises if it is not a number.
            valid = parts.scheme in schemes and bool(parts.hostname)
        except ValueError:
            valid = False
        if not valid or not url.get_secret_value().isprintable():
            raise ValueError(f"write it like {example}, with any @ : / in a password %-encoded")
        return url

    return AfterValidator(check)


def _database_url(url: SecretStr) -> SecretStr:
    """As libpq has it: no host or a socket's folder, one host, or several with commas between."""
    text = url.get_secret_value()
    if not _POSTGRES_URL.fullmatch(text.lstrip()) or not text.isprintable():
        raise ValueError(
            "write it like postgresql://user:pw@host/name, with any @ : / in a password %-encoded"
        )
    return url


def _broker_url(url: SecretStr) -> SecretStr:
    parse_broker_url(url.get_secret_value())
    return url


def _broker_prefix(prefix: str) -> str:
    """Redis would read * ? [ as a pattern in a channel's name, and Kombu fills in { }."""
    if not re.fullmatch(r"[\w.:-]*", prefix, re.ASCII):
        raise ValueError("use only letters, digits and . : _ -, like renewals:")
    return prefix


def signing_secrets(setting: SecretStr) -> list[str]:
    """During a rotation there are two, with a space between."""
    return setting.get_secret_value().split()


def signing_key(secret: str) -> bytes:
    """Empty if the secret is malformed."""
    prefix, _, encoded = secret.rstrip("=").partition("_")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except (binascii.Error, ValueError):
        return b""
    return key if prefix == "whsec" else b""


def _signing_secret(setting: SecretStr) -> SecretStr:
    secrets = signing_secrets(setting)
    if not secrets or not all(map(signing_key, secrets)):
        raise ValueError(
            "write whsec_ and then base64, like whsec_$(openssl rand -base64 32), "
            "with a space between two secrets"
        )
    return SecretStr(" ".join(secrets))


def _stripe_key(key: SecretStr) -> SecretStr:
    text = key.get_secret_value().strip()
    if not re.fullmatch(r"[sr]k_(test|live)_\w+", text, re.ASCII):
        raise ValueError("give a secret or restricted key, which starts like sk_test_ or rk_live_")
    return SecretStr(text)


def _one_password(password: SecretStr) -> SecretStr:
    if "," in password.get_secret_value():
        raise ValueError("leave out commas, which Flower reads as a list of users")
    return password


def _sender(text: str) -> str:
    _, address = parseaddr(text)
    if not text.isprintable() or not re.fullmatch(r"[\w.+=-]+@[\w.-]+", address, re.ASCII):
        raise ValueError(
            "write one address, like Acme <billing@acme.example>, "
            "with double quotes around a name that has a comma"
        )
    return text.strip()


def _contact(text: str) -> str:
    text = text.strip()
    if len(text) > 200 or not re.fullmatch(r"https?://\S+|[^\s@:]+@[\w.-]+", text):
        raise ValueError(
            "write up to 200 characters, like help@acme.example or https://acme.example/help"
        )
    return text


def _locale(text: str) -> str:
    try:
        return checked_locale(text) or "en"
    except Invalid as error:
        raise ValueError("write a language tag, like de or en-GB") from error


def _base_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    if "?" in text or "#" in text or "@" in text:
        raise ValueError("write it like https://billing.example.com, with no ? # or @")
    return SecretStr(text.rstrip("/"))


def _event_types(names: object) -> object:
    if not isinstance(names, str):
        return names
    wanted = {name.strip().lower() for name in names.split(",")} - {""}
    if wanted == {"all"}:
        return frozenset(SENT_EVENT_TYPES)
    if not wanted or wanted - set(SENT_EVENT_TYPES):
        known = ", ".join(SENT_EVENT_TYPES)
        raise ValueError(f"write all, or some of these with commas between: {known}")
    return wanted


# So that no receiver meets a type which it was not written for. A fall-back replaces an expiry.
_FIRST_EVENT_TYPES = frozenset(
    (
        EventType.RENEWAL_COMPLETED,
        EventType.RENEWAL_FAILED,
        EventType.ENTITLEMENT_EXPIRED,
        EventType.ENTITLEMENT_FELL_BACK,
        EventType.RENEWAL_INVOICED,  # Only for those who ask to pay by invoice.
    )
)

# Stripe allows 25 requests a second for each endpoint. The margin is for those that bunch up.
STRIPE_ENDPOINT_PACE = 22

EventTypes = Annotated[frozenset[EventType], NoDecode, BeforeValidator(_event_types)]
DatabaseUrl = Annotated[SecretStr, AfterValidator(_database_url)]
BrokerUrl = Annotated[SecretStr, AfterValidator(_broker_url)]
HttpUrl = Annotated[SecretStr, _url("http", "https", example="https://host/path")]
SmtpUrl = Annotated[
    SecretStr, _url("smtp", "smtp+starttls", "smtps", example="smtp+starttls://user:pw@host:587")
]
SigningSecret = Annotated[SecretStr, AfterValidator(_signing_secret)]
LogLevel = Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="RENEWALS_", env_ignore_empty=True, extra="ignore", hide_input_in_errors=True
    )

    database_url: DatabaseUrl | None = None
    broker_url: BrokerUrl | None = None
    broker_prefix: Annotated[str, AfterValidator(_broker_prefix)] = ""
    data_dir: Path | None = None
    scan_interval: float = Field(5, ge=0.05, le=3600)
    lease: float = Field(60, ge=1, le=3600)
    concurrency: int | None = Field(None, ge=1, le=256)
    batch_size: int = Field(1, ge=1, le=1000)
    billing_url: HttpUrl | None = None
    billing_secret: SigningSecret | None = None
    billing_concurrency: int = Field(16, ge=1, le=1024)
    billing_rate: float | None = Field(None, ge=0.1, le=100_000)
    stripe_key: Annotated[SecretStr, AfterValidator(_stripe_key)] | None = None
    stripe_url: HttpUrl | None = None
    events_url: HttpUrl | None = None
    events_secret: SigningSecret | None = None
    event_types: EventTypes = _FIRST_EVENT_TYPES
    smtp_url: SmtpUrl | None = None
    mail_from: Annotated[str, AfterValidator(_sender)] | None = None
    support_contact: Annotated[str, AfterValidator(_contact)] | None = None
    mail_templates: DirectoryPath | None = None
    locale: Annotated[str, AfterValidator(_locale)] = "en"
    translations: DirectoryPath | None = None
    public_url: Annotated[HttpUrl, AfterValidator(_base_url)] | None = None
    payment_page_url: HttpUrl | None = None
    flower_url: HttpUrl | None = None
    flower_password: Annotated[SecretStr, AfterValidator(_one_password)] | None = None
    log_level: LogLevel = "info"

    @model_validator(mode="after")
    def _calls_can_be_signed(self) -> "Settings":
        if self.billing_url and not self.billing_secret:
            raise ValueError("RENEWALS_BILLING_URL is set, so set RENEWALS_BILLING_SECRET too")
        if self.events_url and not self.events_signing_secret:
            raise ValueError("RENEWALS_EVENTS_URL is set, so set RENEWALS_EVENTS_SECRET too")
        return self

    @model_validator(mode="after")
    def _mail_has_a_sender(self) -> "Settings":
        if self.smtp_url and not self.mail_from:
            raise ValueError("RENEWALS_SMTP_URL is set, so set RENEWALS_MAIL_FROM too")
        return self

    @model_validator(mode="after")
    def _there_is_one_gateway(self) -> "Settings":
        if self.billing_url and self.stripe_key:
            raise ValueError("RENEWALS_BILLING_URL and RENEWALS_STRIPE_KEY are both set; unset one")
        return self

    @property
    def billing_pace(self) -> float | None:
        """Renewals that may start a second, across all workers."""
        if self.billing_rate or self.stripe_key is None:
            return self.billing_rate
        return min(STRIPE_ENDPOINT_PACE, self.stripe_request_pace)

    @property
    def stripe_request_pace(self) -> float:
        """Of the 100 that an account may send a second, or 25. The rest is for its checkout."""
        return 88 if self.gateway is GatewayKind.STRIPE_LIVE else 20

    @property
    def bills_in_a_task(self) -> int:
        """No more than can start at once."""
        return 1 if self.billing_pace else min(self.batch_size, self.billing_concurrency)

    @property
    def gateway(self) -> GatewayKind | None:
        if self.stripe_key is not None:
            is_test = self.stripe_key.get_secret_value()[2:].startswith("_test_")
            return GatewayKind.STRIPE_TEST if is_test else GatewayKind.STRIPE_LIVE
        return GatewayKind.ENDPOINT if self.billing_url else None

    @property
    def contact(self) -> str | None:
        """An address or a URL, for a customer who is told to contact us."""
        return self.support_contact or parseaddr(self.mail_from or "")[1] or None

    @property
    def events_signing_secret(self) -> SecretStr | None:
        return self.events_secret or self.billing_secret

    @property
    def lease_time(self) -> timedelta:
        return timedelta(seconds=self.lease)

    @property
    def call_timeout(self) -> float:
        """Half a lease, which leaves the other half to record the answer."""
        return self.lease / 2
