"""`make simulate`: a long run, on every core."""

import argparse
import sys
import time
from multiprocessing import Pool

from tests.simulation.search import STORY_LENGTH, first_failure

_STORIES_IN_A_BATCH = 100


def main():
    parser = argparse.ArgumentParser(description="Check the laws of money on random stories.")
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first story")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + max(1, options.steps // STORY_LENGTH))
    size, started = _STORIES_IN_A_BATCH, time.monotonic()
    batches = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    with Pool() as pool:
        for failure in pool.imap(first_failure, batches):
            if failure:
                sys.exit(failure)
    steps, seconds = len(seeds) * STORY_LENGTH, time.monotonic() - started
    print(f"Every law held for {steps:,} steps in {len(seeds):,} stories ({seconds:.0f} s).")


if __name__ == "__main__":
    main()
