"""A small service that sells reports. `create_app` holds all of its billing code."""

import secrets
from collections import defaultdict

from flask import Flask, abort, redirect, render_template_string, request, session, url_for
from flask.typing import ResponseReturnValue as Answer

from renewals_client import (
    BadSignature,
    Declined,
    InsufficientBalance,
    Renewals,
    RenewalsError,
    StillPending,
    Unavailable,
)

STATUSES = {
    BadSignature: 401,
    Declined: 402,
    InsufficientBalance: 402,
    StillPending: 202,
    Unavailable: 503,
}


def create_app() -> Flask:
    renewals = Renewals.from_env()
    app, notices = create_site()

    @app.get("/")
    def home() -> Answer:
        plan = renewals.access(user()).plan if "user" in session else None
        return render_template_string(HOME, plan=plan)

    @app.post("/sign-up")
    def sign_up() -> Answer:
        sign_in(request.form["name"])
        if not renewals.subscriptions(user()):  # The key covers a double click.
            email = request.form.get("email") or None
            renewals.subscribe(user(), "free", email=email, idempotency_key=f"sign-up-{user()}")
        return redirect(url_for("home"), 303)

    @app.post("/checkout")
    def checkout() -> Answer:
        days = 14 if "trial" in request.form else None  # The worker refuses a second trial.
        back = url_for("home", _external=True)
        return redirect(renewals.checkout(user(), "pro", trial_days=days, return_url=back), 303)

    @app.get("/reports")
    def reports() -> Answer:
        if not renewals.allowed(user()):
            return {"error": "no_access"}, 402
        return {"reports": ["Sales", "Stock"]}

    @app.post("/export")
    def export() -> Answer:
        return {"exports_left": renewals.consume(user(), "exports").balance}

    @app.post("/switch/<any(free, pro, team):plan>")
    def switch(plan: str) -> Answer:
        return {"from": "now" if renewals.switch(user(), plan).upgraded else "the next renewal"}

    @app.post("/cancel")
    def cancel() -> Answer:
        return {"access_until": renewals.cancel(user()).ends_at.isoformat()}

    @app.post("/events")
    def receive_event() -> Answer:
        event = renewals.verify_event(request.get_data(), request.headers)
        if event.type == "entitlement.fell_back":  # It can come twice, so it is kept by its id.
            notices[event.owner][event.id] = "You are on Free again."
        return "", 204

    @app.errorhandler(RenewalsError)
    def explain(error: RenewalsError) -> Answer:
        app.logger.warning("%r", error)  # The message is for you, and the code for your pages.
        return {"error": error.code}, STATUSES.get(type(error), 409)

    return app


# The rest stands in for your own accounts and database. It asks for no password: replace it.

HOME = """<!doctype html><html lang="en"><title>Reports</title>
{% if plan %}
<h1>Your plan: {{ plan }}</h1>
<form method="post" action="/checkout">
  {% if plan == "free" %}
  <button name="trial">Try Pro for 14 days</button> <button>Buy Pro</button>
  {% else %}
  <button formaction="/switch/pro">Switch to Pro</button>
  <button formaction="/switch/team">Switch to Team</button>
  <button formaction="/cancel">Cancel</button>
  {% endif %}
</form>
{% else %}
<h1>Reports</h1>
<form method="post" action="/sign-up">
  <label>Name <input name="name"></label> <label>Email <input name="email"></label>
  <button>Sign up</button>
</form>
{% endif %}"""


def create_site() -> tuple[Flask, dict[str, dict[str, str]]]:
    app = Flask(__name__)
    app.config.update(SECRET_KEY=secrets.token_hex(), SESSION_COOKIE_SAMESITE="Lax")
    notices: dict[str, dict[str, str]] = defaultdict(dict)

    @app.get("/notices")
    def list_notices() -> Answer:
        return list(notices[user()].values())

    return app, notices


def sign_in(name: str) -> None:
    if not (name.isascii() and name.isalnum() and len(name) <= 40):
        abort(400, "A name is 1 to 40 letters or digits.")
    session["user"] = name


def user() -> str:
    return str(session.get("user") or abort(401))
