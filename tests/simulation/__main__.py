"""`make simulate`: every short story, and long ones at random, on every core."""

import argparse
import sys
import time
from multiprocessing import Pool

from tests.simulation import search as laws
from tests.simulation.fairness import search as fairness
from tests.simulation.fairness.moves import STANDINGS

_STORIES_IN_A_BATCH = 100


def main():
    parser = argparse.ArgumentParser(description="Check the laws of money on many stories.")
    parser.add_argument("--length", type=int, default=3, help="of the stories that are all played")
    parser.add_argument("--steps", type=int, default=40_000, help="of each kind of random story")
    parser.add_argument("--seed", type=int, default=0, help="of the first random story")
    options = parser.parse_args()
    short = [(standing, options.length) for standing in STANDINGS]
    with Pool() as pool:
        _run(pool, "Every short story", _play_all, short)
        _run(pool, "Fairness at random", _play_long, _batches(options, fairness.LONG_STORY))
        _run(pool, "The other laws at random", _check_laws, _batches(options, laws.STORY_LENGTH))


def _batches(options, story_length):
    seeds = range(options.seed, options.seed + max(1, options.steps // story_length))
    size = _STORIES_IN_A_BATCH
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def _run(pool, title, play, batches):
    started, total = time.monotonic(), 0
    for count, failure in pool.imap(play, batches):
        if failure:
            sys.exit(failure)
        total += count
    print(f"{title}: all held in {total:,} stories ({time.monotonic() - started:.0f} s).")


def _play_all(batch):
    standing, length = batch
    stories = list(fairness.every_story(standing, length))
    return len(stories), fairness.first_failure(stories)


def _play_long(seeds):
    return len(seeds), fairness.first_failure(fairness.random_stories(seeds))


def _check_laws(seeds):
    return len(seeds), laws.first_failure(seeds)


if __name__ == "__main__":
    main()
