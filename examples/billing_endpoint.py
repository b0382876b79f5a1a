"""Run with: uvicorn --app-dir examples billing_endpoint:app --port 9000"""

import os
import sqlite3

from fastapi import FastAPI, HTTPException, Request
from standardwebhooks import Webhook, WebhookVerificationError

app = FastAPI()
signatures = Webhook(os.environ["RENEWALS_BILLING_SECRET"])
book = sqlite3.connect("charges.db", check_same_thread=False)
book.execute("CREATE TABLE IF NOT EXISTS charges (key PRIMARY KEY, owner, amount, currency)")


@app.post("/charge")
async def charge(request: Request) -> dict[str, object]:
    try:
        bill = signatures.verify(await request.body(), dict(request.headers))
    except WebhookVerificationError:
        raise HTTPException(401) from None
    key, owner = request.headers["Idempotency-Key"], bill["Owner"]["EntityInstanceId"]
    if owner == "no-card" and key.endswith("-1"):  # Stands for a card that is replaced later.
        reason = {"FailureCode": "card_expired", "FailureMessage": "The card has expired."}
        return {"Outcome": "declined", "Retryable": False, **reason}
    # Here you would call your payment provider, and pass it the key as its idempotency key.
    with book:
        row = (key, owner, bill["Amount"], bill["Currency"])
        book.execute("INSERT OR IGNORE INTO charges VALUES (?, ?, ?, ?)", row)
    return {"Outcome": "paid", "ExternalReference": f"inv-{key}"}
