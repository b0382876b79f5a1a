import time


def wait_for(condition, what="the condition", timeout=60):
    """The first true value of `condition`. A long wait asks less often, as asking takes CPU."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < timeout, f"Waited {timeout} s for {what}."
        time.sleep(min(0.02 + waited / 10, 0.1))
    return value
