import argparse
import random
import sys
from pathlib import Path

import pytest
from hypothesis import settings as hypothesis

from tests.mutation.judge import Judge
from tests.mutation.mutants import mutants_of

LEAST_KILLED = 0.9
# The process is forked for each mutant, so it loads neither plugins nor the servers' fixtures.
LEAN = (
    "-qqs --assert=plain --confcutdir=tests/rules --disable-plugin-autoload "
    "-p no:cacheprovider -p no:logging -p no:warnings"
)

parser = argparse.ArgumentParser(prog="make mutate", description="Prints each survivor.")
parser.add_argument("paths", nargs="*", type=Path, default=[Path("domain")], help="in domain/")
parser.add_argument("--sample", type=int, metavar="N", help="try only N of the mutants")
parser.add_argument("--seed", type=int, default=0, help="chooses the sample")
parser.add_argument(
    "--simulation",
    action="store_true",
    help="try the simulation on what the examples leave alive: slow, and can only raise the score",
)
options = parser.parse_args()

files = [file for path in options.paths for file in sorted(path.rglob("*.py")) or [path]]
if missing := [str(file) for file in files if not file.is_file()]:
    parser.error(f"no such file: {', '.join(missing)}")
mutants = [mutant for file in files for mutant in mutants_of(file)]
if options.sample and options.sample < len(mutants):
    chosen = random.Random(options.seed).sample(range(len(mutants)), options.sample)
    mutants = [mutants[number] for number in sorted(chosen)]
if not mutants:
    parser.error("there is nothing to mutate")

print(f"{len(mutants)} mutants", flush=True)
judge = Judge(mutants)
tests = ["tests/rules", *["tests/simulation"] * options.simulation]
hypothesis.register_profile(
    "unshrunk", hypothesis.get_profile("ci"), phases=["explicit", "generate"]
)
hypothesis.load_profile("unshrunk")
if code := pytest.main([*tests, *LEAN.split()], plugins=[judge]):
    sys.exit(code)
killed = len(mutants) - len(judge.survivors)
print(f"Killed {killed} of {len(mutants)}: {killed / len(mutants):.1%}.")
if killed < LEAST_KILLED * len(mutants):
    sys.exit(f"That is below {LEAST_KILLED:.0%}.")
