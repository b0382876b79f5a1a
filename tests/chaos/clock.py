"""A wall clock that is wrong by the seconds in a file, for as long as the file says so."""

import os
import threading
import time


def follow(file):
    """In this process and those that it forks. As on a real machine, the monotonic clock holds."""
    skew, traveller = 0, None

    def watch():
        nonlocal skew, traveller
        while True:
            wanted = int(file.read_text() or skew)  # Empty while it is being written.
            if wanted != skew:
                import time_machine  # Only the runs that have it write anything but 0.

                traveller = traveller or time_machine.travel(time.time()).start()
                traveller.move_to(time_machine.escape_hatch.time.time() + wanted)
                time.time()  # It ticks from the first reading.
                skew = wanted
            time.sleep(0.2)

    def start():
        threading.Thread(target=watch, daemon=True).start()

    os.register_at_fork(after_in_child=start)
    start()
