"""Run the real command in a real process."""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.support.waiting import wait_for
from tests.support.warm import WarmProcess
from worker.api.answers import WORKSPACE
from worker.stack.ports import free_port

ROOT = Path(__file__).parents[2]
RENEWALS = str(Path(sys.executable).with_name("renewals"))


def _start(argv, env, warm, **options):
    if warm:
        return WarmProcess(argv, env=os.environ | env, **options)
    return subprocess.Popen(
        argv, env=os.environ | env, stdin=subprocess.DEVNULL, start_new_session=True, **options
    )


class Process:
    def __init__(self, argv, env, warm=False, **options):
        self._log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115
        options |= dict.fromkeys(("stdout", "stderr"), self._log.fileno())
        self.popen = _start(argv, env, warm, **options)

    @property
    def output(self):
        return Path(self._log.name).read_text()

    def says(self, text, times=1):
        def said():
            ended = self.popen.poll() is not None
            found = self.output.count(text) >= times
            assert found or not ended, f"It ended without saying {text!r}:\n{self.output}"
            return found

        wait_for(said, repr(text), timeout=120)

    def descendants(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.popen.wait(90)


@contextmanager
def running(*argv, env, **options):
    process = Process(argv, env, **options)
    try:
        yield process
    except BaseException:
        print(process.output[-20_000:])
        raise
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.stop()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.popen.pid, signal.SIGKILL)


def renewals(*arguments, env, **options):
    return subprocess.run(
        [RENEWALS, *map(str, arguments)],
        env=os.environ | env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )


def warm_renewals(*arguments, env):
    argv = [RENEWALS, *arguments]
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = _start(argv, env, warm=True, stdout=out.fileno(), stderr=err.fileno())
        try:
            code = process.wait(600)
        finally:
            process.kill()
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(argv, code, out.read(), err.read())


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def answers(url):
    """For plain HTTP. To `verify` would only load every certificate, each time that we ask."""
    with suppress(httpx.HTTPError):
        return httpx.get(url, trust_env=False, verify=False).is_success
    return False


@contextmanager
def serving_api(world, processes=1):
    port = free_port()
    options = ("--port", str(port), "--processes", str(processes))
    with running(RENEWALS, "api", *options, env=world.environment()):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/readyz"), "the API")
        yield f"http://127.0.0.1:{port}"


def client_of(url, token):
    """With paths relative to the workspace routes."""
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=url + WORKSPACE, headers=headers, timeout=60, trust_env=False)


def operator_of(world, url):
    return client_of(url, world.do(create_token, "olga", Role.OPERATOR)[1])
