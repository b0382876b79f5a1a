import re
import subprocess
import sys
from importlib.metadata import distribution, distributions

import httpx
import pytest
from packaging.requirements import Requirement

from tests.stack.conftest import up
from tests.support.processes import ROOT

pytestmark = [pytest.mark.servers, pytest.mark.xdist_group("wheel")]


def lend_dependencies(package, folder, extras=()):
    """Only what is declared, so that a missing dependency shows. It saves downloading them."""
    for need in map(Requirement, package.requires or []):
        if not need.marker or any(need.marker.evaluate({"extra": each}) for each in ("", *extras)):
            installed = distribution(need.name)
            new = {file.parts[0] for file in installed.files} - {
                "..",
                *(each.name for each in folder.iterdir()),
            }
            for name in new:
                (folder / name).symlink_to(installed.locate_file(name))
            if new or need.extras:
                lend_dependencies(installed, folder, need.extras)


@pytest.fixture(scope="module")
def _no_python_path():
    """It could lead to the source, in place of the wheel."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        yield


@pytest.fixture(scope="module")
def installed(tmp_path_factory, _no_python_path):
    """The `renewals` command of a wheel, in a new virtual environment."""
    tmp_path = tmp_path_factory.mktemp("wheel")
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "new"], check=True)
    python = tmp_path / "new/bin/python"
    install = ["--python", python, "install", "--quiet", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install, "--ignore-installed"], check=True)
    (packages,) = tmp_path.glob("new/lib/*/site-packages")
    lend_dependencies(next(distributions(path=[str(packages)])), packages)
    found = subprocess.check_output(
        [python, "-c", "import worker; print(worker.__file__)"], text=True, cwd=tmp_path
    )
    assert found.startswith(str(packages))
    return python.with_name("renewals")


def test_the_quick_start_works_from_the_wheel(installed, tmp_path):
    page = (ROOT / "docs/quick-start.md").read_text(encoding="utf-8")
    steps = page.partition("## See a renewal declined")[0]
    commands = re.findall(r"^renewals (?!up )(.+)$", steps, re.MULTILINE)
    with up("--sandbox", folder=tmp_path / ".renewals", command=installed) as stack:
        assert stack.output.index("Starting PostgreSQL") < stack.output.index("is up")
        said = "".join(
            subprocess.check_output([installed, *each.split()], text=True) for each in commands
        )
    assert "Imported 3 subscriptions" in said and "as Pro, 29.00 EUR." in said


def test_the_wheel_has_the_german(installed):
    assert list(installed.parents[1].glob("lib/*/site-packages/tasks/language/translations/de.po"))


def test_the_wheel_runs_the_demo_with_its_migrations_and_pages(installed, tmp_path):
    with up("--demo", folder=tmp_path / "data", command=installed) as stack:
        stack.says("completed: paid until")
        link = next(word for word in stack.output.split() if "access_token=" in word)
        with httpx.Client(base_url=stack.env["RENEWALS_API_URL"], trust_env=False) as browser:
            assert "Last scan" in browser.get(link, follow_redirects=True).text
            assert browser.get("/static/console.css").is_success
