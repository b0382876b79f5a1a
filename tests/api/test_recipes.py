import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.support.processes import ROOT
from tests.support.waiting import wait_for
from tests.support.web import serving_web

PAGE = (ROOT / "docs/recipes.md").read_text()


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.S)


def part_of(answer, shown):
    """The page leaves fields out, at any depth."""
    if isinstance(answer, dict) and isinstance(shown, dict):
        return {name: part_of(answer[name], shown[name]) for name in shown}
    return answer


def test_each_recipe_answers_as_the_page_says(world):
    world.apply((ROOT / "examples/catalog.toml").read_text())
    world.at("2027-02-10")
    with serving_web(world) as url, ThreadPoolExecutor() as pool:
        token = world.do(create_token, "app", Role.OPERATOR)[1]
        env = {"PATH": os.environ["PATH"], "RENEWALS_API_URL": url, "RENEWALS_API_TOKEN": token}
        script = ["bash", "-ec", "".join(blocks("bash"))]
        reader = pool.submit(subprocess.check_output, script, env=env, text=True, timeout=60)
        wait_for(lambda: (world.run(), reader.done())[1], "the recipes", timeout=70)
    said = reader.result()
    assert [bill["Amount"] for bill in world.billing.charges.values()] == ["43.50"]
    warnings = []
    for line, shown in zip(said.splitlines(), map(json.loads, blocks("json")), strict=True):
        answer = json.loads(line)
        assert part_of(answer["Data"], shown) == shown
        warnings += [each["Code"] for each in answer["Warnings"]]
    assert warnings == re.findall(r"the warning `(\w+)`", PAGE)
