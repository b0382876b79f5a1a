"""Everything that starts a process."""

import sys

if sys.platform == "win32":  # Here, before any import can fail for it.
    sys.exit("renewal-worker does not run on Windows: use WSL 2 or Docker.")
