"""`renewals probe`. It imports little and connects to nothing, as it runs every few seconds."""

import typer

from worker.stack import heartbeat

app = typer.Typer()


@app.command()
def probe() -> None:
    """Exit with 0 if every worker and beat in this container has a fresh heartbeat."""
    states = heartbeat.states()
    for name, state in states:
        typer.echo(f"{name}: {state}")
    if not states:
        typer.echo("No `renewals worker` or `renewals beat` runs here with this user and TMPDIR.")
    if {state for _, state in states} != {"ok"}:
        raise typer.Exit(1)
