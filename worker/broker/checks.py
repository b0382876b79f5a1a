"""Quick checks that the broker can carry our messages. They change nothing in it."""

from collections.abc import Iterator
from typing import Any

from kombu.exceptions import KombuError
from redis import Redis, RedisError
from redis.exceptions import (
    AuthenticationError,
    NoPermissionError,
    OutOfMemoryError,
    ReadOnlyError,
    ResponseError,
)
from redis.sentinel import MasterNotFoundError

from tasks.outbound.network import certificate_advice
from tasks.runtime.broker import Queue, sharing_in_words
from tasks.runtime.settings import Settings
from worker.broker.app import OWN_TASKS, celery_app, without_passwords
from worker.broker.shared_queues import is_ours
from worker.config import platform_hint

_TIMEOUT = 2.0
_MESSAGES_TO_READ = 20  # Of each queue, the oldest.
_FULL = "The broker is full, so it takes no tasks: raise its maxmemory, or free some of it."
_CLUSTER = (
    "The broker is a Redis Cluster, which Celery cannot use: "
    "point RENEWALS_BROKER_URL at a single Redis, or at Sentinel."
)


def problems(settings: Settings) -> Iterator[str]:
    """One sentence for each, with its fix."""
    if settings.broker_url is None:
        yield "RENEWALS_BROKER_URL is not set: set it like redis://:pw@host:6379/0."
        if hint := platform_hint("RENEWALS_BROKER_URL"):
            yield hint
        return
    connection: Any = celery_app(settings, _TIMEOUT, max_retries=0).connection_for_write()
    try:
        # A channel of Kombu's own, so that this connects just as a worker does.
        channel = connection.transport.create_channel(connection.transport)
        try:
            yield from _of_the_server(channel)
        finally:
            channel.close()
    except (KombuError, RedisError, OSError) as error:
        yield _explain(error, " ".join(without_passwords(error, settings).split()).rstrip("."))
    finally:
        connection.collect()


def _of_the_server(channel: Any) -> Iterator[str]:
    client: Redis = channel.client
    info = _info(client)
    if info.get("cluster_enabled"):
        yield _CLUSTER
        return
    if "sentinel_masters" in info:
        yield (
            "The broker is a Sentinel: "
            "write RENEWALS_BROKER_URL like redis+sentinel://h1,h2/mymaster/0."
        )
        return
    client.exists(*Queue)  # A cluster that hides its INFO still refuses several keys at once.
    try:
        client.set("renewals.no-such-key", "", xx=True)  # A write, of nothing.
    except OutOfMemoryError:
        yield _FULL
    except ReadOnlyError:
        yield (
            "The broker is a read-only replica: "
            "point RENEWALS_BROKER_URL at its master, or at Sentinel."
        )
    try:
        with client.pubsub() as listener:
            listener.psubscribe(f"{channel.keyprefix_fanout}celery.pidbox")
            listener.get_message(timeout=_TIMEOUT)
    except NoPermissionError:
        yield (
            "The broker's user may not use channels, which workers need: "
            "run `ACL SETUSER <user> allchannels +@pubsub` on the broker."
        )
    policy = info.get("maxmemory_policy", "")
    if info.get("maxmemory") and policy.startswith("allkeys"):
        yield (
            f"The broker drops queues when it is full ({policy}), which delays renewals: "
            "set its maxmemory-policy to noeviction."
        )
    if shared := channel.shared_queues() | set(_queues_with_foreign_messages(channel)):
        yield sharing_in_words(shared)


def _queues_with_foreign_messages(channel: Any) -> Iterator[Queue]:
    for queue in Queue:
        # Kombu puts the prefix only into the commands that it uses itself.
        oldest = channel.client.lrange(channel.global_keyprefix + queue, -_MESSAGES_TO_READ, -1)
        if not all(is_ours(message, OWN_TASKS) for message in oldest):
            yield queue


def _info(client: Redis) -> dict[str, Any]:
    try:
        info: Any = client.info()
    except ResponseError:  # Celery works without INFO, so it may be forbidden.
        return {}
    return dict(info)


def _explain(error: Exception, cause: str) -> str:
    if "cluster" in f"{type(error).__name__} {cause}".lower() and isinstance(error, ResponseError):
        return _CLUSTER
    if isinstance(error, NoPermissionError):
        return (
            f"The broker's user lacks a permission ({cause}): "
            "run `ACL SETUSER <user> allkeys allchannels +@all -@dangerous +info` on the broker."
        )
    if advice := certificate_advice(cause):
        return f"The broker's certificate was refused{advice}."
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return (
            "The broker's certificate is not trusted, or is for another name: use the host name "
            "that it was made for in RENEWALS_BROKER_URL, and add ?ssl_ca_certs=/path/to/ca.pem."
        )
    if isinstance(error, MasterNotFoundError):
        return (
            "The broker is unreachable, as no Sentinel named a master: check that they run, and "
            "their addresses, the master's name and sentinel_password in RENEWALS_BROKER_URL."
        )
    if isinstance(error, AuthenticationError):
        return "The broker refused the login: correct the user and password in RENEWALS_BROKER_URL."
    return f"The broker is unreachable ({cause}): check it, and RENEWALS_BROKER_URL."
