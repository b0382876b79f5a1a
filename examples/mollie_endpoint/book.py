"""What the endpoint must remember, because Mollie forgets a key after an hour."""

import json
import sqlite3
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

Json = dict[str, Any]


class NotYet(Exception):
    """Nothing can be decided now. Whoever asked will ask again."""


@dataclass(frozen=True)
class Record:
    """How far one of the worker's keys has come."""

    key: str
    version: int = 0
    request: Json | None = None  # Stored before it is sent.
    mollie_key: str = ""
    begun_at: float = 0
    payment_id: str | None = None
    answer: Json | None = None


class Book:
    def __init__(self, path: str) -> None:
        self.path = path
        self.run("CREATE TABLE IF NOT EXISTS records (key PRIMARY KEY, version, record)")
        self.run("CREATE TABLE IF NOT EXISTS done (step PRIMARY KEY)")

    def run(self, sql: str, *values: object) -> list[Any]:
        with closing(sqlite3.connect(self.path)) as db, db:
            return db.execute(sql, values).fetchall()

    def read(self, key: str) -> Record:
        rows = self.run("SELECT record FROM records WHERE key = ?", key)
        return Record(**json.loads(rows[0][0])) if rows else Record(key)

    def write(self, old: Record, **changes: Any) -> Record:
        """Of two calls that have read the same record, only one goes on."""
        new = replace(old, version=old.version + 1, **changes)
        sql = """INSERT INTO records VALUES (?, ?, ?) ON CONFLICT (key) DO UPDATE
                 SET version = excluded.version, record = excluded.record
                 WHERE version = excluded.version - 1 RETURNING key"""
        if not self.run(sql, new.key, new.version, json.dumps(asdict(new))):
            raise NotYet("Another call is at work on this bill.")
        return new

    def is_done(self, step: str) -> bool:
        return bool(self.run("SELECT 1 FROM done WHERE step = ?", step))

    def mark_done(self, step: str) -> None:
        self.run("INSERT OR IGNORE INTO done VALUES (?)", step)
