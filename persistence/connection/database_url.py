"""Read a database URL in any of libpq's forms. No message here quotes a value from it."""

import re
from urllib.parse import parse_qsl, unquote

from psycopg.pq import Conninfo

from domain.errors import Invalid

_URL = re.compile(
    r"postgres(?:ql)?(?:\+psycopg)?://"
    r"(?:(?P<user>[^:/?]*)(?::(?P<password>[^/?]*))?@)?"
    r"(?P<hosts>[^/?@]*)(?:/(?P<dbname>[^?@]*))?(?:\?(?P<query>.*))?",
    re.IGNORECASE,
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]*))(?::(?P<port>\d*))?")
# Hosting providers add these for other drivers' pools. Any other unknown name is refused,
# because dropping a misspelt `sslmode` would weaken the connection unseen.
_FOR_OTHER_DRIVERS = {"pgbouncer", "connection_limit", "pool_timeout", "supa"}
_MALFORMED = (
    "write it like postgresql://user:password@host:5432/name, "
    "and percent-encode any / ? @ or % in the password"
)


def connection_parameters(url: str) -> dict[str, str]:
    parts = _URL.fullmatch(url.strip())
    if parts is None:
        raise _invalid(_MALFORMED)
    found = {name: unquote(parts[name] or "") for name in ("user", "password", "dbname")}
    found |= _hosts_and_ports(parts["hosts"].split(","))
    query = parse_qsl(parts["query"] or "", keep_blank_values=True)
    known = {option.keyword.decode() for option in Conninfo.get_defaults()}
    for name, value in query:
        if not re.fullmatch(r"[\w-]+", name):
            raise _invalid(_MALFORMED)
        if name in known:
            found[name] = value
        elif name not in _FOR_OTHER_DRIVERS:
            raise _invalid(f"PostgreSQL has no URL parameter {name!r}. Correct it, or remove it")
    # SQLAlchemy's way to list servers: ?host=one:5432&host=two:5432
    listed = [value for name, value in query if name == "host"]
    if len(listed) > 1 or (listed and re.fullmatch(r"[\w.-]+:\d+", listed[0])):
        found |= _hosts_and_ports(listed)
    for port in filter(None, found["port"].split(",")):
        if not (port.isdecimal() and 0 < int(port) < 65536):
            raise _invalid(f"a port is a number from 1 to 65535; {_MALFORMED}")
    return {name: value for name, value in found.items() if value}


def _hosts_and_ports(addresses: list[str]) -> dict[str, str]:
    hosts, ports = [], []
    for address in addresses:
        parts = _HOST.fullmatch(address)
        if parts is None:
            raise _invalid(_MALFORMED)
        hosts.append(unquote(parts["ipv6"] or parts["name"]))
        ports.append(parts["port"] or "")
    return {"host": ",".join(hosts), "port": ",".join(ports) if any(ports) else ""}


def _invalid(fix: str) -> Invalid:
    return Invalid("invalid_setting", f"RENEWALS_DATABASE_URL: {fix}.")
