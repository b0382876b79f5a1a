"""Once a worker is asked to stop, it finishes what it has claimed and claims nothing more."""

import threading

requested = threading.Event()
