"""Turn the children's logs into what a person wants to read, and keep the rest in a file."""

import json
import logging
from collections import defaultdict, deque
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from threading import Lock
from time import strftime
from typing import Any

from rich.text import Text

from domain.model.states import BillKind
from worker.cli.output import console, printable

_COLOURS = {f"{kind} completed": "green" for kind in BillKind} | {"renewal failed": "red"}


class Narrator:
    def __init__(self, log_file: Path) -> None:
        self.ready: set[str] = set()
        self._file = RotatingFileHandler(log_file, "a", 20_000_000, backupCount=1, encoding="utf-8")
        self._recent: dict[str, deque[str]] = defaultdict(lambda: deque(maxlen=8))
        self._held_back: list[Text] | None = []
        self._lock = Lock()

    def hear(self, child: str, line: str) -> None:
        self._file.handle(logging.makeLogRecord({"msg": f"{child} {line}"}))
        self._recent[child].append(line)
        entry: Any = None
        with suppress(ValueError):
            entry = json.loads(line)
        if not isinstance(entry, dict):
            return
        if entry.get("event") == "ready":
            self.ready.add(child)
        elif "outcome" in entry:
            who = f"#{entry['entitlement']} {entry['owner']} ({entry['plan']})"
            self.say(f"{who:<38} {entry['outcome']}", _COLOURS.get(entry["event"], "yellow"))
        elif entry.get("level") in ("error", "critical") or "error" in entry:
            self.say(f"{child}: {entry.get('event')} {entry.get('error', '')}"[:300], "yellow")

    def say(self, message: str, colour: str) -> None:
        line = Text.assemble((strftime("%H:%M:%S "), "dim"), (printable(message), colour))
        with self._lock:
            if self._held_back is not None:
                self._held_back.append(line)
            else:
                _show(line)

    def begin(self, greeting: str) -> None:
        """Outcomes wait for the greeting, which tells what they are."""
        with self._lock:
            _show(greeting)
            for line in self._held_back or []:
                _show(line)
            self._held_back = None

    def last_words(self, child: str) -> str:
        return "\n".join(self._recent[child])


def _show(line: Text | str) -> None:
    with suppress(OSError, SystemExit):  # A closed terminal must not block a child.
        console.print(line)
