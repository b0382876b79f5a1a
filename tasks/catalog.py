"""Apply a catalog. It adds and changes; what the file leaves out stays as it is."""

from contextlib import suppress
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from domain.catalog import Catalog, Plan, Policy
from domain.errors import Invalid
from persistence import catalog as stored
from tasks.work import Work

Section = TypeVar("Section", bound=BaseModel)


def apply_catalog(work: Work, catalog: Catalog) -> list[str]:
    """Returns a line for each change."""
    db, changes = work.db, []
    stored.lock_catalog(db)
    policies, names, offers = stored.newest_policies(db), stored.model_names(db), stored.offers(db)
    _check_references(catalog, {*policies, *catalog.policies}, {*names, *catalog.models})

    policy_ids = {key: row.id for key, row in policies.items()}
    for key, policy in catalog.policies.items():
        newest = policies.get(key)
        if newest is None or _readable(Policy, newest.document) != policy:
            version = newest.version + 1 if newest else 1
            policy_ids[key] = stored.add_policy_version(db, key, version, policy)
            changes.append(f"policy {key}: version {version}")
    for key, model in catalog.models.items():
        if names.get(key) != model.name:
            stored.put_model(db, key, model)
            changes.append(f"model {key}: {'changed' if key in names else 'added'}")
    for key, plan in catalog.plans.items():
        if key not in offers or _readable(Plan, offers[key].plan_document) != plan:
            stored.put_plan(db, key, plan, policy_ids[plan.policy])
            changes.append(f"plan {key}: {'changed' if key in offers else 'added'}")
    return changes


def _readable(kind: type[Section], document: str) -> Section | None:
    """A corrupt document counts as different, so that applying the catalog repairs it."""
    with suppress(ValidationError):
        return kind.model_validate_json(document)
    return None


def _check_references(catalog: Catalog, policies: set[str], models: set[str]) -> None:
    problems = [
        f"plans.{key}.{field}: there is no {field} {wanted!r}; add [{section}.{wanted}]"
        + (f" or use one of: {', '.join(sorted(known))}" if known else "")
        for key, plan in catalog.plans.items()
        for field, section, wanted, known in (
            ("policy", "policies", plan.policy, policies),
            ("model", "models", plan.model, models),
        )
        if wanted not in known
    ]
    if problems:
        raise Invalid("invalid_catalog", "\n".join(problems))
