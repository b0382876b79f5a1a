"""The list of commands. A command's module is imported only when that command is called."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

# Each command's module in this package, and its line in `renewals --help`.
_BY_JOB = {
    "Get started": {
        "init": ("init", "Write a sample catalog, customers and alert rules."),
        "up": ("processes", "Run everything on this machine."),
        "catalog": ("catalog", "Show and apply plans and renewal policies."),
        "import": ("files", "Add subscriptions from a CSV, TSV or xlsx file."),
        "export": ("files", "Write the subscriptions as a CSV file."),
    },
    "Serve customers": {
        "entitlements": ("entitlements", "Find customers' subscriptions, and act on them."),
        "operations": ("operations", "Find, retry and cancel renewals."),
        "statements": ("statements", "List bills, unknown outcomes first."),
    },
    "Follow the money": {
        "payments": ("money_moved", "List and export payments, refunds and chargebacks."),
        "forecast": ("reports", "Say what will renew and bill."),
        "report": ("revenue", "Show a month's recurring revenue and churn."),
        "reconcile": ("reconcile", "Compare billing's payments with ours."),
    },
    "Check and repair": {
        "status": ("reports", "Say whether renewals are getting done."),
        "doctor": ("doctor", "Check the settings and every connection."),
        "verify": ("reports", "Audit the database."),
        "billing": ("admin", "Pause or resume all billing."),
        "events": ("admin", "List and resend undelivered events."),
        "mail": ("admin", "Retry unsent mail, or switch mail off."),
    },
    "Maintain": {
        "migrate": ("admin", "Create the schema, or bring it up to date."),
        "token": ("admin", "Manage tokens for the API and the console."),
        "prune": ("admin", "Delete old events, mail and idempotency keys."),
        "clock": ("admin", "Show the clock that renewals go by, or set it."),
    },
    "Run in production": {
        "worker": ("processes", "Run the Celery workers."),
        "beat": ("beat", "Run Celery beat, which starts each scan."),
        "api": ("processes", "Serve the API, the console and the health checks."),
        "flower": ("processes", "Serve Flower, which shows Celery's tasks."),
        "probe": ("probe", "Check the workers and beat of this container."),
    },
}
COMMANDS = {name: entry for group in _BY_JOB.values() for name, entry in group.items()}


def commands_of(module_name: str) -> dict[str, Any]:
    """A module's `app` is one named group, or has no name and holds commands of the top level."""
    with _ctrl_c_ends_the_process():
        module = import_module(f"worker.cli.{module_name}")
    holder = typer.Typer(rich_markup_mode=None)
    holder.add_typer(module.app)
    return dict(typer.main.get_group(holder).commands)


@contextmanager
def _ctrl_c_ends_the_process() -> Iterator[None]:
    """Libraries turn a KeyboardInterrupt during their import into errors of their own."""
    raises = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if raises:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if raises:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _LazyGroup(TyperGroup):
    """Holds a stand-in for each command, which is enough to list it or complete its name."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name, (_, summary) in COMMANDS.items():
            self.add_command(TyperCommand(name, short_help=summary))

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for job, group in _BY_JOB.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), line) for name, (_, line) in group.items()])

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if (name := args[0]) in COMMANDS:
            module_name, _ = COMMANDS[name]
            self.add_command(commands_of(module_name)[name])
        return super().resolve_command(ctx, args)


app = typer.Typer(
    cls=_LazyGroup,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Plain help needs neither Rich nor a Markdown parser.
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"renewal-worker {version('renewal-worker')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Renews each due subscription exactly once, or records a failure that says why."""
