"""A broker's address in the form that Celery, Kombu and Flower all understand."""

import ssl
from typing import Any
from urllib.parse import quote

from celery import bootsteps
from redis.backoff import NoBackoff
from redis.retry import Retry

from tasks.runtime.broker_url import BrokerAddress, Server


class ReportWithoutPasswords(bootsteps.StartStopStep):
    """Replaces what a worker tells Flower of its connection, where Celery hides too little."""

    requires = ("celery.worker.consumer.connection:Connection",)

    def info(self, consumer: Any) -> Any:
        if not consumer.connection:
            return {}
        info = consumer.connection.info()
        del info["password"]
        info["hostname"] = info["hostname"].rpartition("@")[2]
        info["alternates"] = [url.rpartition("@")[2] for url in info["alternates"]]
        info["ssl"] = bool(info["ssl"])
        info["transport_options"] = dict(info["transport_options"])
        info["transport_options"].pop("sentinel_kwargs", None)
        return {"broker": info}


def connection_settings(
    address: BrokerAddress, timeout: float, transport: dict[str, object]
) -> dict[str, Any]:
    # Both default to waiting for ever.
    timeouts = {"socket_timeout": timeout, "socket_connect_timeout": timeout} | address.timeouts
    options = {**timeouts, "socket_keepalive": True, **transport}
    tls: dict[str, Any] = dict(address.tls)
    if tls:
        tls["ssl_cert_reqs"] = ssl.VerifyMode[f"CERT_{tls['ssl_cert_reqs'].upper()}"]
    if address.master_name:
        options["master_name"] = address.master_name
        options["sentinel_kwargs"] = dict(
            **timeouts,
            **address.sentinel_login,
            **tls,
            ssl=bool(tls),
            retry=Retry(NoBackoff(), 0),  # Ask the next Sentinel instead.
        )
    return {
        "broker_url": ";".join(_url(address, server) for server in address.servers),
        "broker_use_ssl": tls or False,
        "broker_transport_options": options,
    }


def _url(address: BrokerAddress, server: Server) -> str:
    login = f"{quote(server.username, safe='')}:{quote(server.password, safe='')}@"
    login = "" if login == ":@" else login
    provider = address.credential_provider
    query = f"credential_provider={quote(provider)}" if provider else ""
    if server.is_socket:
        place = f"{login}{quote(server.address)}"
        return f"redis+socket://{place}?virtual_host={server.db}&{query}".rstrip("&")
    scheme = "sentinel" if address.master_name else "rediss" if address.tls else "redis"
    return f"{scheme}://{login}{server.address}/{server.db}?{query}".rstrip("?")
