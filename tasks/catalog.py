"""Apply a catalog. Each table in it replaces the stored one; the other tables stay as they are."""

from domain.catalog import Catalog
from domain.catalog_changes import Change, Reach, changes
from domain.errors import Conflict
from persistence import catalog as stored
from tasks.work import Work

Report = list[tuple[Change, Reach]]


def apply_catalog(work: Work, catalog: Catalog) -> list[str]:
    """Returns a line for each change."""
    found = _locked_changes(work, catalog)
    _store(work, catalog, found)
    return [change.headline for change in found]


def preview_catalog(work: Work, catalog: Catalog) -> Report:
    return [
        (change, stored.reach(work.db, change.plan_keys, work.now))
        for change in _locked_changes(work, catalog)
    ]


def apply_and_report(work: Work, catalog: Catalog) -> Report:
    report = preview_catalog(work, catalog)
    _store(work, catalog, [change for change, _ in report])
    return report


def apply_as_previewed(work: Work, catalog: Catalog, preview: Report) -> None:
    """No lock is held while a person reads a preview, so look again. Customers may come and go."""
    found = _locked_changes(work, catalog)
    if found != [change for change, _ in preview]:
        message = "The stored catalog has changed meanwhile, so nothing was applied. Run it again."
        raise Conflict("catalog_changed", message)
    _store(work, catalog, found)


def _locked_changes(work: Work, catalog: Catalog) -> list[Change]:
    stored.lock_catalog(work.db)
    return changes(stored.read(work.db), catalog)


def _store(work: Work, catalog: Catalog, found: list[Change]) -> None:
    db = work.db
    policy_ids = {key: row.id for key, row in stored.newest_policies(db).items()}
    for change in found:
        key = change.key
        match change.section:
            case "policy":
                assert change.version is not None
                policy = catalog.policies[key]
                policy_ids[key] = stored.add_policy_version(db, key, change.version, policy)
            case "model":
                stored.put_model(db, key, catalog.models[key])
            case "plan":
                plan = catalog.plans[key]
                stored.put_plan(db, key, plan, policy_ids[plan.policy])
