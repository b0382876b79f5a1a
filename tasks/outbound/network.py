"""What the environment says about calling out: its proxies, and the certificates to trust."""

import os
import re
import ssl
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address, ip_network
from urllib.parse import urlsplit
from urllib.request import getproxies_environment

import certifi

# OpenSSL's words for what only its strict checks refuse. Python turns those on from 3.13.
_ONLY_IF_STRICT = re.compile(
    "does not include key usage|not marked critical|Missing (Authority|Subject) Key Identifier"
)


class CannotCallOut(Exception):
    """The message names the variable at fault, and its fix."""


def trusted_certificates() -> ssl.SSLContext:
    file, folder = os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
    try:
        if file:
            return ssl.create_default_context(cafile=file)
        if folder:
            os.scandir(folder).close()  # OpenSSL takes a missing folder for an empty one.
            return ssl.create_default_context(capath=folder)
    except OSError as error:
        name = "SSL_CERT_FILE" if file else "SSL_CERT_DIR"
        raise CannotCallOut(
            f"{name} names {file or folder}, which cannot be read as certificates "
            f"({error.strerror}). Correct it, or unset it"
        ) from None
    return ssl.create_default_context(cafile=certifi.where())


def certificate_advice(error: object) -> str:
    """Words to append to a TLS error whose own words hide the fix. For any other, none."""
    if not _ONLY_IF_STRICT.search(str(error)):
        return ""
    return (
        ". Python 3.13 and later check certificates strictly: make your authority's again, adding "
        "`-addext keyUsage=critical,keyCertSign,cRLSign` to `openssl req -x509`, and sign the "
        "server's with `authorityKeyIdentifier=keyid`"
    )


def proxy_for(url: str) -> str | None:
    parts = urlsplit(url)
    return _proxy_for(parts.scheme, parts.hostname or "", parts.port)


@lru_cache(maxsize=16)
def _proxy_for(scheme: str, host: str, port: int | None) -> str | None:
    proxies = getproxies_environment()
    kind = scheme if scheme in proxies else "all"
    port = port or (443 if scheme == "https" else 80)
    # To a proxy on another machine, loopback is that machine.
    exceptions = ["localhost", "127.0.0.0/8", "::1", *proxies.get("no", "").split(",")]
    if kind not in proxies or any(_covers(each.strip().lower(), host, port) for each in exceptions):
        return None
    proxy = proxies[kind] if "://" in proxies[kind] else f"http://{proxies[kind]}"
    if not proxy.lower().startswith(("http://", "https://")):
        raise CannotCallOut(
            f"{kind.upper()}_PROXY names a proxy that is not an HTTP one. "
            f"Set {scheme.upper()}_PROXY to an http:// proxy, or add {host} to NO_PROXY"
        )
    return proxy


def _covers(exception: str, host: str, port: int) -> bool:
    """One entry of NO_PROXY: all hosts, a network, or a name with its subdomains."""
    if exception == "*":
        return True
    with suppress(ValueError):
        return ip_address(host) in ip_network(exception.strip("[]"), strict=False)
    name = exception.rpartition("://")[2].removesuffix(f":{port}").lstrip("*.").strip("[]")
    return bool(name) and (host == name or host.endswith(f".{name}"))
