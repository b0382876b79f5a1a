from contextlib import contextmanager
from pathlib import Path

from dotenv import dotenv_values

from tests.support.processes import RENEWALS, client_of, running

ANY_PORTS = ("--port", "0", "--flower-port", "0")


@contextmanager
def up(*flags, folder, command=RENEWALS, env=None, **options):
    env = {"RENEWALS_DATA_DIR": str(folder), **(env or {})}
    with running(command, "up", *ANY_PORTS, *flags, env=env, **options) as stack:
        stack.says("renewal-worker is up")
        stack.env = dotenv_values(Path(folder) / "env")
        stack.api = client_of(stack.env["RENEWALS_API_URL"], stack.env["RENEWALS_API_TOKEN"])
        with stack.api:
            yield stack
