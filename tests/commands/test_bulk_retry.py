import typer

from tests.support.failures import billed_next, one_left_and_one_in_grace
from tests.support.world import CATALOG
from worker.cli import bulk_retry


def test_a_price_that_changes_during_the_question_is_not_billed(cli, world, monkeypatch):
    one_left_and_one_in_grace(world)
    monkeypatch.setattr(bulk_retry, "may_ask", lambda yes: True)
    monkeypatch.setattr(typer, "confirm", lambda *_, **__: world.apply(CATALOG))
    done = cli("operations", "retry", "--all", "--include-expired")
    assert "Would bill 64.00 EUR" in done.err and "changed since the preview" in done.out
    assert (done.code, billed_next(world)) == (1, ["29.00"])
