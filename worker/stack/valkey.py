"""A Valkey or Redis of our own. It keeps nothing on disk: messages are only hints."""

from pathlib import Path

import redis

from worker.stack import programs
from worker.stack.children import Child
from worker.stack.ports import LOOPBACK, free_port


class Valkey:
    def __init__(self, folder: Path, password: str) -> None:
        self.program = programs.broker()
        self._password = password
        self.port = free_port()
        # In a file, because anyone can read a command line.
        config = folder.absolute() / "valkey.conf"
        config.touch(mode=0o600)
        config.write_text(
            f"bind {LOOPBACK}\nport {self.port}\nrequirepass {password}\n"
            'save ""\nmaxmemory-policy noeviction\nloglevel warning\n'
        )
        self.child = Child("broker", [self.program.path, config], cwd=folder)

    def url(self, database: int = 0) -> str:
        return f"redis://:{self._password}@{LOOPBACK}:{self.port}/{database}"

    def is_ready(self) -> bool:
        try:
            with redis.Redis.from_url(self.url(), socket_timeout=2) as client:
                return bool(client.ping())
        except redis.RedisError:
            return False
