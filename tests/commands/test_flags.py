import ast
import re
from pathlib import Path

import pytest

from domain import commands
from worker.cli.flags import in_flags


@pytest.mark.parametrize(
    ("command", "refusal"),
    [
        ("pause 1 --until 2020-01-01", "--until must lie in the future."),
        ("extend 1 --until 2026-01-21", "--until must lie after both now and the paid time"),
        ("adjust 1 exports 5 --lasting --expires 2027-01-01", "Give --lasting or --expires, not"),
        ("update 1 --email nobody", "--email must be one address"),
        ("grant c --plan pro --reference sub-1", "with this --reference exists already"),
        ("grant c --plan pro --bill-now --trial-ends-at 2027-01-01", "Leave out --bill-now"),
        ("change 1 --plan PlanId", "No plan 'PlanId'."),
    ],
)
def test_a_refusal_names_the_flag(cli, world, command, refusal):
    world.at("2026-01-20")
    world.grant(external_reference="sub-1")
    ran = cli("entitlements", *command.split())
    assert ran.code == 1 and refusal in ran.err


def test_no_sentence_of_a_rule_keeps_a_field_name():
    rules = set(Path(commands.__file__).parent.glob("*.py"))
    sentences = [
        node.value
        for file in rules
        if file.name != "import_row.py"  # It names a file's columns.
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if " " in node.value and "`" not in node.value
    ]
    assert any("UntilUtc" in each for each in sentences)
    field = re.compile(r"\b(?:[A-Z][a-z]+){2,}\b")
    assert [each for each in map(in_flags, sentences) if field.search(each)] == []
