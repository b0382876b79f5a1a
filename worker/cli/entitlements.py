"""`renewals entitlements`: the commands that find subscriptions, and the list of the others."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated

import typer

from domain.model.states import EffectiveState, EntitlementStatus
from domain.model.subscription import Subscription
from domain.renewal import timeline
from domain.reports.forecast import next_renewal
from persistence.lists import entitlements as stored
from persistence.lists.entitlements import EntitlementFilter
from tasks.operating import links
from worker.cli import balances, lifecycle
from worker.cli.buy import buy
from worker.cli.change import change
from worker.cli.checkout import checkout
from worker.cli.details import update
from worker.cli.entitlement_actions import Name, find
from worker.cli.entitlement_report import bill_of, show_entitlement
from worker.cli.erase import erase
from worker.cli.filters import Model, Plan, check_filters
from worker.cli.grant import grant
from worker.cli.output import page_footer, table
from worker.cli.shared import AsJson, PageNumber, PageSize, transact
from worker.cli.upgrade import upgrade
from worker.views.entitlements import entitlement_page
from worker.views.outlook import STANDINGS, standing

app = typer.Typer(
    name="entitlements",
    no_args_is_help=True,
    help="Find customers' subscriptions, and act on them.",
)

# PastDue is the API's word for InGrace.
_STATES = {word.lower(): word for word in STANDINGS} | {"pastdue": EffectiveState.IN_GRACE}
# These come from one stored status each, which spares reading the rest.
_STORED_AS: dict[str, EntitlementStatus] = {
    EffectiveState.IN_GRACE: EntitlementStatus.PAST_DUE,
    EffectiveState.SUSPENDED: EntitlementStatus.SUSPENDED,
    EffectiveState.REVOKED: EntitlementStatus.REVOKED,
}


@app.command("list")
def list_(
    search: Annotated[
        str | None, typer.Option(help="A customer's name, id or email, an invoice or a number.")
    ] = None,
    status: Annotated[
        str | None, typer.Option(metavar="STATE", help=f"One of {', '.join(STANDINGS)}.")
    ] = None,
    plan: Plan = None,
    model: Model = None,
    page: PageNumber = 1,
    page_size: PageSize = 50,
    as_json: AsJson = False,
) -> None:
    """List subscriptions, in the order of their numbers."""
    check_filters(plan, model, {"--search": search})
    wanted = EntitlementFilter(model_id=model, plan_id=plan, search=search)
    if status is not None:
        wanted = _in_state(wanted, status, transact(lambda work: work.now))
    if as_json:
        print(transact(lambda w: entitlement_page(w, wanted, page, page_size)).model_dump_json())
        return
    skipped = (page - 1) * page_size
    (found, total), now = transact(lambda w: (stored.page(w.db, wanted, skipped, page_size), w.now))
    if found:
        header = ("No.", "Customer", "Plan", "State", "Renews", "Amount", "Reference")
        table(header, (_row(each, now) for each in found))
    page_footer("subscription", len(found), total, page, page_size)


@app.command()
def show(name: Name, as_json: AsJson = False) -> None:
    """Show a subscription's next step, terms and balances."""
    show_entitlement(find(name), as_json)


@app.command()
def link(name: Name, as_json: AsJson = False) -> None:
    """Print a link to the customer's own page. The link lasts 60 days."""
    entitlement_id = find(name)
    url = transact(lambda work: links.required_url(work, entitlement_id))
    print(json.dumps({"Url": url}) if as_json else url)


for command in (
    *(grant, checkout, change, upgrade, buy, update),
    *(lifecycle.cancel, lifecycle.uncancel, lifecycle.pause, lifecycle.suspend, lifecycle.resume),
    *(lifecycle.renew, lifecycle.extend, lifecycle.revoke, erase),
    *(balances.consume, balances.reverse),
):
    app.command()(command)
app.command(context_settings={"ignore_unknown_options": True})(balances.adjust)  # Or -5 is a flag.


def _in_state(wanted: EntitlementFilter, word: str, now: datetime) -> EntitlementFilter:
    state = _STATES.get(word.lower())
    if state is None:
        message = f"--status: {word!r} is not one of {', '.join(STANDINGS)}."
        raise typer.BadParameter(message)

    def passes(subscription: Subscription) -> bool:
        timeline.advance(subscription, now)
        return standing(subscription, now) == state

    return replace(wanted, status=_STORED_AS.get(state), passes=passes)


def _row(subscription: Subscription, now: datetime) -> tuple[object, ...]:
    timeline.advance(subscription, now)
    entitlement, expected = subscription.entitlement, next_renewal(subscription, now)
    return (
        entitlement.number,
        entitlement.owner_name or entitlement.owner_id,
        entitlement.plan_key,
        standing(subscription, now),
        expected and expected.at.astimezone(UTC).date(),
        bill_of(expected),
        entitlement.external_reference,
    )
