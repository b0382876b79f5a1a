"""The database's side of the high-water mark: a count of scans, under a name of its own."""

from typing import NamedTuple
from uuid import UUID

from sqlalchemy import Connection, text

# A restored backup and a promoted standby each run on a server that started at another time.
IS_COMPARED = "mark_compared_for = pg_postmaster_start_time()"


class Mark(NamedTuple):
    name: UUID
    height: int
    is_compared: bool  # With the broker's, on this run of the server.


def read(db: Connection) -> Mark:
    return Mark(*db.execute(text(f"SELECT mark_name, mark, {IS_COMPARED} FROM installation")).one())


def advance(db: Connection) -> int:
    query = "UPDATE installation SET mark = mark + 1, mark_compared_for = DEFAULT RETURNING mark"
    height: int = db.scalar(text(query))
    return height


def start_anew(db: Connection) -> None:
    """The old mark stays in the broker, for the original or for the backup's next restore."""
    db.execute(text("UPDATE installation SET mark_name = DEFAULT, mark_compared_for = DEFAULT"))
