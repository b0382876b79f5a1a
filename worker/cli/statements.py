"""`renewals statements`."""

from typing import Annotated

import typer

from domain.model.states import BillKind, StatementStatus
from persistence.listing import AnyRow
from persistence.lists import statements
from tasks.runtime.work import Work
from worker.cli.output import page_footer, table
from worker.cli.shared import AsJson, PageNumber, PageSize, transact
from worker.views.statements import ListMeta, Pagination, StatementList, statement_views
from worker.views.status_words import BILL_WORDS, bill_word, kind_note

app = typer.Typer(
    name="statements", no_args_is_help=True, help="Bills for renewals, upgrades and packs."
)

_CHOICES = ", ".join(BILL_WORDS.values())
# The API's name for a status is taken too: Issued, for Paid.
_STATUSES = {word.lower(): status for status, ours in BILL_WORDS.items() for word in (status, ours)}


def _status_named(word: str) -> StatementStatus:
    if word.lower() not in _STATUSES:
        raise typer.BadParameter(f"{word!r} is not one of {_CHOICES}.")
    return _STATUSES[word.lower()]


@app.command("list")
def list_(
    status: Annotated[
        StatementStatus | None,
        typer.Option(parser=_status_named, metavar="STATE", help=f"One of {_CHOICES}."),
    ] = None,
    unknown: Annotated[
        bool, typer.Option("--unknown", help="Only those that billing may have charged.")
    ] = False,
    page: PageNumber = 1,
    page_size: PageSize = 50,
    as_json: AsJson = False,
) -> None:
    """List bills: those of unknown outcome first, then the newest."""
    skipped = (page - 1) * page_size

    def find(work: Work) -> tuple[list[AnyRow], int]:
        first, unknown_count = statements.page(work.db, status, True, skipped, page_size)
        if unknown:
            return list(first), unknown_count
        offset = max(0, skipped - unknown_count)
        rest, known_count = statements.page(work.db, status, False, offset, page_size)
        return [*first, *rest][:page_size], unknown_count + known_count

    def document(work: Work) -> StatementList:
        rows, total = find(work)
        pagination = Pagination(offset=skipped, limit=page_size, total=total)
        return StatementList(meta=ListMeta(pagination=pagination), data=statement_views(work, rows))

    if as_json:
        print(transact(document).model_dump_json())
        return
    rows, total = transact(find)
    if rows:
        table(
            ("Operation", "Customer", "Amount", "Created", "Status", "Outcome"),
            (
                (
                    row.operation_id,
                    row.owner_name or row.owner_id,
                    f"{row.amount:,f} {row.currency}{kind_note(row)}",
                    row.created_at,
                    bill_word(row),
                    _outcome(row),
                )
                for row in rows
            ),
        )
    page_footer("bill", len(rows), total, page, page_size)


def _outcome(row: AnyRow) -> str | None:
    if row.unanswered:
        return "unknown"
    says_why = row.bill_kind != BillKind.RENEWAL or row.status is StatementStatus.ERROR
    return row.failure_code if says_why else None
