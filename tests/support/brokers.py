"""Real Redis servers in the shapes that people run: with TLS, as replicas, behind Sentinel."""

import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
import redis

from tests.support.processes import Process, running
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

REDIS = shutil.which("redis-server")
needs_redis = pytest.mark.skipif(not REDIS, reason="redis-server is not installed")


@dataclass
class RunningRedis:
    port: int
    folder: Path
    process: Process

    def ask(self, *command, password=None):
        with redis.Redis("127.0.0.1", self.port, password=password) as client:
            return client.execute_command(*command)


def _listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextmanager
def redis_server(*lines, flags=()):
    """A line of its configuration may name `{port}` and `{folder}`."""
    with tempfile.TemporaryDirectory(prefix="redis-") as folder:
        port, config = free_port(), Path(folder) / "redis.conf"
        text = "\n".join(("bind 127.0.0.1", "port {port}", "dir {folder}", *lines))
        config.write_text(text.format(port=port, folder=folder) + "\n")
        with running(REDIS, config, *flags, env={}) as process:
            wait_for(lambda: _listens(port) or process.popen.poll() is not None, "Redis")
            assert process.popen.poll() is None, process.output
            yield RunningRedis(port, Path(folder), process)


@contextmanager
def watched_pair(password, sentinel_password):
    """A master, its replica and a Sentinel that knows them as `mymaster`."""
    both = (f"requirepass {password}", f"masterauth {password}", "repl-diskless-sync-delay 0")
    with ExitStack() as stack:
        master = stack.enter_context(redis_server(*both))
        replica = stack.enter_context(redis_server(*both, f"replicaof 127.0.0.1 {master.port}"))
        replica.process.says("Finished with success")
        sentinel = stack.enter_context(
            redis_server(
                f"requirepass {sentinel_password}",
                f"sentinel monitor mymaster 127.0.0.1 {master.port} 1",
                f"sentinel auth-pass mymaster {password}",
                "sentinel down-after-milliseconds mymaster 1000",
                "sentinel failover-timeout mymaster 3000",
                flags=["--sentinel"],
            )
        )
        sentinel.process.says("+slave")
        yield master, replica, sentinel


def certificate_for_localhost(folder):
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost"
    files = ["-addext", "subjectAltName=DNS:localhost", "-out", certificate, "-keyout", key]
    subprocess.run([*make.split(), *files], check=True, capture_output=True)
    return certificate, key
