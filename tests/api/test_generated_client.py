import importlib
import json
import subprocess
import sys
from pathlib import Path

from tests.support.web import serving_web


def test_a_client_is_generated_with_no_warning_and_works(api, world, monkeypatch):
    Path("openapi.json").write_text(json.dumps(api.app.openapi()))
    Path("config.json").write_text('{"post_hooks": []}')  # They only format the code.
    run = subprocess.run(
        [
            *(Path(sys.executable).with_name("openapi-python-client"), "generate"),
            *("--path", "openapi.json", "--config", "config.json", "--meta", "none"),
            *("--output-path", "generated", "--fail-on-warning"),
        ],
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, ""), run.stdout + run.stderr
    assert [p.name for p in Path("generated/models").iterdir() if "VALUE_0" in p.read_text()] == []

    monkeypatch.syspath_prepend(Path.cwd())
    package, models = map(importlib.import_module, ("generated", "generated.models"))
    grant, listing, get, consume = (
        importlib.import_module(f"generated.api.entitlements.{name}").sync
        for name in ("grant", "list_entitlements", "get_entitlement", "consume")
    )
    token = api.headers["Authorization"].removeprefix("Bearer ")
    with serving_web(world) as url, package.AuthenticatedClient(url, token) as client:
        owner = models.EntityInput(entity_instance_id="user-1")
        granted = grant(client=client, body=models.GrantInput(plan_id="pro", owner=owner)).data
        assert granted.effective_state is models.EffectiveState.ACTIVE

        (row,) = listing(client=client, status=models.EntitlementStatus.ACTIVE).data.items
        assert (row.id, row.effective_state) == (granted.id, granted.effective_state)
        assert listing(client=client, status=models.EntitlementStatus.PAST_DUE).data.items == []

        use = models.QuantityChange(limit_key="exports", quantity=1)
        entry = consume(str(granted.id), client=client, body=use).data
        assert (entry.operation, entry.balance_after) == (models.LedgerOperation.CONSUME, 99)

        assert get("nobody", client=client).errors[0].type_ is models.ErrorType.NOT_FOUND
        with package.AuthenticatedClient(url, "wrong") as stranger:
            problem = listing(client=stranger)
        assert (type(problem), problem.status) == (models.Problem, 401)
