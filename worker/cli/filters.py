"""The filters that several lists share."""

from collections.abc import Collection
from typing import Annotated

import typer

from domain.errors import Invalid
from persistence import catalog
from worker.cli.output import warn
from worker.cli.shared import storable, transact

Plan = Annotated[str | None, typer.Option(help="Only those on the plan with this key.")]
Model = Annotated[str | None, typer.Option(help="Only those in the model with this key.")]


def check_filters(plan: str | None, model: str | None, others: dict[str, str | None]) -> None:
    """A key that is not in the catalog matches nothing, so it gets a warning and no refusal."""
    for flag, text in {"--plan": plan, "--model": model, **others}.items():
        if text is not None and not text.strip():
            raise Invalid("invalid", "A filter is blank. Give it a value or leave it out.")
        storable(text, flag)
    if plan:
        _warn_if_unknown("plan", plan, transact(lambda work: catalog.plan_names(work.db)))
    if model:
        _warn_if_unknown("model", model, transact(lambda work: catalog.model_names(work.db)))


def _warn_if_unknown(noun: str, key: str, known: Collection[str]) -> None:
    if key not in known:
        warn(f"No {noun} {key!r}. The {noun}s are: {', '.join(sorted(known)) or 'none yet'}.")
