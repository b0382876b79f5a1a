"""As much of Mollie as the example uses, written from its documentation."""

import json
import re
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from urllib.parse import parse_qsl, urlsplit

API_KEY = "test_onlyforthefake"
HOUR = 3600
PAGE = 2  # Fewer than was asked for, so that every search has to turn pages.
PREFIXES = {
    "customers": "cst",
    "mandates": "mdt",
    "payments": "tr",
    "refunds": "re",
    "chargebacks": "chb",
}


class Refusal(Exception):
    def __init__(self, status, detail, field=None):
        self.document = {"status": status, "title": "Error", "detail": detail, "field": field}


class Call(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(lambda: self.server.read(self.path))

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.answer(lambda: self.server.once(self.headers["Idempotency-Key"], self.path, body))

    def answer(self, act):
        try:
            if self.headers["Authorization"] != f"Bearer {API_KEY}":
                raise Refusal(401, "Missing authentication.")
            with self.server.lock:
                status, document = (201 if self.command == "POST" else 200), act()
        except Refusal as refusal:
            status, document = refusal.document["status"], refusal.document
        if self.command == "POST" and self.server.loses_replies:
            return
        self.send_response(status)
        self.send_header("Content-Type", "application/hal+json")
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def log_message(self, *_):
        pass


class Mollie(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Call)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.lock, self.closing = threading.Lock(), threading.Event()
        self.now = datetime(2026, 4, 1, tzinfo=UTC).timestamp()
        self.objects, self.keys, self.numbers = {}, {}, count(1)
        self.failures = {}  # The reason, by mandate.
        self.loses_replies, self.refused_field, self.list_lag = False, None, 0

    def serve_until_closing(self):
        while not self.closing.is_set():
            self.handle_request()

    def add(self, kind, **fields):
        id = f"{PREFIXES[kind]}_{next(self.numbers)}"
        at = datetime.fromtimestamp(self.now, UTC).isoformat()
        self.objects[id] = {"id": id, "createdAt": at, "_links": {}, **fields}
        if "paymentId" in fields:
            self.objects[fields["paymentId"]]["_links"][kind] = {"href": f"{self.url}/{kind}"}
        return self.objects[id]

    def all(self, kind, **fields):
        """Oldest first."""
        of_kind = (each for id, each in self.objects.items() if id.startswith(f"{PREFIXES[kind]}_"))
        return [each for each in of_kind if fields.items() <= each.items()]

    def mandate(self, customer=None, method="creditcard", status="valid", **fields):
        customer = customer or self.add("customers")["id"]
        return self.add("mandates", customerId=customer, method=method, status=status, **fields)

    def check_out(self, url, method="creditcard", status="valid"):
        """The customer pays a first payment."""
        payment = self.objects[url.rpartition("/")[2]]
        assert payment["status"] == "open"
        mandate = self.mandate(payment["customerId"], method, status)
        payment.update(status="paid", mandateId=mandate["id"], _links={})
        return payment

    def read(self, address):
        url = urlsplit(address)
        match url.path.split("/")[2:]:
            case ["payments", id] if id in self.objects:
                return self.objects[id]
            case [kind]:
                found = self.all(kind)
            case [parent, id, kind] if id in self.objects:
                found = self.all(kind, **{f"{parent[:-1]}Id": id})
            case _:
                raise Refusal(404, "No such object.")
        found = [
            each
            for each in reversed(found)
            if kind != "payments" or self.age(each) >= self.list_lag
        ]
        if first := dict(parse_qsl(url.query)).get("from"):
            found = found[found.index(self.objects[first]) :]
        page, rest = found[:PAGE], found[PAGE:]
        next = {"href": f"{self.url}{url.path}?from={rest[0]['id']}"} if rest else None
        return {"count": len(page), "_embedded": {kind: page}, "_links": {"next": next}}

    def age(self, made):
        return self.now - datetime.fromisoformat(made["createdAt"]).timestamp()

    def once(self, key, path, body):
        if key not in self.keys or self.age(self.keys[key][1]) >= HOUR:
            self.keys[key] = (path, body), json.loads(json.dumps(self.create(path, body)))
        asked, answer = self.keys[key]
        if asked != (path, body):
            raise Refusal(400, "The key was used with other parameters.")
        return answer

    def create(self, path, body):
        match path.split("/")[2:]:
            case ["customers"]:
                return self.add("customers", **body)
            case ["payments"]:
                return self.create_payment(body)
            case ["payments", id, "refunds"]:
                if any(self.age(each) < HOUR for each in self.all("refunds", paymentId=id, **body)):
                    raise Refusal(409, "A duplicate refund has been detected.")
                return self.add("refunds", paymentId=id, status="pending", **body)
        raise Refusal(404, "No such route.")

    def create_payment(self, body):
        if self.refused_field:
            raise Refusal(422, "The value is invalid.", self.refused_field)
        decimals = "" if body["amount"]["currency"] in ("JPY", "ISK") else r"\.\d\d"
        if not re.fullmatch(rf"\d+{decimals}", body["amount"]["value"]):
            raise Refusal(422, "The amount has the wrong number of decimals.", "amount")
        if body["sequenceType"] == "first":
            assert body["redirectUrl"] and body["customerId"] in self.objects
            payment = self.add("payments", status="open", **body)
            payment["_links"]["checkout"] = {"href": f"{self.url}/checkout/{payment['id']}"}
            return payment
        mandate = self.objects[body["mandateId"]]
        if (mandate["status"], mandate["customerId"]) != ("valid", body["customerId"]):
            raise Refusal(422, "The mandate is invalid.", "mandateId")
        if reason := self.failures.get(mandate["id"]):
            return self.add("payments", status="failed", details={"failureReason": reason}, **body)
        status = "pending" if mandate["method"] == "directdebit" else "paid"
        return self.add("payments", status=status, **body)
