"""`renewals operations`: find renewal operations, and act on them."""

from dataclasses import replace
from functools import partial
from typing import Annotated
from uuid import UUID

import typer

from domain.errors import Invalid
from domain.model.outcomes import Paid
from domain.model.states import OperationStatus
from domain.model.subscription import Cause
from persistence.lists import ledger, operations, statements
from persistence.lists.operations import OperationFilter
from persistence.reports import money
from tasks.commands import payments, requeue
from tasks.commands.requeue import RetryResult
from tasks.runtime.work import Work
from worker.cli import bulk_retry
from worker.cli.entitlement_actions import amount_of
from worker.cli.filters import Model, Plan, check_filters
from worker.cli.output import facts, page_footer, say, table
from worker.cli.questions import act_on_operation
from worker.cli.refunds import record_refund, show_refunds
from worker.cli.shared import (
    AsJson,
    DryRun,
    Id,
    PageNumber,
    PageSize,
    Yes,
    by_this_user,
    instant,
    optional_instant,
    storable,
    transact,
)
from worker.cli.undo import undo
from worker.views.changes import payment_note
from worker.views.operations import operation_detail, operation_page
from worker.views.status_words import kind_note, status_word

app = typer.Typer(
    name="operations",
    no_args_is_help=True,
    help="Find, retry and cancel operations. Each is one renewal, upgrade or pack.",
)

Code = Annotated[str | None, typer.Option(help="Only those with this failure code.")]
Search = Annotated[str | None, typer.Option(help="A customer, reference, number or failure.")]
Reference = Annotated[str | None, typer.Option(help="Such as a ticket or invoice number.")]


@app.command("list")
def list_(
    status: Annotated[OperationStatus | None, typer.Option(case_sensitive=False)] = None,
    failure_code: Code = None,
    plan: Plan = None,
    model: Model = None,
    search: Search = None,
    page: PageNumber = 1,
    page_size: PageSize = 50,
    as_json: AsJson = False,
) -> None:
    """List operations, latest due time first."""
    wanted = replace(_filter(failure_code, plan, model, search), status=status)
    if as_json:
        print(
            transact(lambda work: operation_page(work, wanted, page, page_size)).model_dump_json()
        )
        return
    skipped = (page - 1) * page_size
    rows, total = transact(lambda work: operations.page(work.db, wanted, skipped, page_size))
    if rows:
        table(
            ("Id", "Customer", "Plan", "Due", "Status", "Failure", "Next attempt"),
            (
                (
                    r.id,
                    r.owner_name or r.owner_id,
                    f"{r.plan_key}{kind_note(r)}",
                    r.due_at,
                    status_word(r),
                    r.failure_code,
                    r.next_attempt_at,
                )
                for r in rows
            ),
        )
    page_footer("operation", len(rows), total, page, page_size)


@app.command()
def show(operation_id: Id, as_json: AsJson = False) -> None:
    """Show an operation's attempts, bill and ledger entries."""
    if as_json:
        print(transact(lambda work: operation_detail(work, operation_id)).model_dump_json())
        return
    row, attempts, entries = transact(
        lambda work: (
            operations.get(work.db, operation_id),
            operations.attempts_of(work.db, operation_id),
            ledger.of_operation(work.db, operation_id),
        )
    )
    unknown = " (outcome unknown: billing may have charged it)" if row.unanswered else ""
    facts(
        {
            "Operation": f"{row.id} (an upgrade)" if row.upgrade else f"{row.id}{kind_note(row)}",
            "Subscription": f"#{row.entitlement_number} {row.entitlement_id}",
            "Customer": row.owner_name or row.owner_id,
            "Plan": f"{row.plan_key} (policy {row.policy_key}, version {row.policy_version})",
            "Reference": row.external_reference or row.entitlement_reference,
            "Due": row.due_at,
            "Status": status_word(row),
            "Failure": row.failure_code and f"{row.failure_code}: {row.failure_message}",
            "Next attempt": row.next_attempt_at,
            "Bill": row.statement_id and f"{row.statement_id}{unknown}",
            "Cancel reason": None
            if row.cancel_reason == row.failure_message
            else row.cancel_reason,
        }
    )
    if attempts:
        say()
        table(
            ("Attempt", "Finished", "Asked by", "Outcome", "Message"),
            (
                (
                    a.number,
                    a.finished_at,
                    a.requested_by,
                    a.failure_code or "completed",
                    a.failure_message,
                )
                for a in attempts
            ),
        )
    if row.statement_id:
        say()
        _show_charges(row.statement_id)
        show_refunds(row.statement_id)
    if entries:
        say()
        table(
            ("Ledger", "Occurred", "Limit", "Quantity", "Balance", "Reason"),
            (
                (
                    e.operation,
                    e.occurred_at,
                    e.limit_key,
                    e.quantity,
                    e.balance_after,
                    e.reason_code,
                )
                for e in entries
            ),
        )


@app.command()
def retry(
    ids: Annotated[list[UUID] | None, typer.Argument(metavar="[ID]...")] = None,
    failure_code: Code = None,
    plan: Plan = None,
    model: Model = None,
    search: Search = None,
    everything: Annotated[bool, typer.Option("--all", help="Every Failed operation.")] = False,
    starts_at: Annotated[
        str | None, typer.Option(help="Start the new period here. One ID only.")
    ] = None,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Draw the bill up again, at today's price and terms.")
    ] = False,
    include_expired: Annotated[
        bool,
        typer.Option("--include-expired", help="Let a filter match expired subscriptions too."),
    ] = False,
    reference: Reference = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Retry Failed operations, chosen by id or by filter. A worker then runs them."""
    wanted = _filter(failure_code, plan, model, search)
    if bool(ids) == (everything or wanted != OperationFilter()):
        raise Invalid("invalid", "Give either ids, or a filter such as --failure-code or --all.")
    cause = _cause(reference)

    if ids and len(ids) == 1 and not dry_run:
        start = instant(starts_at, "--starts-at") if starts_at else None

        def step(work: Work) -> None:
            requeue.retry(work, ids[0], cause, start, redraw=redraw)

        act_on_operation(ids[0], step, "Retry it?", yes)
        bulk_retry.show(requeue.tally([RetryResult(ids[0])]), dry_run=False, as_json=as_json)
    elif starts_at:
        raise Invalid("invalid", "--starts-at goes with one id, and without --dry-run.")
    else:
        tally = bulk_retry.retry(
            ids or transact(lambda work: operations.failed_ids(work.db, wanted)),
            cause,
            redraw=redraw,
            include_expired=include_expired or bool(ids),
            dry_run=dry_run,
            yes=yes,
        )
        bulk_retry.show(tally, dry_run=dry_run, as_json=as_json)


@app.command()
def cancel(
    operation_id: Id,
    reason: Annotated[str | None, typer.Option(help="Kept with the operation.")] = None,
    reference: Reference = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Cancel a renewal, an upgrade or a pack.

    If you cancel a renewal, the subscription ends with its paid period.
    If you cancel an upgrade or a pack, the subscription goes on as it was.
    """
    cause = replace(_cause(reference), reason_text=storable(reason, "--reason", 4000))

    step = partial(requeue.cancel, operation_id=operation_id, cause=cause)
    act_on_operation(operation_id, step, "Cancel it?", yes)
    show(operation_id, as_json)


@app.command()
def resolve(
    operation_id: Id,
    paid: Annotated[bool, typer.Option("--paid/--not-paid", help="What billing's records say.")],
    reference: Reference = None,
    as_json: AsJson = False,
) -> None:
    """Record whether a bill of unknown outcome was paid.

    Look the bill up in your billing system first: a wrong --not-paid can charge the customer twice.
    """
    cause = _cause(reference)
    answer = Paid(cause.external_reference) if paid else None
    transact(lambda work: requeue.resolve(work, operation_id, answer, cause))
    show(operation_id, as_json)


@app.command("record-payment")
def record_payment(
    operation_id: Id,
    reference: Annotated[
        str, typer.Option(help="The payment's id. A repeated id is recorded only once.")
    ],
    at: Annotated[str | None, typer.Option(help="When the money came. Default: now.")] = None,
    amount: Annotated[
        str | None, typer.Option(help="What came, in the bill's currency. Too little is refused.")
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Record that a renewal was paid elsewhere.

    Use this for a bank transfer, for example. The customer is then not charged for that renewal.
    """
    if not (reference := reference.strip()):
        raise Invalid("invalid", "--reference is blank.")
    cause = _cause(reference)

    def note(work: Work, _: None) -> str:
        return payment_note(money.bills_of(work.db, [operation_id])[operation_id])

    step = partial(
        payments.record_payment,
        operation_id=operation_id,
        cause=cause,
        paid_at=optional_instant(at, "--at"),
        amount=amount_of(amount, "--amount"),
    )
    act_on_operation(operation_id, step, "Record it?", yes, note)
    show(operation_id, as_json)


app.command("record-refund")(record_refund)
app.command("undo")(undo)


def _filter(
    code: str | None, plan: str | None, model: str | None, search: str | None
) -> OperationFilter:
    check_filters(plan, model, {"--failure-code": code, "--search": search})
    return OperationFilter(failure_code=code, plan_id=plan, model_id=model, search=search)


def _cause(reference: str | None) -> Cause:
    return replace(by_this_user(), external_reference=storable(reference, "--reference"))


def _show_charges(statement_id: UUID) -> None:
    charges = transact(lambda work: statements.charges_of(work.db, [statement_id]))[statement_id]
    table(
        ("Key", "Plan", "Amount", "From", "Until", "Answer", "Answered"),
        (
            (
                charge.idempotency_key,
                charge.plan_key,
                f"{charge.amount:f} {charge.currency}",
                charge.starts_at,
                charge.ends_at,
                ": ".join(filter(None, (charge.state, charge.failure_code))),
                charge.answered_at,
            )
            for charge in charges
        ),
    )
