"""However Flower is started, it asks for a password, and listens on loopback unless told not to."""

import os
import secrets
import sys

import click

from tasks.runtime.settings import Settings
from worker.stack.ports import LOOPBACK

_DEFAULTS = {
    "FLOWER_MAX_TASKS": "10000",  # It keeps them in memory.
    "FLOWER_MAX_WORKERS": "200",
    "FLOWER_PURGE_OFFLINE_WORKERS": "600",
    "FLOWER_TASKS_COLUMNS": "name,args,state,result,exception,received,uuid",
    "FLOWER_LOGGING": "warning",
}


def prepare_flower_variables() -> None:
    # Kubernetes sets FLOWER_PORT=tcp://… for a service named flower, and Flower wants a number.
    if "://" in os.environ.get("FLOWER_PORT", ""):
        del os.environ["FLOWER_PORT"]
    os.environ.update(_DEFAULTS | dict(os.environ))


def guard_flower(settings: Settings) -> None:
    """For when Flower has read its flags, variables and file, and does not listen yet."""
    context = click.get_current_context(silent=True)
    if context is None or context.command.name != "flower":
        return
    from tornado.options import options

    options.address = options.address or LOOPBACK
    if settings.flower_password:
        password = settings.flower_password.get_secret_value()
    elif options.basic_auth or options.auth:
        return
    elif options.address in (LOOPBACK, "localhost", "::1"):
        password = secrets.token_hex(16)
        place = options.unix_socket or f"http://{options.address}:{options.port}"
        click.echo(f"Flower: {place}  (user admin, password {password})")
    else:
        sys.exit(f"RENEWALS_FLOWER_PASSWORD is not set. Flower needs it on {options.address}.")
    options.basic_auth = [*(options.basic_auth or ()), f"admin:{password}"]
