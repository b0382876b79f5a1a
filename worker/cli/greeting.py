"""What `renewals up` prints once all is ready: where to look, and what to try."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from worker.config import DATA_DIR, DEMO_DATA_DIR
from worker.demo.customers import NEEDS_A_NEW_CARD
from worker.stack.folder import DataFolder

_DEMO_STEPS = (
    "operations list --status failed",
    "operations retry --failure-code card_expired --yes",
)
_DEMO_STORY = (
    f"Try, as a customer: {NEEDS_A_NEW_CARD} has lost their card. Open the console's Inbox,",
    'follow the link in their mail, and choose "Update payment method".',
    "",
)
_FIRST_STEPS = ("init", "catalog apply catalog.toml", "import entitlements.csv")


def greeting(folder: DataFolder, env: dict[str, str], billing: str, *, demo: bool) -> str:
    api, password = env["RENEWALS_API_URL"], env["RENEWALS_FLOWER_PASSWORD"]
    steps = (*(_DEMO_STEPS if demo else _FIRST_STEPS), "status")
    return "\n".join(
        [
            "renewal-worker is up. Ctrl-C stops it.",
            "",
            f"  Console  {api}/?access_token={env['RENEWALS_API_TOKEN']}",
            f"  API      {api}/docs",
            f"  Flower   {env['RENEWALS_FLOWER_URL']}  (user admin, password {password})",
            f"  Billing  {'made up, for the demo' if demo else billing}",
            f"  Data     {folder.path}  (URLs and token in env, full log in private/log)",
            "",
            *(_DEMO_STORY if demo else ()),
            "Try, in another terminal:",
            *(f"  {_command(folder)} {step}" for step in steps),
            "",
        ]
    )


def _command(folder: DataFolder) -> str:
    """How to call `renewals` so that it finds this stack."""
    ours = Path(sys.executable).with_name("renewals")
    on_path = shutil.which("renewals")  # `uv tool install` puts a link there.
    is_ours = on_path is not None and Path(on_path).resolve() == ours.resolve()
    command = "renewals" if is_ours else shlex.quote(os.path.relpath(ours))
    found_first = DATA_DIR if (DATA_DIR / "env").exists() else DEMO_DATA_DIR
    if folder.path == found_first.absolute():
        return command
    return f"RENEWALS_DATA_DIR={shlex.quote(str(folder.path))} {command}"
