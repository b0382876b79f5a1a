"""Commands that look after an installation: its schema, tokens, events and sandbox clock."""

import json
from typing import Annotated
from uuid import UUID

import typer

from domain.calendar import utc_text
from domain.model.states import Role, UserType
from persistence.connection import revision
from persistence.operating import users
from persistence.outbox.mail import retry as retry_unsent
from tasks.delivering import events
from tasks.operating import brake, pruning, switches, tokens
from tasks.operating.installation import migrate_database, move_clock
from worker.cli import billing
from worker.cli.output import say, table, warn
from worker.cli.shared import AsJson, Id, age, connected, instant, transact
from worker.views.events import event_page

app = typer.Typer()
token = typer.Typer(no_args_is_help=True, help="Tokens for the API and the console.")
event = typer.Typer(no_args_is_help=True, help="List or resend undelivered events, or stop them.")
mail = typer.Typer(no_args_is_help=True, help="Try unsent mail again, or stop mail.")
clock = typer.Typer(help="Show the clock that renewals go by. In a sandbox, you can set it.")
app.add_typer(token, name="token")
app.add_typer(event, name="events")
app.add_typer(mail, name="mail")
app.add_typer(billing.app, name="billing")
app.add_typer(clock, name="clock")


@app.command()
def migrate(
    sandbox: Annotated[
        bool, typer.Option("--sandbox", help="For a new database: allow `renewals clock set`.")
    ] = False,
) -> None:
    """Create the schema, or bring it up to this release."""
    migrate_database(connected(), sandbox=sandbox)
    say("The database is up to date.")
    for problem in transact(lambda work: list(revision.earlier_releases(work.db))):
        warn(problem)
    if held := transact(brake.current):
        warn(brake.in_words(held))


@app.command()
def prune(
    older_than: Annotated[str, typer.Option(help="An age such as 90d, 12h or P90D.")],
) -> None:
    """Delete old delivered events, idempotency keys and mail.

    A request that is repeated with a deleted key is carried out again.
    """
    pruned = pruning.prune(connected(), age(older_than, "--older-than"))
    say(f"Deleted {pruned.events:,} delivered events and {pruned.answers:,} stored answers.")
    say(f"Deleted {pruned.mails:,} mails that were sent, dropped or refused.")


@token.command("create")
def create_token(
    user: Annotated[str, typer.Argument(help="Who the ledger will name, such as a login name.")],
    role: Annotated[
        Role, typer.Option(case_sensitive=False, help="What the token may do.")
    ] = Role.VIEWER,
    name: Annotated[str | None, typer.Option(help="The user's display name.")] = None,
    email: Annotated[str | None, typer.Option(help="The user's email address.")] = None,
    service: Annotated[bool, typer.Option("--service", help="The user is a program.")] = False,
) -> None:
    """Print a new token. Only its hash is stored."""
    kind = UserType.SERVICE if service else UserType.PERSON
    token_id, secret = transact(lambda w: tokens.create_token(w, user, role, kind, name, email))
    warn(f"Token {token_id}, for {user} as {role}. It is shown only this once.", "dim")
    print(secret)


@token.command("list")
def list_tokens(as_json: AsJson = False) -> None:
    """List tokens, without their secrets."""
    names = ("Id", "User", "Name", "Role", "CreatedAtUtc", "RevokedAtUtc")
    rows = transact(lambda work: users.all_tokens(work.db))
    if as_json:
        documents = [dict(zip(names, row, strict=True)) for row in rows]
        print(
            json.dumps(documents, default=lambda v: str(v) if isinstance(v, UUID) else utc_text(v))
        )
    else:
        table(names, rows)


@token.command("revoke")
def revoke_token(token_id: Id) -> None:
    """End a token, and every console sign-in made with it."""
    transact(lambda work: tokens.revoke_token(work, token_id))
    say("Revoked.")


@event.command("list")
def list_events(as_json: AsJson = False) -> None:
    """List the 100 oldest undelivered events."""
    page = transact(lambda work: event_page(work, 1, 100))
    if as_json:
        print(page.model_dump_json())
        return
    if page.items:
        table(
            ("Id", "Type", "Created", "Attempts", "Next attempt", "Last error"),
            (
                (
                    e.id,
                    e.type,
                    e.created_at_utc,
                    e.attempt_count,
                    e.next_attempt_at_utc,
                    e.last_error,
                )
                for e in page.items
            ),
        )
    say(f"Undelivered events: {page.total_count:,}.")


@event.command("resend")
def resend_events(event_id: Annotated[UUID | None, typer.Argument(metavar="[ID]")] = None) -> None:
    """Send an event again. Without an ID, send all undelivered events."""
    say(f"Events to be sent again: {transact(lambda work: events.resend(work, event_id)):,}.")


@event.command("off")
def switch_events_off() -> None:
    """Stop storing and sending events, in every process."""
    transact(switches.switch_events_off)
    say("Events are off, until a worker, the API or `migrate` starts with RENEWALS_EVENTS_URL.")


@mail.command("retry")
def retry_mail() -> None:
    """Try all unsent mail again now. This includes refused mail."""
    say(f"Mails to be tried again: {transact(lambda work: retry_unsent(work.db, None)):,}.")


@mail.command("off")
def switch_mail_off() -> None:
    """Stop storing and sending mail, in every process."""
    transact(switches.switch_mail_off)
    say("Mail is off, until a worker, the API or `migrate` starts with RENEWALS_SMTP_URL.")


@clock.callback(invoke_without_command=True)
def show_clock(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        say(utc_text(transact(lambda work: work.now)))


@clock.command("set")
def freeze_clock(
    text: Annotated[str, typer.Argument(metavar="TIME", help="Like 2027-04-15T12:00:00Z.")],
) -> None:
    """Stop a sandbox's clock at this time. After that, it can only be set forward."""
    frozen_at = instant(text, "TIME")
    move_clock(connected(), frozen_at)
    say(f"The clock stands at {utc_text(frozen_at)}.")
