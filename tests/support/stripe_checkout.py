"""The fake Stripe, with Checkout Sessions in setup mode and the page that a customer fills in."""

import html
import time
from contextlib import suppress
from urllib.parse import parse_qsl

from tests.support.stripe import FAILING_TOKEN, GOOD_TOKEN, KEY, SECURE_TOKEN, Request, error
from tests.support.stripe_events import EventfulStripe

_FORM = f"""<!doctype html><html lang="en"><title>Checkout</title><h1>A fake of Stripe</h1>
<form method="post">
<p><label><input type="radio" name="card" value="{GOOD_TOKEN}" checked> A good card</label>
<p><label><input type="radio" name="card" value="{FAILING_TOKEN}"> A card that is declined</label>
<p><label><input type="radio" name="card" value="{SECURE_TOKEN}"> A card that needs 3-D Secure
(it pays once you come back and choose it again)</label>
<p><label><input type="radio" name="card" value="ideal"> iDEAL</label>
<p><label><input type="radio" name="card" value="bancontact"> Bancontact</label>
<p><button>Save card</button></form> <a href="%s">Back</a>"""


class HostedRequest(Request):
    def do_POST(self):
        if not self.path.startswith("/v1/"):
            return self.serve_the_page()
        return super().do_POST()

    do_GET = do_POST

    def serve_the_page(self):
        session, body = self.server.sessions.get(self.path.removeprefix("/pay/")), b""
        self.server.referrers.append(self.headers["Referer"])
        if session is None:
            self.send_response(404)
        elif self.command == "GET":
            self.send_response(200)
            body = (_FORM % html.escape(session["cancel_url"])).encode()
        else:
            form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            chosen = dict(parse_qsl(form)).get("card", GOOD_TOKEN)
            if session["status"] == "open":
                kind = "card" if chosen.startswith("tok_") else chosen
                self.server.fill_in(session, card=chosen, kind=kind)
            self.send_response(303)
            self.send_header("Location", session["success_url"])
        self.send_header("Content-Type", "text/html")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class HostingStripe(EventfulStripe):
    routes = EventfulStripe.routes | {
        "add_session": "POST checkout/sessions",
        "list_sessions": "GET checkout/sessions",
        "expire": "POST checkout/sessions/([^/]+)/expire",
        "session": "GET checkout/sessions/([^/]+)",
    }

    def __init__(self):
        super().__init__()
        self.RequestHandlerClass = HostedRequest
        self.sessions, self.referrers = {}, []
        self.manages_payments = True  # As some new accounts do, unless a session says otherwise.

    def fill_in(self, session, status="succeeded", card=GOOD_TOKEN, kind="card"):
        """Returns the new method's id. A `kind` such as "ideal" makes a SEPA method."""
        with self.lock:
            tried = [each["payment_method"] for each in self._by_customer[session["customer"]]]
            if card == SECURE_TOKEN and any(each.endswith(SECURE_TOKEN) for each in tried):
                card = GOOD_TOKEN  # The bank asked, and the customer has come back to answer.
            _, method = self.add_method({"card[token]": card})
            intent = {"id": f"seti_{next(self._ids)}", "status": status}
            intent |= {"customer": session["customer"], "payment_method": method["id"]}
            if kind != "card":
                debit = {"type": "sepa_debit", "sepa_debit": {"last4": "3000"}}
                self.method_details[method["id"]] = debit
                details = {"type": kind, kind: {"generated_sepa_debit": method["id"]}}
                intent["latest_attempt"] = {"payment_method_details": details}
                intent["payment_method"] = f"pm_{next(self._ids)}_{kind}"
                self.method_details[intent["payment_method"]] = {"type": kind}
            session.update(status="complete", setup_intent=intent | {"created": int(time.time())})
            if status == "succeeded":
                self.confirm_setup(session["setup_intent"])
        return method["id"]

    def confirm_setup(self, intent):
        intent["status"] = "succeeded"
        method = intent["payment_method"]
        if details := intent.get("latest_attempt", {}).get("payment_method_details"):
            method = details[details["type"]]["generated_sepa_debit"]
        self.attach(intent, method)
        self.saved_by[intent["payment_method"]].append(intent)
        self.happened("setup_intent.succeeded", intent)

    def add_session(self, form):
        lasts = int(form["expires_at"]) - time.time()
        if form["mode"] != "setup" or "currency" not in form or not 1800 <= lasts <= 86400:
            return error(400, "parameter_missing")
        if self.manages_payments and form.get("managed_payments[enabled]", "").lower() != "false":
            return error(400, message="Managed Payments does not support `mode=setup`.")
        key = f"cs_{next(self._ids)}"
        self.sessions[key] = form | {
            **{"id": key, "object": "checkout.session", "status": "open", "setup_intent": None},
            "url": f"{self.url}/pay/{key}",
        }
        return 200, self.sessions[key]

    def host(self, intent):
        """As if the merchant's own Checkout Session had made that intent."""
        key, intent["of_a_session"] = f"cs_{next(self._ids)}", True
        self.sessions[key] = {"id": key, "status": "open", "payment_intent": intent["id"]}

    def list_sessions(self, form):
        wanted = form["payment_intent"]
        found = [each for each in self.sessions.values() if each.get("payment_intent") == wanted]
        return 200, {"object": "list", "data": found, "has_more": False}

    def expire(self, form, key):
        session = self.sessions[key]
        if session["status"] != "open":
            return error(400, message="Only an open Checkout Session can be expired.")
        session["status"] = "expired"
        if intent_id := session.get("payment_intent"):
            self._cancelled(self.intents[intent_id])
        return 200, session

    def session(self, form, key):
        session = self.sessions[key]
        if intent := session["setup_intent"]:
            if "latest_attempt" in intent and "setup_intent.latest_attempt" not in form.values():
                intent = intent | {"latest_attempt": "setatt_1"}
            is_expanded = "setup_intent.payment_method" in form.values()
            _, method = self.method({}, intent["payment_method"])
            intent = intent | {"payment_method": method} if is_expanded else intent["id"]
        return 200, session | {"setup_intent": intent}


if __name__ == "__main__":
    with HostingStripe() as stripe, suppress(KeyboardInterrupt):
        stripe.remembers_keys = True
        print(f"export RENEWALS_STRIPE_URL={stripe.url} RENEWALS_STRIPE_KEY={KEY}", flush=True)
        stripe.serve_forever()
