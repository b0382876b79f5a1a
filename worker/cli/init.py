"""`renewals init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from domain.errors import Invalid
from worker.cli.output import say

app = typer.Typer()

_STARTER_FILES = {
    "catalog.toml": "plans and renewal policies, for `renewals catalog apply`",
    "entitlements.csv": "three made-up customers, for `renewals import`",
    "alerts.yml": "alert rules, for Prometheus",
    "billing_endpoint.py": "a billing endpoint, to connect to your payment provider",
}


@app.command()
def init(
    folder: Annotated[
        Path, typer.Argument(help="The folder to write to. It is created if needed.")
    ] = Path(),
) -> None:
    """Write a sample catalog, import file, alert rules and billing endpoint. Overwrites nothing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        written = {name for name in _STARTER_FILES if _write_if_new(folder / name)}
    except OSError as error:
        raise Invalid("unwritable_file", f"Cannot write to {folder}: {error.strerror}.") from None
    for name, purpose in _STARTER_FILES.items():
        if name in written:
            say(f"Wrote {folder / name}: {purpose}.")
        else:
            say(f"Kept {folder / name}, which was there already.")
    if "catalog.toml" in written:
        say(
            "To mail customers when a payment fails, set RENEWALS_SMTP_URL, RENEWALS_MAIL_FROM and "
            "RENEWALS_PUBLIC_URL. catalog.toml has examples."
        )


def _write_if_new(path: Path) -> bool:
    content = files("worker.cli").joinpath("starter", path.name).read_bytes()
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True
