"""The page behind "Update payment method". Like yours, it saves a method and asks for a retry.

That leaves out an expired customer, who first agrees to the price on their own page.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

import httpx
from jinja2 import Template

from worker.demo.server import QuietHandler, on_loopback

_ROUTES = "/api/workspace/entitlement-operations"


def serving(
    api_url: str, token: Callable[[], str], new_cards: set[str]
) -> AbstractContextManager[str]:
    """Adds to `new_cards` the id of each owner who saves one."""
    source = files("worker.demo").joinpath("payment_page.html").read_text(encoding="utf-8")
    page = Template(source, autoescape=True)

    def call(method: str, path: str, **options: Any) -> Any:
        url, headers = api_url + _ROUTES + path, {"Authorization": f"Bearer {token()}"}
        response = httpx.request(method, url, headers=headers, trust_env=False, **options)
        return response.raise_for_status().json()["Data"]

    def declined() -> dict[str, dict[str, Any]]:
        """A subscription of each owner."""
        return {
            row["Owner"]["EntityInstanceId"]: row
            for status in ("PastDue", "Expired")
            for row in call("GET", "/entitlements", params={"Status": status})["Items"]
        }

    def declined_owners() -> dict[str, str]:
        return {owner_id: row["Owner"]["DisplayName"] for owner_id, row in declined().items()}

    def save_card(owner_id: str) -> dict[str, Any]:
        row = declined().get(owner_id)
        if row is None:
            return {}
        new_cards.add(owner_id)
        call("POST", "/renewal-operations/retry", json={"Filter": {"OwnerId": owner_id}})
        link = call("POST", f"/entitlements/{row['Id']}/link")
        return {"saved_for": row["Owner"]["DisplayName"], "own_page": link["Url"]}

    class Handler(QuietHandler):
        def do_GET(self) -> None:
            self.show(lambda: {"declined": declined_owners()})

        def do_POST(self) -> None:
            form = dict(parse_qsl(self.read_body().decode(errors="replace")))
            self.show(lambda: save_card(form.get("OwnerId", "")))

        def show(self, step: Callable[[], dict[str, Any]]) -> None:
            try:
                self.answer(200, "text/html; charset=utf-8", page.render(step(), api_url=api_url))
            except httpx.HTTPError as error:
                self.answer(502, "text/plain; charset=utf-8", f"The API failed: {error}")

    return on_loopback(Handler, "/payment-method")
