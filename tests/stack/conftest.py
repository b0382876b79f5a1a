from contextlib import contextmanager
from pathlib import Path

import httpx
from dotenv import dotenv_values

from tests.support.processes import RENEWALS, running
from worker.api.answers import WORKSPACE

ANY_PORTS = ("--port", "0", "--flower-port", "0")


@contextmanager
def up(*flags, folder, command=RENEWALS, env=None, **options):
    env = {"RENEWALS_DATA_DIR": str(folder), **(env or {})}
    with running(command, "up", *ANY_PORTS, *flags, env=env, **options) as stack:
        stack.says("renewal-worker is up")
        stack.env = dotenv_values(Path(folder) / "env")
        stack.api = httpx.Client(
            base_url=stack.env["RENEWALS_API_URL"] + WORKSPACE,
            headers={"Authorization": f"Bearer {stack.env['RENEWALS_API_TOKEN']}"},
            trust_env=False,
        )
        with stack.api:
            yield stack
