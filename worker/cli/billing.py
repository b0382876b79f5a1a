"""`renewals billing`: the brake."""

from typing import Annotated

import typer

from tasks.operating import brake
from worker.cli.output import say, warn
from worker.cli.shared import by_this_user, storable, transact

app = typer.Typer(no_args_is_help=True, help="Pause or resume all billing.")


@app.command()
def pause(
    reason: Annotated[
        str | None, typer.Option(help="Shown by `renewals status` and the console.")
    ] = None,
) -> None:
    """Stop every worker from starting new payments.

    Free renewals go on. No subscription expires because billing is paused.
    """
    user_id, why = by_this_user().actor_id, storable(reason, "--reason")
    say(brake.in_words(transact(lambda work: brake.pause(work, user_id, why))))


@app.command()
def resume() -> None:
    """Let payments start again. Renewals that came due meanwhile are billed at the next scan."""
    if brake.is_for_a_copy(transact(brake.current)):
        warn("This database is a copy. Unless it was reconciled, it may bill a period again.")
    say("Billing goes on." if transact(brake.resume) else "Billing was not paused.")
