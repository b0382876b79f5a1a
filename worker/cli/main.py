"""The `renewals` command."""

import gc
import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from domain.errors import Refusal
from persistence.database import Unavailable
from worker.cli import admin, catalog, doctor, files, operations, processes, reconcile, reports
from worker.cli.output import say, warn

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for commands in (processes, files, reports, doctor, reconcile, admin):
    app.add_typer(commands.app)
app.add_typer(catalog.app, name="catalog")
app.add_typer(operations.app, name="operations")


def _show_version(asked: bool) -> None:
    if asked:
        say(f"renewal-worker {version('renewal-worker')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Renews each due subscription exactly once, or records a failure that says why."""


def main() -> None:
    # A batch makes many objects but hardly a cycle. By default, collecting takes a tenth of it.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Whatever the locale, any name can be printed.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(prog_name="renewals")
    except (Refusal, Unavailable) as error:
        for line in str(error).split("\n"):
            warn(line, "red")
        sys.exit(1)
