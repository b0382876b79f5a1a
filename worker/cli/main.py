"""Where `renewals` starts and ends. It imports little, so that `--help` answers at once."""

import atexit
import gc
import io
import os
import sys

_INTERRUPTED = 130  # As a shell reports Ctrl-C.


def main() -> None:
    # A batch makes many objects but hardly a cycle. By default, collecting takes a tenth of it.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # Or Python spends a quarter of a short command on tidying up.
    if isinstance(sys.stdout, io.TextIOWrapper):  # Whatever the locale, any name can be printed.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        from worker.cli.commands import app

        app(prog_name="renewals")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception as error:
        _explain(error)
        sys.exit(1)
    finally:
        _flush()


def _explain(error: Exception) -> None:
    from domain.errors import Refusal
    from persistence.connection.database import Unavailable
    from worker.cli.output import warn

    if not isinstance(error, Refusal | Unavailable):
        raise error
    for line in str(error).split("\n"):
        warn(line, "red")


def _flush() -> None:
    """A reader such as `head` may have left. Python's own last flush would complain of it."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
