"""Owners with two subscriptions in an exclusive model: the import, the catalog and health."""

from pathlib import Path

import pytest

from domain import commands
from domain.commands.suspend import put_on_hold
from tasks.importing import import_file
from tasks.reports.health import Alert, check_health

EXCLUSIVE = '[models.cloud]\nname = "Cloud storage"\nexclusive = true\n'


@pytest.mark.parametrize("flags", [(), ("--dry-run",)])
def test_an_import_names_both_subscriptions(world, cli, monkeypatch, flags):
    monkeypatch.setattr(import_file, "_CHUNK", 2)
    world.at("2026-01-20")
    world.apply(EXCLUSIVE)
    stored = world.grant(owner="ann")
    world.grant("trial", starts="2026-01-10", owner="cy")
    world.at("2026-01-25")  # It has run out, which no scan has seen.
    rows = [("a", "ann"), ("b1", "bob"), ("c", "cy"), ("b2", "bob")]
    lines = [f"{reference},free,{owner},2026-01-05\n" for reference, owner in rows]
    Path("file").write_text("ExternalReference,Plan,Owner,StartsAt\n" + "".join(lines))
    result = cli("import", "file", *flags)
    said = " ".join((result.out + result.err).split())
    second = "would be a second live subscription of"
    beside = "in the exclusive model 'cloud', beside"
    assert f"'a' {second} 'ann' {beside} the stored '{stored}'" in said
    assert f"'b2' {second} 'bob' {beside} 'b1' on line 3" in said
    assert said.count(second) == len(world.sql("SELECT id FROM entitlements")) == 2


def test_those_who_have_two_are_counted_by_the_catalog_and_listed_by_health(world, cli):
    def listed():
        problems = check_health(world.services).problems
        return [each.message for each in problems if each.alert is Alert.TWO_SUBSCRIPTIONS]

    world.at("2026-01-20")
    pro, free = world.grant(owner="ann"), world.grant("free", owner="ann")
    world.change(world.grant(owner="bob"), commands.revoke)
    world.grant(owner="bob")
    ended = world.grant("trial", owner="bob")
    world.change(ended, put_on_hold)  # As a chargeback does.
    assert listed() == []

    Path("catalog").write_text(EXCLUSIVE)
    assert "subscription, and keep them: 1." in cli("catalog", "apply", "catalog").out
    (message,) = listed()
    assert message.endswith(f"model: {pro} with {free}.")
    world.change(free, commands.revoke)
    assert listed() == []
